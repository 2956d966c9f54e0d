"""Which axes of an array are its runs, its frames and its features."""

from dataclasses import replace

import numpy as np

from msm_memory.counting.patterns import (
    PERSISTENCE_ERRORS,
    PERSISTENT,
    SHORT_RUN,
    UNCORRELATED,
    mostly_whole,
    persistence,
    persists,
    sums_to_one,
)
from msm_memory.counting.plausibility import (
    SAMPLED_ROWS,
    columns_persist,
    is_one_hot,
    is_table_of_states,
    persistence_along_rows,
)
from msm_memory.inputs.checks import without_missing_ends
from msm_memory.inputs.runs import FileRun, ReadingLog, ReadOptions
from msm_memory.inputs.tables.columns import interpret, whole_states
from msm_memory.inputs.tables.table import ColumnTable, as_columns
from msm_memory.support.errors import InputError, plural

# One axis is "much longer" than another from this ratio on.
LONGER = 5


def array_runs(
    array: np.ndarray, source: str, options: ReadOptions, log: ReadingLog
) -> list[FileRun]:
    if options.axes:
        return _as_told(array, source, options, log)
    if array.ndim > 3:
        raise InputError(
            f"{source} has the shape {array.shape}; say what each axis is, as in "
            "--axes runs,frames,features,features",
            flags=["--axes"],
        )
    if array.ndim == 3:
        return _three_axes(array, source, options, log)
    if array.ndim == 2 and array.shape[1] > 1:
        return _two_axes(array, source, options, log)
    return _table(array.reshape(-1, 1), source, options, log)


def together(
    runs: dict[str, np.ndarray], source: str, options: ReadOptions, log: ReadingLog
) -> list[FileRun]:
    """Runs of shape (frames, columns), whose columns get their roles from all runs at once."""
    arrays = without_missing_ends(list(runs.values()), source, log)
    starts = np.cumsum([0, *map(len, arrays[:-1])]).tolist()
    columns = as_columns(np.concatenate(arrays).T)
    table = ColumnTable(source, columns, parts=dict(zip(starts, runs, strict=True)))
    return interpret(table, options, log)


def _name_axes(shape: tuple[int, ...], axes: str, why: str, source: str, log: ReadingLog) -> None:
    for k, (size, role) in enumerate(zip(shape, axes.split(","), strict=True)):
        log.role(source, f"axis {k} ({size:,})", role, why)


def _table(array: np.ndarray, source: str, options: ReadOptions, log: ReadingLog) -> list[FileRun]:
    return interpret(ColumnTable(source, as_columns(array.T)), options, log)


def _rows(array: np.ndarray, source: str, options: ReadOptions, log: ReadingLog) -> list[FileRun]:
    """One run a row."""
    if options.kind == "features" or not (options.kind == "states" or _is_discrete(array)):
        return _stacked(array[:, :, None], source, options, log)
    log.decide(
        source,
        "rows_are_runs",
        f"states, {plural(len(array), 'run')} of {plural(array.shape[1], 'frame')}.",
    )
    rows = without_missing_ends(list(array), source, log)
    named = ((f"{source}[{k}]", row) for k, row in enumerate(rows))
    return [FileRun(name, whole_states(row, ColumnTable(name, []))) for name, row in named]


def _stacked(
    array: np.ndarray, source: str, options: ReadOptions, log: ReadingLog
) -> list[FileRun]:
    return together({f"{source}[{k}]": run for k, run in enumerate(array)}, source, options, log)


def _as_told(
    array: np.ndarray, source: str, options: ReadOptions, log: ReadingLog
) -> list[FileRun]:
    axes = options.axes
    if len(axes) > array.ndim and axes[0] == "runs":  # each file or array is a run
        axes = axes[1:]
    if array.ndim == 1 and axes == ("frames", "features"):
        array = array[:, None]
    if len(axes) != array.ndim:
        raise InputError(
            f"{source} has the shape {array.shape}, but --axes names {len(options.axes)} axes",
            flags=["--axes"],
        )
    _name_axes(array.shape, ",".join(axes), "given with --axes", source, log)
    order = sorted(range(len(axes)), key=lambda k: (axes[k] != "runs", axes[k] != "frames"))
    array, outer = array.transpose(order), axes.count("runs")
    options = replace(options, axes=("frames", "states") if "states" in axes else ())
    if axes.count("features") == 2 and len(axes) == 3:
        return _one_run(array, source, options, log)
    array = array.reshape(int(np.prod(array.shape[:outer])), array.shape[outer], -1)
    if not outer:
        return _table(array[0], source, options, log)
    if len(axes) == outer + 1:
        return _rows(array[:, :, 0], source, options, log)
    return _stacked(array, source, options, log)


def _is_discrete(array: np.ndarray) -> bool:
    if array.dtype.kind != "f":
        return True
    sample = array[:: max(1, len(array) // SAMPLED_ROWS), :50].T
    return all(mostly_whole(column) for column in sample if not np.isnan(column).all())


def _is_tabular(options: ReadOptions) -> bool:
    named = options.columns or options.time_column or options.run_column
    return bool(named or options.kind == "features" or options.has_angles)


def _two_axes(
    array: np.ndarray, source: str, options: ReadOptions, log: ReadingLog
) -> list[FileRun]:
    rows, width = array.shape
    doubt_matrix(array, source, log)
    if _is_tabular(options) or not _is_discrete(array):
        if options.kind == "states" and width > LONGER * rows:
            return _rows(array, source, options, log)
        if not options.columns:
            doubt_width(array[:SAMPLED_ROWS], rows, source, log)
        _name_axes(array.shape, "frames,columns", "the usual order", source, log)
        return _table(array, source, options, log)
    # Two runs that never leave the states 0 and 1 add up to 1 as well, but do not switch in step.
    if width > SHORT_RUN and is_one_hot(array.T) and np.any(array[:, 1:] != array[:, :-1]):
        _name_axes(array.shape, "states,frames", "each column holds a single 1", source, log)
        return _table(array.T, source, options, log)
    if (tabular := _whole_table(array, array.shape, source, options, log)) is not None:
        _name_axes(array.shape, "frames,columns", "see the columns", source, log)
        return _table(array, source, tabular, log)
    _name_axes(array.shape, "runs,frames", "the usual order for states", source, log)
    return _rows(array, source, options, log)


def _whole_table(
    array: np.ndarray, shape: tuple[int, ...], source: str, options: ReadOptions, log: ReadingLog
) -> ReadOptions | None:
    """The options to read whole numbers as a table with, or None if each row is a run."""
    if array.dtype.kind != "U" and (is_one_hot(array) or is_table_of_states(array)):
        return options
    if not columns_persist(array):
        return None
    outer = "runs," * (len(shape) - 2)
    remedy = (
        f"give --axes {outer}frames,features (or --kind features) for contacts and the like, "
        f"--axes {outer}frames,runs if each column is a run, or --axes {outer}runs,frames"
    )
    if (
        persistence_along_rows(array) > UNCORRELATED
        or options.kind == "states"
        or array.dtype.kind == "U"
    ):
        reading = f"the shape {shape} was read as runs of {array.shape[1]:,} frames"
        log.doubt(
            source,
            "runs_resemble_each_other",
            f"{reading}, but values persist from each run to the next",
            remedy,
        )
        return None
    finding = f"values of shape {shape} persist down the columns and not along the rows"
    if array.min() < 0 or array.max() > 1:
        raise InputError(
            f"{source}: {finding}, so the rows are not runs; {remedy}", flags=["--axes", "--kind"]
        )
    log.doubt(
        source,
        "binary_features",
        f"{finding}, so they were read as features that are 0 or 1",
        remedy,
    )
    return replace(options, kind="features")


def doubt_width(head: np.ndarray, frames: int, source: str, log: ReadingLog) -> None:
    """Question a wide table, given its first rows, unless values show that time runs down it."""
    shape = frames, width = frames, head.shape[1]
    if width <= SHORT_RUN:
        return
    unproven = not persistence(head[:-1], head[1:]) > UNCORRELATED
    across = width > frames or persists(head[:, :-1], head[:, 1:])
    if width > 2 * LONGER * frames or (unproven and across):
        log.doubt(
            source,
            "few_frames_many_features",
            f"the shape {shape} was read as {plural(frames, 'frame')} of {width:,} features",
            "give --axes features,frames or runs,frames if time runs along the rows, or "
            "--axes frames,features",
        )


def doubt_matrix(array: np.ndarray, source: str, log: ReadingLog) -> None:
    """Question a square array that peaks on its diagonal, or whose rows or columns sum to 1."""
    size = len(array)
    if array.shape != (size, size) or size < 2 or array.dtype.kind not in "iuf":
        return
    is_metastable = size > 2 and np.mean(array.argmax(axis=1) == np.arange(size)) > 0.9
    is_stochastic = array.dtype.kind == "f" and (sums_to_one(array) or sums_to_one(array.T))
    if array.min() >= 0 and (is_metastable or is_stochastic):
        log.doubt(
            source,
            "count_matrix",
            "this looks like a matrix of counts or probabilities, but a test for memory needs "
            "the trajectories themselves",
            "if it does hold them, give --axes runs,frames or frames,features",
        )


def _three_axes(
    array: np.ndarray, source: str, options: ReadOptions, log: ReadingLog
) -> list[FileRun]:
    shape, flat = array.shape, array.reshape(len(array), -1)
    first = len(array) >= SHORT_RUN and persists(flat[:-1], flat[1:])
    second = _along_second_axis(array) if len(array) >= SHORT_RUN else np.nan
    xyz = shape[2] == 3 and not _is_discrete(array[0])
    if first and (second < UNCORRELATED or shape[1] == 1):
        _name_axes(shape, "frames,features,features", "values persist along axis 0", source, log)
        log.doubt(
            source,
            "one_run_of_three_axes",
            f"the shape {shape} was read as one run of {shape[0]:,} frames, as values persist "
            f"only along the first axis{' (coordinates are not aligned)' if xyz else ''}",
            "give --axes frames,features,features to confirm that, or else --axes "
            "frames,runs,features or runs,frames,features",
        )
        return _one_run(array, source, options, log)
    tall = shape[0] > shape[1] and (first or (shape[2] <= 3 and second < PERSISTENT))
    rows = array.reshape(-1, shape[2])
    whole = shape[2] > 1 and not _is_tabular(options) and _is_discrete(rows)
    tabular = _whole_table(rows, shape, source, options, log) if whole else options
    unproven = tabular is not None and len(array) > 1 and not _steps_along_second_axis(array)
    if xyz or tall or unproven or (first and persistence(flat[:-1], flat[1:]) > second):
        log.doubt(
            source,
            "unproven_three_axes",
            f"the shape {shape} was read as (runs, frames, features)",
            f"if it is (frames, {'atoms' if xyz else 'residues'}, {shape[2]}), give "
            "--axes frames,features,features, and otherwise --axes runs,frames,features or the "
            "true order",
        )
    if tabular is None:
        _name_axes(shape, "runs,runs,frames", "the usual order for states", source, log)
        return _rows(rows, source, options, log)
    _name_axes(shape, "runs,frames,columns", "the usual order", source, log)
    log.decide(source, "stacked_runs", f"{plural(shape[0], 'run')} of {plural(shape[1], 'frame')}.")
    return _stacked(array, source, tabular, log)


def _steps_along_second_axis(array: np.ndarray) -> bool:
    """Whether some feature changes clearly less along the second axis than along the first.

    A run's next frame is nearer than another run's frame. But a residue's next frame is nearer than
    the next residue, however much neighbours along a chain are alike.
    """
    if array.dtype.kind == "U":
        return True
    padded = ~np.nan_to_num(array[:, -2:]).any(axis=(1, 2))
    if array.dtype.kind == "f" and padded.any() and not padded.all():  # only runs differ in length
        return True
    sample = array[:SAMPLED_ROWS, : SAMPLED_ROWS * SHORT_RUN // min(len(array), SAMPLED_ROWS)]
    sample = sample[:, :, :: max(1, array.shape[2] // SHORT_RUN)].astype(float)
    sample[~np.isfinite(sample)] = np.nan
    across, along = (np.abs(np.diff(sample, axis=axis)) for axis in (0, 1))
    pairs = min(across[..., 0].size, along[..., 0].size)
    if not pairs:
        return False
    across, along = (
        np.nansum(x, (0, 1)) / np.maximum(1, np.isfinite(x).sum((0, 1))) for x in (across, along)
    )
    least = max(UNCORRELATED, PERSISTENCE_ERRORS / np.sqrt(pairs))
    return bool(np.any(along < (1 - least) * across))


def _along_second_axis(array: np.ndarray) -> float:
    sample = array[:: max(1, len(array) // SAMPLED_ROWS)]
    places = np.arange(0, array.shape[1] - 1, max(1, array.shape[1] // 30))
    return persistence(*(sample[:, k].reshape(len(sample), -1) for k in (places, places + 1)))


def _one_run(
    array: np.ndarray, source: str, options: ReadOptions, log: ReadingLog
) -> list[FileRun]:
    flat, names = array.reshape(len(array), -1), None
    # MDAnalysis's Ramachandran analysis gives (frames, residues, 2), in degrees.
    if (
        array.shape[2] == 2
        and flat.dtype.kind == "f"
        and -180 <= flat.min() < -45 < flat.max() <= 180
    ):
        names = [f"{angle} {k + 1}" for k in range(array.shape[1]) for angle in ("phi", "psi")]
    if options.kind == "auto" and flat.shape[1] > 1 and flat.dtype.kind != "U":
        options = replace(options, kind="features")
    return interpret(ColumnTable(source, as_columns(flat.T, names)), options, log)
