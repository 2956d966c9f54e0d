"""The files that --out writes."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from msm_memory.analysis.kinetics.distinguishing import Features
from msm_memory.counting.encoding import split_runs
from msm_memory.counting.frames import Frames, read_frames, without_repeats
from msm_memory.counting.runs import Runs
from msm_memory.report.groups import state_groups
from msm_memory.report.portraits import Portraits, by_features, with_structures
from msm_memory.report.representatives import is_molecular, typical_frames
from msm_memory.results import archive
from msm_memory.results.kinetics import KineticsResult
from msm_memory.results.memory_test import MemoryTestResult
from msm_memory.results.refinement import RefinementResult
from msm_memory.results.render import records
from msm_memory.results.scan import LagScanResult
from msm_memory.support.atomic import Content, remove_abandoned_drafts, write_files
from msm_memory.support.errors import InputError
from msm_memory.support.parallel import working

Result = MemoryTestResult | LagScanResult | KineticsResult | RefinementResult

# The files that one report of a kind has, and the next may lack.
KINETICS_FILES = (
    r"structures/basin_(\d+\.pdb|frames\.csv)|restarts/start_\d+\.pdb"
    r"|figures/(rates|flux|pathways|committor|committor_map"
    r"|(wait|data|two_systems|chapman_kolmogorov|dwell_times)_\w+)\.(pdf|svg)"
)
STATE_FILES = r"structures/state_(\d+\.pdb|frames\.csv)"
SUBFOLDERS = "figures", "structures", "restarts"


def write_report(
    result: MemoryTestResult | LagScanResult | KineticsResult | RefinementResult,
    dtrajs: Any,
    folder: str | os.PathLike[str],
    coordinates: Any = None,
    labels: Sequence[str] | None = None,
    *,
    features: Any = None,
    top: Any = None,
) -> None:
    """Write what ``--out`` does: an HTML report, the result, its tables and the trajectories.

    Parameters
    ----------
    result : MemoryTestResult, LagScanResult, KineticsResult or RefinementResult
        For a refinement, ``write_refinement`` offers more.
    dtrajs : array or list of arrays
        The trajectories that it was fitted to; for a refinement, the microstates.
    folder : str or path
        It is made if need be. Files of an earlier report in it are replaced.
    coordinates : array or list of arrays, optional
        Of shape (frames, 2) for each run, to draw the states on.
    labels : pair of str, optional
        The names of those axes. For two features from ``read_trajectories``, their own names serve.
    features : list of arrays, optional
        What the states were made from. The report names those that tell the basins or states
        apart. Without ``coordinates`` it draws on them if there are two, or for kinetics on the two
        that part the basins best. If ``read_trajectories`` read them from MD files, about ten
        structures of each basin, the most typical first, or of the 20 likeliest states, are
        written too.
    top : path or mdtraj.Topology, optional
        The topology, if the features were read from MD files that need one.

    Returns
    -------
    None

    Examples
    --------
    >>> import os, tempfile
    >>> import numpy as np
    >>> from msm_memory import analyze, write_report
    >>> dtraj = np.cumsum(np.random.default_rng(0).random(5_000) < 0.1) % 2
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_report(analyze(dtraj, n_samples=0), dtraj, folder)
    ...     "report.html" in os.listdir(folder)
    True
    """
    if isinstance(result, RefinementResult):
        write_refinement(result, dtrajs, folder, coordinates, labels, features=features, top=top)
        return
    # matplotlib is slow to import.
    from msm_memory.plots.plane import plane_of, plane_of_columns
    from msm_memory.report.contents import memory_report
    from msm_memory.report.kinetics import basins_by_frame, kinetics_files

    (frames, runs), plane = read_frames(dtrajs), plane_of(coordinates, labels)
    known = _checked(features, frames)
    if isinstance(result, KineticsResult):
        fitted = without_repeats(frames, runs)[0]
        if not all(map(np.array_equal, astuple(fitted), astuple(result.frames))):
            raise InputError("dtrajs must be the runs of states that the result was fitted to")
        with working(1, progress=False):
            files = kinetics_files(result, dtrajs, plane, known, features, top)
        by_run = np.split(basins_by_frame(result, frames), np.cumsum(frames.lengths)[:-1])
        files["basins.npz"], optional = _runs_file(by_run), KINETICS_FILES
    else:
        portraits = Portraits()
        if known is not None:
            seed = result.settings["random_state"]
            portraits = with_structures(state_groups(frames), known, features, top, seed)
            plane = plane or (plane_of_columns(known, (0, 1)) if len(known.names) == 2 else None)
        files = memory_report(result, dtrajs, plane, portraits) | portraits.files
        optional = STATE_FILES if portraits.pdb_files else ""
    _write(
        folder,
        files | _common_files(result, result._csv_tables(), dtrajs),
        optional,
        _inputs(features, top),
    )


def write_refinement(
    result: RefinementResult,
    microstates: Any,
    folder: str | os.PathLike[str],
    coordinates: Any = None,
    labels: Sequence[str] | None = None,
    *,
    initial: Any = None,
    features: Any = None,
    top: Any = None,
) -> None:
    """Write what ``refine --out`` does: a report, the result, the map and the new trajectories.

    Parameters
    ----------
    result : RefinementResult
        From ``StateRefiner.fetch_model``.
    microstates : array or list of arrays
        The runs to map to the new states.
    folder : path
        It is made if need be. Files of an earlier refinement in it are replaced.
    coordinates : list of arrays, optional
        Of shape (frames, 2) for each run, to draw the states on.
    labels : pair of str, optional
        The names of those axes.
    initial : array or list of arrays, optional
        The states that the refinement started from, to draw beside the new ones.
    features : list of arrays, optional
        What the microstates were made from. Without ``coordinates``, the states are drawn on these
        if there are two, and else on their first TICA components. If ``read_trajectories`` read
        them from MD files, a typical structure of each state is written too.
    top : path or mdtraj.Topology, optional
        The topology, if those files need one.

    Examples
    --------
    >>> import os, tempfile
    >>> import numpy as np
    >>> from msm_memory import StateRefiner, write_refinement
    >>> rng = np.random.default_rng(0)
    >>> basin = np.cumsum(rng.random(20_000) < 0.01) % 2
    >>> microstates = 3 * basin + rng.integers(3, size=20_000)
    >>> result = StateRefiner(random_state=0).fit(microstates).fetch_model()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_refinement(result, microstates, folder)
    ...     "map.csv" in os.listdir(folder)
    True
    """
    # matplotlib is slow to import.
    from msm_memory.plots.plane import plane_of, plane_of_features
    from msm_memory.report.contents import refinement_report

    dtrajs = result.transform(microstates)
    frames, tables, portraits = read_frames(dtrajs)[0], result._csv_tables(), Portraits()
    if (known := _checked(features, frames)) is not None:
        portraits = by_features(state_groups(frames), known)
        if is_molecular(features):
            fine = read_frames(microstates)[0]
            typical = typical_frames(fine, result.transform(fine.states)[0], known)
            names = {f"structures/state_{state}.pdb": own for state, own in typical.items()}
            found = portraits.add_structures(names, features, top, superposed=False)
            for row in tables["states.csv"] if found else []:
                own = found.get(f"structures/state_{row['state']}.pdb")
                row["structure_file"] = own.models[0].file if own else ""
                row["structure_frame"] = own.models[0].frame if own else None
    plane = plane_of(coordinates, labels) or plane_of_features(features, result.lagtime)
    files = refinement_report(result, dtrajs, initial, plane, portraits) | portraits.files
    files["microstates.npz"] = _runs_file(microstates)
    _write(
        folder, files | _common_files(result, tables, dtrajs), STATE_FILES, _inputs(features, top)
    )


def _checked(features: Any, frames: Frames) -> Features | None:
    """None if the runs that were read hold states already."""
    are_states = isinstance(features, Runs) and features.kind == "states"
    if features is None or (are_states and all(run.ndim == 1 for run in features)):
        return None
    return Features.of(features, frames.lengths)


def _common_files(result: Result, tables: records.CsvTables, dtrajs: Any) -> dict[str, Content]:
    return {
        "result.npz": lambda file: archive.write(result.__getstate__(), file),
        "result.json": records.as_json(result.to_dict()),
        "dtrajs.npz": _runs_file(dtrajs),
        **{name: records.as_csv(rows) for name, rows in tables.items()},
    }


def _runs_file(runs: Any) -> Content:
    return lambda file: np.savez_compressed(file, *split_runs(runs))


def _inputs(features: Any, top: Any) -> set[Path]:
    names = [file["name"] for file in features.files] if isinstance(features, Runs) else []
    return {Path(name).resolve() for name in [*names, top] if isinstance(name, str | os.PathLike)}


def _write(
    folder: str | os.PathLike[str],
    contents: Mapping[str, Content],
    optional: str,
    inputs: set[Path],
) -> None:
    """Files of an earlier report that match ``optional`` would pass for this one's, and go."""
    files = {Path(folder, name): content for name, content in contents.items()}
    for path in files:
        if path.resolve() in inputs:
            raise InputError(f"{path} is an input and would be overwritten; write elsewhere")
    outdated = [
        path
        for path in Path(folder).glob("*/*")
        if re.fullmatch(optional, f"{path.parent.name}/{path.name}")
        and path not in files
        and path.resolve() not in inputs
    ]
    for name in SUBFOLDERS:
        remove_abandoned_drafts(Path(folder, name))
    write_files(files, outdated)
