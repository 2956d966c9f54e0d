"""Writing files so that an interruption never damages what was there."""

import os
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import BinaryIO

from msm_memory.support.errors import InputError

Content = str | Callable[[BinaryIO], object]


def write_files(contents: Mapping[Path, Content]) -> None:
    """Write every file beside its place, and move them in only when all are complete."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            special = path.exists() and not path.is_file()  # a pipe or a device cannot be replaced
            target = path if special else path.resolve()
            draft = target if special else target.with_name(f".{uuid.uuid4().hex}.part")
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
        for draft, path in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}; choose another place"
        ) from error
    finally:
        for draft in drafts:
            if draft.exists():
                draft.unlink()
