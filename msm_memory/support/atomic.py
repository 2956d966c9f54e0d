"""Writing files so that an interruption never damages what was there."""

import os
import platform
import re
import time
import uuid
import zlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from msm_memory.support.errors import InputError

Content = str | Callable[[BinaryIO], object]

# A draft is named after its machine and process, so that a later run can tell if it is abandoned.
DRAFT_NAME = re.compile(r"\.(?:(?P<machine>[0-9a-f]{8})-(?P<process>\d+)-)?[0-9a-f]{32}\.part")
# In seconds. We cannot see the processes of another machine, but no file takes a day to write.
ABANDONED_AFTER = 24 * 3600.0


def write_files(contents: Mapping[Path, Content], outdated: Iterable[Path] = ()) -> None:
    """Write every file beside its place, and move them in only when all are complete.

    The ``outdated`` files are removed in the same step, so a folder never mixes two results.
    """
    drafts: dict[Path, Path] = {}
    for folder in {path.resolve().parent for path in contents}:
        remove_abandoned_drafts(folder)
    try:
        for path, content in contents.items():
            special = path.exists() and not path.is_file()  # a pipe or a device cannot be replaced
            target = path if special else path.resolve()
            draft = target if special else target.with_name(draft_name())
            if not special:
                drafts[draft] = target
            target.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                if isinstance(content, str):
                    file.write(content.encode(errors="backslashreplace"))
                else:
                    content(file)
                file.flush()
                if not special:
                    os.fsync(file.fileno())
        _move_in(drafts, list(outdated))
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}; choose another place"
        ) from error
    finally:
        for draft in drafts:
            if draft.exists():
                draft.unlink()


def _move_in(drafts: dict[Path, Path], outdated: list[Path]) -> None:
    """Once the first file has been replaced, an interrupt has to wait for the last."""
    try:
        for draft, path in drafts.items():
            if draft.exists():
                draft.replace(path)
        for path in outdated:
            path.unlink(missing_ok=True)
    except KeyboardInterrupt:
        _move_in(drafts, outdated)
        raise
    except OSError as error:
        raise InputError(
            f"{path} cannot be replaced: {error.strerror or error}. Its folder may now mix old and "
            "new files; write them again, or choose another place"
        ) from error


def draft_name() -> str:
    """A hidden name that no other writer has."""
    return f".{_this_machine()}-{os.getpid()}-{uuid.uuid4().hex}.part"


def remove_abandoned_drafts(folder: Path) -> None:
    """A run that was killed outright could not remove its own drafts."""
    for path in folder.glob(".*.part"):
        with suppress(OSError):  # another run may remove it first, or it may be another user's
            if (name := DRAFT_NAME.fullmatch(path.name)) and _is_abandoned(path, name):
                path.unlink()


def _is_abandoned(path: Path, name: re.Match[str]) -> bool:
    if name["machine"] == _this_machine() and os.name == "posix":
        try:
            os.kill(int(name["process"]), 0)  # signal 0 only asks whether the process exists
        except ProcessLookupError:
            return True
    return time.time() - path.stat().st_mtime > ABANDONED_AFTER


def _this_machine() -> str:
    return f"{zlib.crc32(platform.node().encode()):08x}"
