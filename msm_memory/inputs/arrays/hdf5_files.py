"""HDF5 files of arrays, as h5py, PyTables, pandas and MATLAB write them."""

from pathlib import Path
from typing import Any

import numpy as np

from msm_memory.inputs.arrays.contents import check_size, chosen_keys
from msm_memory.inputs.arrays.sheet_files import optional
from msm_memory.inputs.runs import ReadingLog, ReadOptions
from msm_memory.support.errors import InputError


def read_hdf5(path: Path, source: str, options: ReadOptions, log: ReadingLog) -> dict[str, Any]:
    """Groups become dicts. Pickles have been refused by now, unless they are allowed."""
    import h5py

    content: dict[str, Any] = {}
    with h5py.File(path, "r") as file:
        nodes = _leaves(file)
        for key in chosen_keys(list(nodes), source, options):
            *groups, name = key.split("/")
            inside = content
            for group in groups:
                inside = inside.setdefault(group, {})
            inside[name] = _read(nodes[key], path, source)
    return content


def _leaves(file: Any) -> dict[str, Any]:
    """The data sets, and the groups that each hold one pandas object."""
    found: dict[str, Any] = {}
    frames: list[str] = []

    def visit(key: str, node: Any) -> None:
        hidden = any(part.startswith("_i_") for part in key.split("/"))  # PyTables' indexes
        if hidden or key.startswith(tuple(frames)):
            return
        if "pandas_type" in node.attrs:
            frames.append(f"{key}/")
        if "pandas_type" in node.attrs or hasattr(node, "dtype"):
            found[key] = node

    file.visititems(visit)
    return found


def _read(node: Any, path: Path, source: str) -> Any:
    if "pandas_type" in node.attrs:
        for child in node.values():
            check_size(getattr(child, "shape", None) or (), source)
        return optional("pandas", "a pandas table in HDF5", source).read_hdf(path, node.name)
    if node.shape is None:
        return None
    check_size(node.shape, source)
    if "PSEUDOATOM" not in node.attrs and not _missing_filters(node):
        return node[()]
    import tables  # it brings Blosc and bzip2, which h5py lacks

    with tables.open_file(str(path)) as file:
        try:
            return file.get_node(node.name).read()
        except tables.HDF5ExtError:
            if filters := _missing_filters(node):
                raise InputError(
                    f"{source}: {node.name} is compressed with the plugin {filters[0]}, which is "
                    "not installed; write it again with gzip compression"
                ) from None
            raise


def _missing_filters(node: Any) -> list[str]:
    import h5py

    pipeline = node.id.get_create_plist()
    filters = (pipeline.get_filter(k) for k in range(pipeline.get_nfilters()))
    return [
        name.decode(errors="replace") or str(code)
        for code, _, _, name in filters
        if not h5py.h5z.filter_avail(code)
    ]


def read_matlab_hdf5(
    path: Path, source: str, options: ReadOptions, log: ReadingLog
) -> dict[str, Any]:
    import h5py

    def value(node: Any) -> Any:
        if isinstance(node, h5py.Group):
            return {name: value(child) for name, child in node.items()}
        check_size(node.shape, source)
        array = np.squeeze(node[()].T)  # MATLAB stores its axes in the opposite order
        if node.attrs.get("MATLAB_class") == b"char":
            return "".join(map(chr, array.ravel()))
        if h5py.check_ref_dtype(node.dtype):  # a cell array
            return [value(file[reference]) for reference in array.ravel()]
        return array

    with h5py.File(path, "r") as file:
        keys = [key for key in file if not key.startswith("#")]
        return {key: value(file[key]) for key in chosen_keys(keys, source, options)}
