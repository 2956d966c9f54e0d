"""One file in, its runs out: choosing the reader, and turning its failures into clear errors."""

import bz2
import gzip
import hashlib
import lzma
import shutil
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from msm_memory.inputs.arrays import array_files
from msm_memory.inputs.molecular.recognition import md_suffix
from msm_memory.inputs.runs import FileRun, ReadingLog, ReadOptions
from msm_memory.inputs.tables import columns, text_files
from msm_memory.support.errors import InputError

COMPRESSIONS: list[tuple[bytes, Any]] = [(b"\x1f\x8b", gzip), (b"BZh", bz2), (b"\xfd7zXZ", lzma)]
HASHED_UP_TO = 2**28


@contextmanager
def opened(source: str, folder: str = "") -> Iterator[Path]:
    """The file, uncompressed and with a lower-case extension. Any failure names the file."""
    path = Path(folder, source)
    try:
        if path.name == "clickme.dtr" and path.is_file():  # Desmond's empty stand-in for its folder
            path = path.absolute().parent
        if path.is_dir() and path.suffix != ".dtr" and not (path / "timekeys").exists():
            raise InputError(f"{source} is a folder; name the files in it")
        if not path.exists():
            raise InputError(f"{source} does not exist; check the path")
        if path.is_file() and path.stat().st_size == 0:
            raise InputError(f"{source} is empty; check that it was written completely")
        with _plain(path) as plain:
            yield plain
    except InputError as error:
        if source in str(error):
            raise
        raise InputError(f"{source}: {error}") from error
    except (MemoryError, ImportError) as error:
        cause = (
            "is too large for the memory; use a part of it"
            if isinstance(error, MemoryError)
            else f"needs a further package: {_first_line(error)}"
        )
        raise InputError(f"{source} {cause}") from error
    except Exception as error:  # the readers of some thirty formats raise nearly every kind
        raise InputError(
            f"{source} cannot be read ({_first_line(error)}); it may be truncated, damaged, or in "
            "another format than its extension says"
        ) from error


@contextmanager
def _plain(path: Path) -> Iterator[Path]:
    codec = None
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(6)
        codec = next((module for magic, module in COMPRESSIONS if head.startswith(magic)), None)
    name = path.with_suffix("") if path.suffix.lower() in (".gz", ".bz2", ".xz") else path
    if codec is None and name.suffix.lower() == path.suffix:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "input" + name.suffix.lower())
        if codec is not None:
            with codec.open(path) as packed, plain.open("wb") as unpacked:
                shutil.copyfileobj(packed, unpacked)
        else:
            try:
                plain.symlink_to(path.resolve())
            except OSError:
                shutil.copyfile(path, plain)
        yield plain


def _first_line(error: BaseException) -> str:
    lines = [line.strip(" #\x1b[0123456789m") for line in str(error).splitlines()]
    return next((line for line in lines if line), type(error).__name__)[:200]


def read_file(
    source: str, options: ReadOptions, reference: Any, folder: str
) -> tuple[list[FileRun], ReadingLog, dict[str, Any]]:
    """The runs in a file, what was decided on the way, and a record of the file.

    A relative path starts from ``folder``, as a worker may have another working folder.
    """
    log = ReadingLog()
    with opened(source, folder) as path, ThreadPoolExecutor(1) as beside:
        record = beside.submit(_record, Path(folder, source))
        return _read(path, source, options, reference, log), log, {"name": source} | record.result()


def _head(path: Path) -> bytes:
    if path.is_dir():
        return b""
    with path.open("rb") as file:
        return file.read(4096)


def _record(path: Path) -> dict[str, Any]:
    size = path.stat().st_size
    if not path.is_file() or size > HASHED_UP_TO:
        return {"bytes": size}
    with path.open("rb") as file:
        return {"bytes": size, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def _read(
    path: Path, source: str, options: ReadOptions, reference: Any, log: ReadingLog
) -> list[FileRun]:
    hdf5 = path.suffix in (".h5", ".hdf5", ".lh5")
    if (hdf5 and array_files.is_md_hdf5(path, source, options)) or (
        not hdf5 and md_suffix(path, _head(path))
    ):
        from msm_memory.inputs.molecular.md_files import read_md

        return read_md(path, source, options, reference, log)
    if hdf5:
        return array_files.read_hdf5(path, source, options, log)
    if path.suffix in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{source} is a spreadsheet; save it as CSV")
    if path.suffix in (".pkl", ".pickle", ".pickl", ".p"):
        return array_files.read_pickle(path, source, options, log)
    with path.open("rb") as file:
        numpy_magic = file.read(6) == b"\x93NUMPY"
    if numpy_magic or path.suffix in (".npy", ".npz"):
        return array_files.read_numpy(path, source, options, log)
    table = text_files.parse(
        text_files.decode(path.read_bytes(), source, log), source, options.decimal, log
    )
    return columns.interpret(text_files.single_row_as_column(table), options, log)
