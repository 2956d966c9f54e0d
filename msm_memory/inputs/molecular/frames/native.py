"""Calling mdtraj's C readers, which print as they go and take only ASCII paths."""

import ctypes
import os
import shutil
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_streams = threading.RLock()


@contextmanager
def quiet() -> Iterator[None]:
    """Silence Python's warnings, and whatever is written to the process's own output streams."""
    with _streams, warnings.catch_warnings(action="ignore"), open(os.devnull, "w") as sink:
        _flush()
        saved = {stream: os.dup(stream) for stream in (1, 2)}
        try:
            for stream in saved:
                os.dup2(sink.fileno(), stream)
            yield
        finally:
            _flush()
            for stream, copy in saved.items():
                os.dup2(copy, stream)
                os.close(copy)


@contextmanager
def ascii_name(path: Path, suffix: str = "") -> Iterator[str]:
    """A name for the file or folder that is plain ASCII, and ends in ``suffix``."""
    names = [str(path)]
    with suppress(ValueError):  # on another drive
        names.append(os.path.relpath(path.resolve()))
    for name in names:
        if name.isascii() and name.endswith(suffix):
            yield name
            return
    with tempfile.TemporaryDirectory(dir=_ascii_folder()) as folder:
        alias = Path(folder, "input" + suffix)
        _link(path.resolve(), alias)
        yield str(alias)


def _ascii_folder() -> str | None:
    """The usual temporary folder lies in the user's home on Windows, under the user's name."""
    for folder in (tempfile.gettempdir(), os.environ.get("PUBLIC", ""), "/tmp", "/var/tmp"):
        if folder.isascii() and os.path.isdir(folder) and os.access(folder, os.W_OK):
            return folder
    return None


def _link(target: Path, alias: Path) -> None:
    """Windows allows symbolic links only to some users, and hard links only on one drive."""
    for link in (alias.symlink_to, alias.hardlink_to):
        with suppress(OSError):
            link(target)
            return
    (shutil.copytree if target.is_dir() else shutil.copyfile)(target, alias)


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    with suppress(OSError, TypeError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
