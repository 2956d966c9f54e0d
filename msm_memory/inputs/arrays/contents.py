"""From whatever a file held, be it a table, an array or a collection of them, to runs."""

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from msm_memory.counting.patterns import block_starts, is_whole, mostly_whole
from msm_memory.counting.plausibility import SAMPLED_ROWS, columns_persist, is_table_of_states
from msm_memory.inputs.angles import is_torsion_name
from msm_memory.inputs.arrays.axes import array_runs, doubt_matrix, doubt_width, together
from msm_memory.inputs.names import natural
from msm_memory.inputs.runs import MAX_FRAMES, FileRun, ReadingLog, ReadOptions
from msm_memory.inputs.tables.columns import interpret
from msm_memory.inputs.tables.ensembles import levels_of, warn_of_bias, with_levels
from msm_memory.inputs.tables.table import Column, ColumnTable, Use, as_columns, use_by_name
from msm_memory.support.errors import InputError, some

# In one array: 40 GB of doubles.
MAX_ARRAY_VALUES = 5_000_000_000

# Runs up to this length are too short to show the roles of their columns one by one.
READ_TOGETHER = 1000


def runs_in(item: Any, source: str, options: ReadOptions, log: ReadingLog) -> list[FileRun]:
    if isinstance(item, ColumnTable):
        return _from_table(item, options, log)
    if hasattr(item, "reset_index"):
        return _from_table(_pandas_table(item, source), options, log)
    if isinstance(item, np.ndarray) and item.dtype == object:
        item = item.tolist()
    if isinstance(item, dict):
        return _from_mapping({str(key): value for key, value in item.items()}, source, options, log)
    if isinstance(item, list | tuple) and len(item) and not _is_single(item[0]):
        return _from_mapping({str(k): part for k, part in enumerate(item)}, source, options, log)
    array = as_array(item)
    if array.ndim == 0:
        raise InputError(f"{source} holds a single {type(item).__name__}; save a plain array")
    if array.size == 0:
        raise InputError(f"{source} has no frames; check that it was written completely")
    if array.dtype.names and array.ndim == 1:
        fields = {name: array[name] for name in array.dtype.names}
        return _from_table(named_table(fields, source), options, log)
    if array.dtype.kind not in "iubfU":
        raise InputError(
            f"{source} holds {array.dtype} values of shape {array.shape}; expected states, or "
            "features of shape (frames, features)"
        )
    return array_runs(array, source, options, log)


def check_size(shape: Sequence[int], source: str) -> None:
    """Refuse an array by its shape, before it is loaded."""
    if max(shape, default=0) > MAX_FRAMES or np.prod(shape, dtype=float) > MAX_ARRAY_VALUES:
        raise InputError(
            f"{source} has the shape {tuple(shape)}, but an array may have at most {MAX_FRAMES:,} "
            f"frames and {MAX_ARRAY_VALUES:,} values; save fewer frames, or cut it into several"
        )


def chosen_keys(keys: Sequence[str], source: str, options: ReadOptions) -> list[str]:
    """The arrays that --key names. A group stands for all that it holds."""
    if options.key is None:
        return list(keys)
    chosen: list[str] = []
    for pattern in [options.key] if options.key in keys else options.key.split(","):
        pattern = pattern.strip().strip("/")
        found = [pattern] if pattern in keys else fnmatch.filter(keys, pattern)
        if not (found := found or fnmatch.filter(keys, f"{pattern}/*")):
            raise InputError(f"{source} has no array {pattern!r}; it has {some(keys, 12)}")
        chosen += found
    return list(dict.fromkeys(chosen + [key for key in keys if key == "lengths"]))


def as_array(values: Any) -> np.ndarray:
    """Numbers or text, with NaN, an empty label or -1 where a value is missing."""
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "iuf":
        whole = values.dtype.kind != "f"
        return np.ma.filled(values.astype(np.int64), -1) if whole else values.filled(np.nan)
    array = np.asarray(values)
    if array.dtype.kind in "OT":
        items = array.ravel().tolist()
        if any(isinstance(item, str | bytes) for item in items):
            return np.array([*map(_label, items)]).reshape(array.shape)
        filled = np.array([np.nan if item is None else item for item in items])
        return filled.reshape(array.shape + filled.shape[1:])
    return np.char.decode(array, "utf-8", "replace") if array.dtype.kind == "S" else array


def _label(item: Any) -> str:
    if isinstance(item, bytes):
        return item.decode(errors="replace")
    return "" if item is None or (isinstance(item, float) and np.isnan(item)) else str(item)


def named_table(arrays: dict[str, Any], source: str) -> ColumnTable:
    """Equally long arrays as columns. One with more axes gives several."""
    columns: list[Column] = []
    for name, values in arrays.items():
        try:
            array = as_array(values)
        except ValueError:  # lists of different lengths
            array = np.empty(len(values), object)
        fault = None
        if array.dtype.kind in "OV":
            fault = InputError(
                f"{source}: {name} holds nested values; choose other columns with --column, or "
                "save one number or label in each cell",
                flags=["--column"],
            )
        if array.dtype.kind == "m":
            name, array = f"{name} (ns)", array / np.timedelta64(1, "ns")
        elif array.dtype.kind not in "iubfU":
            array = np.array([*map(str, array.ravel())]).reshape(array.shape)
        if not len(array):
            raise InputError(f"{source} has no frames; check that it was written completely")
        parts = array.reshape(len(array), -1).T
        for k, part in enumerate(parts):
            heading = name if len(parts) == 1 else f"{name}.{k + 1}"
            columns.append(Column(part, len(columns) + 1, heading, fault=fault))
    return ColumnTable(source, columns)


def _pandas_table(frame: Any, source: str) -> ColumnTable:
    frame = frame.to_frame() if frame.ndim == 1 else frame
    arrays = {}
    for name, series in frame.items():
        missing = None if series.dtype.kind == "O" else np.nan
        values = series.to_numpy(object, na_value=missing) if series.hasnans else series.to_numpy()
        arrays[" ".join(map(str, name)) if isinstance(name, tuple) else str(name)] = values
    # The index comes last, so that columns keep their numbers. A nameless one is often left over
    # from sorting or joining, so it counts only as the outer level of several.
    for level, name in enumerate(frame.index.names):
        if name is not None or level < frame.index.nlevels - 1:
            arrays.setdefault(str(name or "run"), frame.index.get_level_values(level).to_numpy())
    return named_table(arrays, source)


def _from_table(table: ColumnTable, options: ReadOptions, log: ReadingLog) -> list[FileRun]:
    if table.arranged or table.parts:
        return interpret(table, replace(options, axes=()), log)
    names, *rest = table.columns
    along_rows = len(options.axes) == 2 and options.axes[1] == "frames"
    if along_rows and names.is_text and rest and not any(column.is_text for column in rest):
        series = np.column_stack([column.checked() for column in rest])  # each after its name
        if options.axes[0] == "runs":
            return array_runs(series, table.source, options, log)
        table = ColumnTable(table.source, as_columns(series, names.values.tolist()))
        return interpret(table, replace(options, axes=()), log)
    bare = all(column.heading is None and column.fault is None for column in table.columns)
    if len(table.columns) > 1 and bare and len({c.is_text for c in table.columns}) == 1:
        if options.axes[:1] not in ((), ("frames",)) and len(options.axes) == 2:
            array = np.column_stack([column.values for column in table.columns])
            return array_runs(array, table.source, options, log)
        if not (options.axes or options.columns):
            head = np.column_stack([column.values[:SAMPLED_ROWS] for column in table.columns])
            doubt_width(head, len(table), table.source, log)
            if len(table) == len(table.columns):
                doubt_matrix(np.column_stack([c.values for c in table.columns]), table.source, log)
        if options.kind == "states" and (rows := _short_runs(table, options)) is not None:
            return array_runs(rows, table.source, options, log)
    if options.axes[:1] not in ((), ("frames",), ("runs",)):
        raise InputError(
            f"{table.source} is a table with one frame a row; leave out --axes", flags=["--axes"]
        )
    return interpret(table, options, log)


def _short_runs(table: ColumnTable, options: ReadOptions) -> np.ndarray | None:
    """With --kind states, a table of several unnamed whole columns has one run in each row."""
    named = options.columns or options.time_column or options.run_column or options.axes
    if named or not all(c.is_text or is_whole(c.values) for c in table.columns):
        return None
    array = np.column_stack([column.values for column in table.columns])
    return None if is_table_of_states(array) or columns_persist(array) else array


def _is_single(value: Any) -> bool:
    return value is None or np.isscalar(value) or getattr(value, "shape", None) == ()


def _from_mapping(
    arrays: dict[str, Any], source: str, options: ReadOptions, log: ReadingLog
) -> list[FileRun]:
    lengths: Any = arrays.pop("lengths", None)
    everything = arrays
    if single := [key for key, value in arrays.items() if _is_single(value)]:
        log.warn(source, "single_values", f"not used, as they are single values: {some(single)}.")
    arrays = {key: value for key, value in arrays.items() if key not in single}
    empty = [key for key, value in arrays.items() if getattr(value, "size", 1) == 0]
    if 0 < len(empty) < len(arrays):
        log.warn(source, "empty_arrays", f"not used, as they are empty: {some(empty)}.")
        arrays = {key: value for key, value in arrays.items() if key not in empty}
    keys = list(arrays)
    if _are_columns(arrays, options):
        log.role(source, some(list(arrays), 3), "columns", "their names and equal lengths")
        runs = interpret(named_table(arrays, source), replace(options, axes=()), log)
    else:
        keys = sorted(_data_keys(list(arrays), source, options, log), key=natural)
        if not keys:
            raise InputError(
                f"{source} holds no array; give the file that has the frames, if it links to one"
            )
        if lengths is not None and len(keys) > 1:
            raise InputError(
                f"{source} has {len(keys)} arrays of data; choose with --key", flags=["--key"]
            )
        first = arrays[keys[0]]
        if lengths is not None and getattr(first, "shape", (0,))[:1] == np.shape(lengths):
            runs, lengths = _unpadded(first, np.asarray(lengths), source, options, log), None
        else:
            runs = _each_a_run({key: arrays[key] for key in keys}, source, options, log)
    if lengths is not None:
        runs = split_by_lengths(runs, np.asarray(lengths))
    beside = {key: everything[key] for key in everything.keys() - {*keys, *empty}}
    return _with_conditions(runs, beside, source, log)


def _with_conditions(
    runs: list[FileRun], beside: dict[str, Any], source: str, log: ReadingLog
) -> list[FileRun]:
    """Biases, weights and conditions count as in a table, though saved as arrays of their own."""
    columns = []
    for key in sorted(beside):
        name, value = _stem(key), beside[key]
        use = Use.CONDITIONS if name == "T" else use_by_name(name)
        if use in (Use.BIAS, Use.WEIGHT, Use.CONDITIONS, Use.SETTING):
            parts = value if isinstance(value, list) else [value]
            values = np.concatenate([as_array(part).ravel() for part in parts or [parts]])
            if values.dtype.kind in "iufU":
                columns.append(Column(values, 0, name, use=use))
    warn_of_bias(columns, source, log)
    for column in (column for column in columns if column.use is not Use.BIAS):
        rows = np.arange(len(column.values))
        stretches = np.split(rows, len(rows)) if len(rows) == len(runs) else [rows]
        runs[0] = with_levels(runs[0], levels_of(column, stretches, source))
    return runs


def _stem(key: str) -> str:
    return re.sub(r"[\s_]*[0-9]+$", "", key)


def _unpadded(
    array: Any, lengths: np.ndarray, source: str, options: ReadOptions, log: ReadingLog
) -> list[FileRun]:
    """An array with one length for each of its rows."""
    _check_lengths(lengths, source)
    if np.ndim(array) == 1 or lengths.max() > np.shape(array)[1]:
        return split_by_lengths(runs_in(array, source, options, log), lengths)
    return runs_in(
        [row[: int(n)] for row, n in zip(array, lengths, strict=True)], source, options, log
    )


def _stems(keys: Sequence[str]) -> set[str]:
    return {re.sub(r"[0-9]+", "", key) for key in keys}


def _are_columns(arrays: dict[str, Any], options: ReadOptions) -> bool:
    """Whether arrays such as time, phi and psi belong side by side, rather than being runs."""
    if len(arrays) < 2 or not all(isinstance(x, np.ndarray | list) for x in arrays.values()):
        return False
    if len({len(values) for values in arrays.values()}) > 1 or "runs" in options.axes:
        return False
    if any(len(x) and np.ndim(x[0]) > 1 for x in arrays.values()):
        return False
    flat = [key for key, values in arrays.items() if len(values) and _is_single(values[0])]
    if options.axes:
        return len(flat) == len(arrays)
    named = {*options.columns, options.time_column, *options.run_column}
    distinct = len(_stems(flat)) == len(arrays)
    for key in flat:
        use = use_by_name(key)
        if key in named or use in (Use.TIME, Use.COUNTER) or (distinct and is_torsion_name(key)):
            return True
        if use is Use.RUN and block_starts(as_array(arrays[key])) is not None:
            return True
    return False


def _data_keys(keys: list[str], source: str, options: ReadOptions, log: ReadingLog) -> list[str]:
    """Leave out what is saved beside the trajectories, if the names tell which is which."""
    if len(_stems(keys)) < 2 or options.key is not None:
        return keys
    uses = {key: use_by_name(_stem(key) or "run") for key in keys}
    data = [key for key in keys if uses[key] is Use.STATES and options.kind != "features"]
    data = data or [key for key in keys if uses[key] in (None, Use.RUN, Use.STATES)] or keys
    if others := [key for key in keys if key not in data]:
        log.doubt(
            source,
            "arrays_left_out",
            f"{some(data)} was read, and {some(others)} left out",
            "choose with --key",
        )
    return data


def _each_a_run(
    arrays: dict[str, Any], source: str, options: ReadOptions, log: ReadingLog
) -> list[FileRun]:
    keys = list(arrays)
    unlike = len(_stems(keys)) > 1 or (len(keys) > 1 and keys[0].startswith(("phi", "psi", "chi")))
    if (unlike or _could_be_features(arrays)) and "runs" not in options.axes:
        log.doubt(
            source,
            "arrays_taken_for_runs",
            f"each of {some(keys)} was taken for a run",
            "if not all are, give --key, or --axes features,frames if they are features of one "
            "run; --axes runs,frames (with ,features if they have those) confirms them",
        )
    named = {f"{source}[{key}]": value for key, value in arrays.items()}
    if len(keys) > 1:
        log.role(source, some(keys, 3), "runs", "each array is read by itself")
    if len(keys) > 1 and _are_short_tables(list(arrays.values()), options):
        runs = together(named, source, replace(options, axes=()), log)
    else:
        quiet, runs = ReadingLog(warnings=log.warnings), []
        for name, value in named.items():
            runs += runs_in(value, name, options, quiet if runs else log)
            first, last = runs[0].values, runs[-1].values
            text_and_numbers = (first.dtype.kind == "U") != (last.dtype.kind == "U")
            if first.shape[1:] != last.shape[1:] or (unlike and text_and_numbers):
                raise InputError(
                    f"{runs[0].source} and {runs[-1].source} are not runs of the same states or "
                    "features; if they should be, give --kind or --axes",
                    flags=["--kind", "--axes"],
                )
    if len(keys) > 1:
        log.decide(
            source,
            "arrays_are_runs",
            f"{len(keys):,} arrays, read alike, in the order {some(keys)}.",
        )
    return runs


def _could_be_features(arrays: dict[str, Any]) -> bool:
    """Equally long series of real numbers, as d1 and d2, which no name calls runs."""
    first, shapes = next(iter(arrays)), {getattr(x, "shape", ()) for x in arrays.values()}
    if len(arrays) < 2 or len(shapes) > 1 or len(shapes.pop()) != 1:
        return False
    named = use_by_name(_stem(first).removesuffix("s") or "run") is Use.RUN
    return not named and isinstance(arrays[first], np.ndarray) and not mostly_whole(arrays[first])


def _are_short_tables(items: list[Any], options: ReadOptions) -> bool:
    if options.axes[-2:] not in ((), ("frames", "features")):
        return False
    if not all(isinstance(x, np.ndarray) and x.ndim == 2 and x.size for x in items):
        return False
    if len({(x.shape[1], x.dtype.kind) for x in items}) > 1 or items[0].dtype.kind != "f":
        return False
    equal_or_short = len({len(x) for x in items}) == 1 or min(map(len, items)) < READ_TOGETHER
    return equal_or_short and not all(map(mostly_whole, items[0].T))


def _check_lengths(lengths: np.ndarray, source: str) -> None:
    if lengths.ndim != 1 or not len(lengths) or not is_whole(lengths) or lengths.min() < 1:
        raise InputError(f"the run lengths for {source} must be whole numbers from 1 up")


def split_by_lengths(runs: list[FileRun], lengths: np.ndarray) -> list[FileRun]:
    """Cut runs that were stored end to end, or cut each of as many padded runs to its length."""
    _check_lengths(lengths, runs[0].source)
    sizes = np.array([len(run.values) for run in runs])
    if len(runs) == len(lengths) > 1 and np.all(lengths <= sizes) and any(sizes != lengths.sum()):
        return [run.part(run.source, slice(int(n))) for run, n in zip(runs, lengths, strict=True)]
    stops, parts = np.cumsum(lengths.astype(np.int64)).tolist(), []
    for run in runs:
        if stops[-1] != len(run.values):
            hint = (
                "lengths, not positions" if lengths[-1] == len(run.values) else "one length a run"
            )
            raise InputError(
                f"{run.source} has {len(run.values):,} frames, but the run lengths add up to "
                f"{stops[-1]:,}; give {hint}"
            )
        for k, (start, stop) in enumerate(zip([0, *stops], stops, strict=False)):
            parts.append(run.part(f"{run.source} (run {k + 1})", slice(start, stop)))
    return parts
