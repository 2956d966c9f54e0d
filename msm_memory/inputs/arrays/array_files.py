"""Arrays in NumPy, HDF5 and pickle files."""

import fnmatch
import pickle
import pickletools
import re
from pathlib import Path
from typing import Any

import numpy as np

from msm_memory.inputs.runs import FileRun, ReadingLog, ReadOptions
from msm_memory.inputs.tables.columns import interpret, mostly_whole, whole_states
from msm_memory.inputs.tables.text_files import TextTable
from msm_memory.support.errors import InputError, some

_CALLS = {"GLOBAL", "STACK_GLOBAL", "INST", "EXT1", "EXT2", "EXT4"}


def _pickle_error(source: str) -> InputError:
    return InputError(
        f"{source} holds pickled objects, and loading those can run code; if you trust the file, "
        "give --allow-pickle (allow_pickle=True)"
    )


def read_numpy(path: Path, source: str, options: ReadOptions, log: ReadingLog) -> list[FileRun]:
    with path.open("rb") as file:
        if file.read(1) == b"\x80" and not options.allow_pickle:
            raise _pickle_error(source)
        file.seek(0)
        try:
            loaded = np.load(file, allow_pickle=options.allow_pickle)
            if isinstance(loaded, np.lib.npyio.NpzFile):
                loaded = {key: loaded[key] for key in _chosen(loaded.files, source, options)}
        except ValueError as error:
            if "Object arrays" in str(error):
                raise _pickle_error(source) from None
            if "pickled" in str(error):
                raise InputError(f"{source} is not a NumPy file; check its extension") from None
            raise
    return _from_object(loaded, source, options, log)


def read_pickle(path: Path, source: str, options: ReadOptions, log: ReadingLog) -> list[FileRun]:
    if not options.allow_pickle:
        raise _pickle_error(source)
    return _from_object(pickle.loads(path.read_bytes()), source, options, log)


def is_md_hdf5(path: Path, source: str, options: ReadOptions) -> bool:
    """Whether it is an MDTraj trajectory. Refuses pickles, which PyTables would load unasked."""
    import h5py

    def check(_: str, node: Any) -> None:
        for name in node.attrs:
            value = node.attrs[name]
            if isinstance(value, bytes) and (
                (name, value) == ("PSEUDOATOM", b"object") or _calls(value)
            ):
                raise _pickle_error(source)

    with h5py.File(path, "r") as file:
        if not options.allow_pickle:
            check("/", file)
            file.visititems(check)
        return "coordinates" in file or "XYZList" in file


def _calls(data: bytes) -> bool:
    """Whether bytes that PyTables would take for a pickle name any code before they fail as one."""
    try:
        return data.endswith(b".") and any(
            op.name in _CALLS for op, _, _ in pickletools.genops(data)
        )
    except ValueError:
        return False


def read_hdf5(path: Path, source: str, options: ReadOptions, log: ReadingLog) -> list[FileRun]:
    import tables

    with tables.open_file(str(path)) as file:
        nodes = {node._v_pathname[1:]: node for node in file.walk_nodes("/", "Leaf")}
        arrays = {key: nodes[key].read() for key in _chosen(list(nodes), source, options)}
    return _from_object(arrays, source, options, log)


def _chosen(keys: list[str], source: str, options: ReadOptions) -> list[str]:
    if options.key is None:
        return keys
    if not (chosen := fnmatch.filter(keys, options.key)):
        raise InputError(f"{source} has no array {options.key!r}; it has {some(keys, 12)}")
    return chosen + [key for key in keys if key == "lengths" and key not in chosen]


def split_by_lengths(run: FileRun, lengths: np.ndarray) -> list[FileRun]:
    """Cut runs that were stored end to end."""
    if (
        lengths.ndim != 1
        or not len(lengths)
        or (lengths != lengths // 1).any()
        or lengths.min() < 1
    ):
        raise InputError(f"the run lengths for {run.source} must be whole numbers from 1 up")
    if lengths.sum() != len(run.values):
        hint = "lengths, not positions" if lengths[-1] == len(run.values) else "one length a run"
        raise InputError(
            f"{run.source} has {len(run.values):,} frames, but the run lengths add up to "
            f"{int(lengths.sum()):,}; give {hint}"
        )
    cuts = np.cumsum(lengths.astype(np.int64))[:-1]
    times = [None] * len(lengths) if run.times is None else np.split(run.times, cuts)
    return [
        FileRun(f"{run.source} (run {k + 1})", values, run.names, run.periods, times[k], run.unit)
        for k, values in enumerate(np.split(run.values, cuts))
    ]


def _from_object(item: Any, source: str, options: ReadOptions, log: ReadingLog) -> list[FileRun]:
    if isinstance(item, np.ndarray) and item.dtype == object:
        item = item.tolist()
    if isinstance(item, dict):
        return _from_mapping({str(key): value for key, value in item.items()}, source, options, log)
    if isinstance(item, list | tuple) and len(item) and not np.isscalar(item[0]):
        return _from_mapping({str(k): part for k, part in enumerate(item)}, source, options, log)
    if hasattr(item, "columns"):
        item = item.to_records(index=False)
    return _from_array(np.asarray(item), source, options, log)


def _from_mapping(
    arrays: dict[str, Any], source: str, options: ReadOptions, log: ReadingLog
) -> list[FileRun]:
    lengths = arrays.pop("lengths", None)
    if scalars := [
        key
        for key, value in arrays.items()
        if np.isscalar(value) or getattr(value, "shape", 1) == ()
    ]:
        log.warnings.append(f"{source}: not used, as they are single values: {some(scalars)}.")
    keys = sorted(
        set(arrays) - set(scalars),
        key=lambda key: [int(x) if k % 2 else x for k, x in enumerate(re.split(r"([0-9]+)", key))],
    )
    if not keys or (lengths is not None and len(keys) > 1):
        raise InputError(f"{source} has {len(keys)} arrays of data; choose with --key")
    if len({re.sub(r"[0-9]+", "", key) for key in keys}) > 1:
        log.warnings.append(
            f"{source}: each of {some(keys)} was taken for a run; if not all are, give --key."
        )
    quiet = ReadingLog(warnings=log.warnings)
    runs = [
        run
        for key in keys
        for run in _from_object(
            arrays[key], f"{source}[{key}]", options, log if key == keys[0] else quiet
        )
    ]
    if len(keys) > 1:
        log.decisions.append(
            f"{source}: {len(keys):,} arrays, read alike, in the order {some(keys)}."
        )
    if lengths is not None and len(runs) > 1:
        raise InputError(f"{source} has lengths, but its array is not one run after another")
    return runs if lengths is None else split_by_lengths(runs[0], np.asarray(lengths))


def _from_array(
    array: np.ndarray, source: str, options: ReadOptions, log: ReadingLog
) -> list[FileRun]:
    if array.size == 0 or array.ndim == 0:
        raise InputError(f"{source} has no frames; check that it was written completely")
    if array.dtype.names and array.ndim == 1:
        names = list(array.dtype.names)
        columns = [np.array(array[name].tolist()) for name in names]
        return interpret(TextTable(source, columns, names), options, log)
    if array.ndim > 3 or array.dtype.kind not in "iubfUS":
        raise InputError(
            f"{source} holds {array.dtype} values of shape {array.shape}; expected states, or "
            "features of shape (frames, features)"
        )
    if array.ndim == 3:
        if array.shape[2] == 3 and array.dtype.kind == "f":
            log.warnings.append(
                f"{source}: shape {array.shape} was read as (runs, frames, features). If it is "
                "(frames, atoms, 3), compute features from it first."
            )
        return _from_mapping({str(k): part for k, part in enumerate(array)}, source, options, log)
    if array.ndim == 2 and _rows_are_runs(array, options):
        log.decisions.append(f"{source}: states, {len(array):,} runs of {array.shape[1]:,} frames.")
        rows = ((f"{source}[{k}]", row) for k, row in enumerate(array))
        return [FileRun(name, whole_states(row, TextTable(name, []))) for name, row in rows]
    return interpret(TextTable(source, list(array.reshape(len(array), -1).T)), options, log)


def _rows_are_runs(array: np.ndarray, options: ReadOptions) -> bool:
    if array.shape[1] == 1 or options.kind == "features" or options.columns or options.time_column:
        return False
    if array.dtype.kind in "US":
        return True
    indexed = array.shape[1] == 2 < len(array) and bool(np.all(array[1:, 0] > array[:-1, 0]))
    sample = array[:: max(1, len(array) // 1000), :50].T
    return not indexed and (options.kind == "states" or all(map(mostly_whole, sample)))
