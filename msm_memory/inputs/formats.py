"""Telling a file's format by its content. The extension is only a hint."""

import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from msm_memory.inputs.arrays import array_files, hdf5_files, json_files, sheet_files
from msm_memory.inputs.molecular.recognition import md_suffix
from msm_memory.inputs.runs import ReadingLog, ReadOptions
from msm_memory.inputs.text.decoding import is_text
from msm_memory.inputs.text.text_files import read_text
from msm_memory.support.errors import InputError

HEAD = 4096


class FileFormat(NamedTuple):
    """``read`` returns tables, arrays, or lists and dicts of those."""

    name: str
    read: Callable[[Path, str, ReadOptions, ReadingLog], Any]
    signed: bool = True  # whether the first bytes leave no doubt


NPY = FileFormat("NumPy .npy", array_files.read_npy)
HDF5 = FileFormat("HDF5", hdf5_files.read_hdf5)
PICKLE = FileFormat("pickle", array_files.read_pickle)
MATLAB = FileFormat("MATLAB", array_files.read_matlab)
SIGNATURES = {
    rb"\x93NUMPY": NPY,
    rb"MATLAB 7\.3": FileFormat("MATLAB 7.3", hdf5_files.read_matlab_hdf5),
    rb"MATLAB 5\.0": MATLAB,
    rb"\x89HDF\r\n": HDF5,
    rb"PAR1\x15": FileFormat("Parquet", sheet_files.read_parquet),
    rb"ARROW1\0": FileFormat("Feather", sheet_files.read_feather),
    rb"\x80[\x02-\x05]": PICKLE,
}
UNPACK = "is an archive; unpack it, and name the files in it"
NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "is an Excel 97 spreadsheet; save it as .xlsx or CSV",
    rb"(?s).{257}ustar|7z\xbc\xaf|Rar!\x1a": UNPACK,
    rb"\x28\xb5\x2f\xfd": "is compressed with Zstandard; unpack it with unzstd",
    rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]": "holds R data; save it with write.csv",
    rb"SQLite format 3": "is an SQLite database; export the table as CSV",
    rb"%PDF-|\x89PNG|\xff\xd8\xff|GIF8[79]a": "is a picture or a document; give the data",
    rb"version https://git-lfs": "is a Git LFS pointer; fetch the data with git lfs pull",
    rb"/\* XPM \*/": "is an XPM matrix; give a table with one frame a row",
    rb"(?i)\s*<(!doctype html|html)": "is a web page, as a failed download leaves; fetch it again",
}


def first_bytes(path: Path) -> bytes:
    if path.is_dir():
        return b""
    with path.open("rb") as file:
        return file.read(HEAD)


def identify(path: Path, source: str, options: ReadOptions) -> FileFormat | None:
    """The format of an uncompressed file, or None if it is one of the MD formats."""
    head = first_bytes(path)
    form = next((form for mark, form in SIGNATURES.items() if re.match(mark, head)), None)
    if form is None and any(head.startswith(b"\x89HDF\r\n", k) for k in (512, 1024, 2048)):
        form = HDF5  # after a block of the user's own
    if form is HDF5 and _is_md_hdf5(path, source, options):
        return None
    if form is not None:
        return form
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _inside_zip(path, source)
    for mark, verdict in NOT_READ.items():
        if re.match(mark, head):
            raise InputError(f"{source} {verdict}")
    if md_suffix(path, head) or path.is_dir():
        return None
    if path.suffix in (".pkl", ".pickle", ".pickl", ".p") and re.match(rb"[(\]}c]", head):
        return PICKLE._replace(signed=False)
    if not is_text(head):
        if path.suffix == ".mat":  # version 4 has no signature
            return MATLAB._replace(signed=False)
        raise InputError(
            f"{source} is binary, and begins like none of the formats that can be read; save it as "
            "an MD trajectory, NumPy, HDF5, MATLAB, Parquet, JSON or a text table"
        )
    if json_files.looks_like_json(head, path.suffix):
        return FileFormat("JSON", json_files.read_json, signed=False)
    return FileFormat("text", read_text, signed=False)


def check_beginning(path: Path, source: str) -> bool:
    """Whether a file begins as a text table. Refuses what its first bytes already rule out."""
    head = first_bytes(path)
    if head.startswith(b"\x93NUMPY") and b"}" in head:
        with path.open("rb") as file:
            array_files.checked_dtype(file, source)
    elif head and not any(re.match(mark, head) for mark in (*SIGNATURES, rb"PK")):
        identify(path, source, ReadOptions())
    return bool(head) and is_text(head) and not md_suffix(path, head)


def _is_md_hdf5(path: Path, source: str, options: ReadOptions) -> bool:
    try:
        return array_files.is_md_hdf5(path, source, options)
    except OSError:
        return False  # the reader of HDF5 says what is wrong


def _inside_zip(path: Path, source: str) -> FileFormat:
    npz = FileFormat("NumPy .npz", array_files.read_npz)
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except zipfile.BadZipFile:
        raise InputError(
            f"{source} begins as .npz, .xlsx and other zip files do, but its end is missing; it is "
            "truncated, so copy it again"
        ) from None
    if "xl/workbook.xml" in names:
        return FileFormat("xlsx", sheet_files.read_xlsx)
    if "content.xml" in names or "xl/workbook.bin" in names:
        raise InputError(f"{source} is a spreadsheet of another kind; save it as .xlsx or CSV")
    if any(name.endswith("/data.pkl") for name in names):
        raise InputError(f"{source} was saved by PyTorch; save the tensor with numpy.save")
    if not names or any(name.endswith(".npy") for name in names):
        return npz
    raise InputError(f"{source} {UNPACK}")
