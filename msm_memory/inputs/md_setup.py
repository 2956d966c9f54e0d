"""What all MD files of one reading share: the topology, and the features to measure."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from msm_memory.inputs.arrays.array_files import is_md_hdf5
from msm_memory.inputs.files import opened
from msm_memory.inputs.molecular.recognition import first_bytes, md_suffix, suffix_by_content
from msm_memory.inputs.runs import ReadOptions, Runs
from msm_memory.support.arrays import in_runs
from msm_memory.support.errors import InputError

# These give their first frame at little cost, so each worker can look at the first file again.
QUICK_TO_OPEN = (".dcd", ".nc", ".trr", ".xtc")


def shared_inputs(first: str, options: ReadOptions) -> tuple[ReadOptions, Any]:
    """Load the topology once. The second is the ``SharedFeatures``, if the files have them."""
    aligned = "coordinates" in options.features
    if options.top is None and not aligned:
        return options, None
    import mdtraj as md

    from msm_memory.inputs.molecular import md_files

    top = getattr(options.top, "topology", options.top)
    if isinstance(top, str | os.PathLike):
        with opened(source := os.fspath(top)) as path:
            _is_md(path, source, options)
            top = md_files.load_topology(path, source)
    elif type(top).__module__.startswith("openmm.") and hasattr(top, "chains"):
        top = md.Topology.from_openmm(top)
    elif top is not None and not isinstance(top, md.Topology):
        raise InputError(f"top must be a file or an mdtraj.Topology, not {type(top).__name__}")
    options = replace(options, top=top)
    if aligned:  # all files are aligned to one frame, whatever it costs to get
        with opened(first) as path:
            if _is_md(path, first, options):
                known = md_files.featurizer_of(path, first, options)
                return options, md_files.SharedFeatures(path, first, known)
    path = Path(first).absolute()
    with suppress(OSError):  # the reader says what is wrong
        if path.is_file() and suffix_by_content(path, first_bytes(path)) in QUICK_TO_OPEN:
            return options, md_files.SharedFeatures(path, first)
    return options, None


def places_in_files(
    groups: Sequence[np.ndarray], runs: Runs, top: Any
) -> tuple[list[list[tuple[str, int]]], ReadOptions]:
    """The file and the index of each frame, and the options with which to read them again.

    The frames of each group are counted over all the runs.
    """
    lengths, origins = list(map(len, runs)), [origin for origin in runs.origins if origin]
    if not lengths or [len(origin.places) for origin in origins] != lengths:
        raise InputError("not every run is as it was read from an MD file")
    places = [
        [origins[run].locate(frame) for run, frame in in_runs(own, lengths)] for own in groups
    ]
    return places, shared_inputs(places[0][0][0], ReadOptions(top=top, box=origins[0].box))[0]


def _is_md(path: Path, source: str, options: ReadOptions) -> bool:
    """Whether it is an MD file. An HDF5 file with pickles is refused, before mdtraj loads them."""
    suffix = md_suffix(path, first_bytes(path))
    return is_md_hdf5(path, source, options) if suffix == ".h5" else suffix is not None
