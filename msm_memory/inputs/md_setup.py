"""What all MD files of one reading share: the topology, and the frame to align to."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from msm_memory.inputs.arrays import array_files
from msm_memory.inputs.files import opened
from msm_memory.inputs.runs import ReadOptions


def shared_inputs(first: str, options: ReadOptions) -> tuple[ReadOptions, Any]:
    """Load the topology once, and the frame that all coordinates are aligned to."""
    if options.top is None and "coordinates" not in options.features:
        return options, None
    from msm_memory.inputs.molecular import md_files

    def checked(path: Path, source: str) -> Path:
        if path.suffix in (".h5", ".hdf5", ".lh5"):
            array_files.is_md_hdf5(path, source, options)
        return path

    top = getattr(options.top, "topology", options.top)
    if isinstance(top, str | os.PathLike):
        with opened(source := os.fspath(top)) as path:
            top = md_files.load_topology(checked(path, source))
    reference = None
    if "coordinates" in options.features:
        with opened(first) as path:
            reference = md_files.first_frame(checked(path, first), first, top)
    return replace(options, top=top), reference
