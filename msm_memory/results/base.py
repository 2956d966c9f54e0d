"""What all results share: they print well, and save and pickle in one versioned form."""

import dataclasses
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from msm_memory.models.trees import Tree
from msm_memory.render.markup import as_html
from msm_memory.render.page import Page
from msm_memory.render.terminal import as_text
from msm_memory.results import archive
from msm_memory.support.atomic import write_files


class SavedResult:
    """A subclass gives its page, and its saved form as the state that pickle asks for."""

    def _page(self) -> Page:
        raise NotImplementedError

    def __getstate__(self) -> Tree:
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write to a file that ``msm_memory.load`` opens. An interruption keeps the old file."""
        write_files({Path(path): lambda file: archive.write(self.__getstate__(), file)})

    def summary(self, *, warnings: bool = True) -> str:
        """The text that printing gives, with or without the warnings at its end."""
        return as_text(self._page(), warnings)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html(self._page())


def extras(result: Any) -> dict[str, Any]:
    """The attributes that a user has added. Pickles keep them, as they do for any object."""
    own = {field.name for field in dataclasses.fields(result)}
    return {name: value for name, value in vars(result).items() if name not in own}


def restore(blank: SavedResult, index: Tree, from_tree: Callable[[Tree], SavedResult]) -> None:
    """Fill a result that pickle has just made."""
    vars(blank).update(vars(from_tree(archive.content(index))), **index.get("extras", {}))
