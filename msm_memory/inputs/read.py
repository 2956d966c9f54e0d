"""Many files in, one list of comparable runs out."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from msm_memory.inputs import timeline
from msm_memory.inputs.angles import guess_periods
from msm_memory.inputs.arrays import array_files
from msm_memory.inputs.files import opened, read_file
from msm_memory.inputs.md_setup import shared_inputs
from msm_memory.inputs.runs import FileRun, ReadingLog, ReadOptions, Runs
from msm_memory.inputs.tables import text_files
from msm_memory.support.errors import InputError, some, warn
from msm_memory.support.parallel import Workers, spread, working
from msm_memory.support.units import picoseconds

PathLike = str | os.PathLike[str]


def read_trajectories(
    files: PathLike | Iterable[PathLike],
    top: Any = None,
    *,
    features: str | Sequence[str] = "dihedrals",
    select: str | None = None,
    stride: int = 1,
    dt: float | str | None = None,
    kind: str = "auto",
    columns: str | int | Sequence[str | int] = (),
    time_column: str | int | None = None,
    angles: str = "auto",
    decimal: str | None = None,
    key: str | None = None,
    lengths: PathLike | Sequence[int] | None = None,
    join: bool | Literal["given"] = False,
    core_sets: bool = False,
    allow_pickle: bool = False,
    n_jobs: Workers = None,
    progress: bool = False,
    partner: str | None = None,
    box: str = "auto",
) -> Runs:
    """Read MD trajectories, features or states. Each file is one run unless it says otherwise.

    Parameters
    ----------
    top : a topology file or ``mdtraj.Topology``, for MD formats that hold none.
    features : for MD files, any of "dihedrals" (phi and psi), "sidechains" (chi), "distances",
        "contacts" and "coordinates" (aligned to the first frame of the first file).
    select : an mdtraj atom selection that the features are taken from.
    stride : keep every so many frames.
    dt : the time between the files' frames, before the stride, as "2ps" or in picoseconds.
    kind : "states" or "features", if the values should not decide.
    columns : the columns with the data, by name or counted from 1.
    time_column : the column with the time, or "none".
    angles : "deg" or "rad" if all features are angles, "none" if none is, or "auto".
    decimal : "." or ",", where a text file leaves that open.
    key : the arrays to take from an .npz or .h5 file, as a name or a pattern with ``*``.
    lengths : lengths of the runs that each file holds end to end, or a file with them.
    join : the files are consecutive parts of one run.
    core_sets : give frames marked -1 the last state visited, instead of splitting there.
    allow_pickle : load pickled objects, which can run code.
    n_jobs : joblib processes, or a Dask client whose workers see the same paths, to read with.
    progress : whether long work shows progress bars.
    """
    sources = [os.fspath(f) for f in ([files] if isinstance(files, str | os.PathLike) else files)]
    if not sources:
        raise InputError("no input files were given")
    options = ReadOptions(
        top=top,
        features=_words(features),
        select=select,
        partner=partner,
        box=box,
        stride=stride,
        kind=kind,
        columns=_words(columns),
        time_column=None if time_column is None else str(time_column),
        angles=angles,
        decimal=decimal,
        key=key,
        lengths=None if lengths is None else _lengths(lengths),
        join=join,
        core_sets=core_sets,
        allow_pickle=allow_pickle,
    )
    step = picoseconds("dt", dt)
    with working(n_jobs, progress):
        options, reference = shared_inputs(sources[0], options)
        read = spread(_read, (options, reference, os.getcwd()), sources, "files")
    log = ReadingLog(
        _merge([entry[1].decisions for entry in read], sources),
        [w for e in read for w in e[1].warnings],
    )
    if len(set(map(os.path.realpath, sources))) < len(sources):
        log.warnings.append("A file is given more than once, so its data count more than once.")
    result = _assemble([run for entry in read for run in entry[0]], options, step, log)
    result.files = [entry[2] for entry in read]
    result.decisions, result.warnings = log.decisions, log.warnings
    warn(result.warnings)
    return result


def _read(
    shared: tuple[ReadOptions, Any, str], source: str
) -> tuple[list[FileRun], ReadingLog, dict[str, Any]]:
    return read_file(source, *shared)


def _words(value: str | int | Sequence[str | int]) -> list[str]:
    items = value.split(",") if isinstance(value, str) else np.atleast_1d(value).tolist()
    return [str(item).strip() for item in items]


def _lengths(given: PathLike | Sequence[int]) -> np.ndarray:
    if not isinstance(given, str | os.PathLike):
        return np.asarray(given, dtype=float)
    source = os.fspath(given)
    if re.fullmatch(r"[0-9]+(, ?[0-9]+)*", source) and not Path(source).exists():
        return np.array(source.split(","), dtype=float)
    with opened(source) as path:
        if path.suffix == ".npy":
            return np.load(path, allow_pickle=False).astype(float)
        table = text_files.parse(
            text_files.decode(path.read_bytes(), source, ReadingLog()), source, None, ReadingLog()
        )
        return text_files.single_row_as_column(table).columns[-1].astype(float)


def _merge(decisions: list[list[str]], sources: list[str]) -> list[str]:
    """Say once what was decided alike for several files."""
    found: dict[str, list[str]] = {}
    for said, source in zip(decisions, sources, strict=True):
        for line in said:
            found.setdefault(line.removeprefix(source), []).append(source)
    return [
        names[0] + f" and {len(names) - 1:,} more" * (len(names) > 1) + line
        for line, names in found.items()
    ]


def _check_alike(runs: list[FileRun]) -> None:
    def describe(run: FileRun) -> str:
        if run.is_states:
            return "named states" if run.values.dtype.kind == "U" else "numbered states"
        return f"{len(run.names):,} features ({some(run.names)})"

    def traits(run: FileRun) -> object:
        return run.is_states, run.values.dtype.kind == "U", run.values.shape[1:]

    first = runs[0]
    for run in runs[1:]:
        unnamed = any(r.names[:1] and r.names[0].startswith("column ") for r in (first, run))
        if traits(run) != traits(first) or (run.names != first.names and not unnamed):
            raise InputError(
                f"{first.source} has {describe(first)}, but {run.source} has {describe(run)}; "
                "give files of one kind, or choose with --column or --kind"
            )


def _assemble(runs: list[FileRun], options: ReadOptions, dt: float | None, log: ReadingLog) -> Runs:
    _check_alike(runs)
    if options.lengths is not None:
        runs = [part for run in runs for part in array_files.split_by_lengths(run, options.lengths)]
    result = timeline.even_runs(runs, options, dt, log)
    if not runs[0].is_states:
        result.kind, result.names = "features", runs[0].names
        _to_radians(result, runs[0], options, log)
    return result


def _to_radians(result: Runs, first: FileRun, options: ReadOptions, log: ReadingLog) -> None:
    assert first.periods is not None
    periods = first.periods.copy()
    unknown = np.isnan(periods)
    if options.angles == "none":
        periods[:] = 0.0
    elif options.angles != "auto" and unknown.any():
        periods[unknown] = 360.0 if options.angles == "deg" else 2 * np.pi
    elif unknown.any():
        periods[unknown] = guess_periods(result, first.names)[unknown]
    result.angles = periods > 0
    for period in np.unique(periods[unknown]):
        how = {0.0: "plain numbers", 360.0: "angles in degrees"}.get(period, "angles in radians")
        names = [name for name, p in zip(first.names, periods, strict=True) if p == period]
        log.decisions.append(f"Took {some(names)} for {how}; --angles overrides this.")
    scale = 2 * np.pi / np.where(result.angles, periods, 2 * np.pi)
    if np.any(scale != 1):
        result[:] = [run * scale for run in result]
