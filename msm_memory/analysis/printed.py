"""The link from results to the output folder, which is imported only when it is used."""

import os
from typing import Any


class Printed:
    """What models and results share: they print well, and can be saved."""

    def _page(self) -> Any:
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write to a file that ``msm_memory.load`` opens. An interruption keeps the old file."""
        from msm_memory.output.storage import save

        save(self, path)  # type: ignore[arg-type]

    def __repr__(self) -> str:
        from msm_memory.output.text import as_text

        return as_text(self._page())

    def _repr_html_(self) -> str:
        from msm_memory.output.markup import as_html

        return as_html(self._page())
