"""One file in, its runs out: unpacking it, and turning failures into clear errors."""

import bz2
import errno
import gzip
import hashlib
import lzma
import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from msm_memory.inputs import formats
from msm_memory.inputs.arrays.contents import runs_in
from msm_memory.inputs.runs import FileRun, ReadingLog, ReadOptions
from msm_memory.inputs.text.decoding import LineCounter
from msm_memory.support.errors import InputError

COMPRESSIONS: list[tuple[bytes, Any]] = [
    (rb"\x1f\x8b", gzip),
    (rb"BZh[1-9]", bz2),
    (rb"\xfd7zXZ", lzma),
]
HASHED_UP_TO = 2**28
CHUNK = 2**20
# These say nothing about the file's content.
SYSTEM_ERRORS = {errno.EACCES, errno.EPERM, errno.ENOSPC, errno.EMFILE, errno.ENAMETOOLONG}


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
        with _plain(path, source) as plain:
            if plain.is_file() and plain.stat().st_size == 0:
                raise InputError(f"{source} is empty; check that it was written completely")
            yield plain
    except InputError as error:
        if source in str(error):
            raise
        raise InputError(f"{source}: {error}") from error
    except Exception as error:  # the readers of some forty formats raise nearly every kind
        raise _failure(error, source) from error


def _failure(error: Exception, source: str, known_as: str | None = None) -> InputError:
    said = _first_line(error)
    if isinstance(error, MemoryError):
        return InputError(f"{source} is too large for the memory; use a part of it")
    if isinstance(error, ImportError):
        return InputError(f"{source} needs a further package: {said}")
    if isinstance(error, OSError) and error.errno in SYSTEM_ERRORS:
        return InputError(f"{source} cannot be read: {os.strerror(error.errno)}")
    if known_as is None:
        return InputError(
            f"{source} cannot be read ({said}); check that it is complete, and in the format that "
            "its extension says"
        )
    return InputError(
        f"{source} begins as {known_as} files do, but cannot be read ({said}); it may be truncated "
        "or damaged"
    )


def _first_line(error: BaseException) -> str:
    """Without the colours and the frame of # that mdtraj puts around some messages."""
    lines = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()
    texts = (re.sub(r"^#+(\s|$)|\s#+$", "", line.strip()).strip() for line in lines)
    return next(filter(None, texts), type(error).__name__)[:200]


@contextmanager
def _plain(path: Path, source: str) -> Iterator[Path]:
    name = path.with_suffix("") if path.suffix.lower() in (".gz", ".bz2", ".xz") else path
    is_pipe = not path.is_file() and not path.is_dir()
    head = b"" if is_pipe else formats.first_bytes(path)
    codec = next((module for magic, module in COMPRESSIONS if re.match(magic, head)), None)
    if codec is None and name.suffix.lower() == path.suffix and not is_pipe:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "input" + name.suffix.lower())
        if is_pipe:  # it can be read only once
            with path.open("rb") as pipe:
                _copy(pipe, plain, source)
            with _plain(plain, source) as unpacked:
                yield unpacked
            return
        if codec is not None:
            try:
                with codec.open(path) as packed:
                    _copy(packed, plain, source)
            except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
                raise _failure(error, source, codec.__name__) from error
        else:
            try:
                plain.symlink_to(path.resolve())
            except OSError:
                shutil.copyfile(path, plain)
        yield plain


def _copy(stream: IO[bytes], target: Path, source: str) -> None:
    """A few megabytes can unpack to more than a disk holds, so the limits apply on the way."""
    with target.open("wb") as file:
        file.write(stream.read(formats.HEAD))
        file.flush()
        counter = LineCounter(source) if formats.check_beginning(target, source) else None
        while chunk := stream.read(CHUNK):
            if counter is not None:
                counter.add(chunk)
            file.write(chunk)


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


def _record(path: Path) -> dict[str, Any]:
    size = path.stat().st_size
    if not path.is_file() or size > HASHED_UP_TO:
        return {"bytes": size}
    with path.open("rb") as file:
        return {"bytes": size, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def _read(
    path: Path, source: str, options: ReadOptions, reference: Any, log: ReadingLog
) -> list[FileRun]:
    form = formats.identify(path, source, options)
    if form is None:
        from msm_memory.inputs.molecular.md_files import read_md

        return read_md(path, source, options, reference, log)
    log.role(source, "file", form.name, "its content")
    try:
        content = form.read(path, source, options, log)
    except InputError:
        raise
    except Exception as error:
        raise _failure(error, source, form.name if form.signed else None) from error
    return runs_in(content, source, options, log)
