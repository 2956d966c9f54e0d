"""A table as every reader hands it on: columns, and what its file says about them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from msm_memory.support.errors import InputError


class Use(StrEnum):
    """The roles that a column can have."""

    STATES = "states"
    FEATURE = "feature"
    TIME = "time"
    COUNTER = "counter"
    RUN = "run"
    BIAS = "bias"
    ENERGY = "energy"
    FORCE = "force"
    CONDITIONS = "conditions"  # temperature, pressure and the like
    BOOKKEEPING = "bookkeeping"
    REMARK = "remark"
    OTHER = "other"


@dataclass(eq=False)
class Column:
    """Numbers or text. ``number`` is its place in the file, counted from 1."""

    values: np.ndarray
    number: int
    heading: str | None = None
    period: float = np.nan  # as the file states it: 0 for no angle, and NaN if it does not say
    fault: str | None = None  # an error that matters only if the column is used
    use: Use | None = None
    reason: str = ""
    mixed: bool = False  # labels, most of which are numbers
    component: int = 0  # its place in a vector

    @property
    def name(self) -> str:
        return f"column {self.number}" if self.heading is None else self.heading

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "U"

    def take_for(self, use: Use, reason: str) -> None:
        self.use, self.reason = use, reason

    def checked(self) -> np.ndarray:
        if self.fault is not None:
            raise InputError(self.fault)
        return self.values


@dataclass(eq=False)
class ColumnTable:
    """``lines`` holds each row's line in the file, if it has any."""

    source: str
    columns: list[Column]
    lines: Sequence[int] | np.ndarray | None = None
    comments: list[str] = field(default_factory=list)
    restarts: list[int] = field(default_factory=list)  # rows that follow a repeat of the header
    marks: dict[int, str] = field(default_factory=dict)  # rows that follow a comment, and that
    # Where the table is several runs end to end: the first row of each, and its source.
    parts: dict[int, str] = field(default_factory=dict)
    time_unit: float | None = None  # in picoseconds, where only the writing program tells
    arranged: bool = False  # whether the reader has made the rows frames, whatever the axes were

    def __len__(self) -> int:
        return len(self.columns[0].values)

    def where(self, row: int) -> str:
        if self.lines is not None:
            return f"{self.source}, line {self.lines[row]}"
        start = max((start for start in self.parts if start <= row), default=0)
        return f"{self.parts.get(start, self.source)}, frame {row - start}"


def as_columns(arrays: Iterable[np.ndarray], names: Sequence[str] | None = None) -> list[Column]:
    return [
        Column(values, k + 1, None if names is None else names[k])
        for k, values in enumerate(arrays)
    ]


def is_whole(values: np.ndarray) -> bool:
    """Whether all values are whole numbers."""
    if values.dtype.kind != "f":
        return values.dtype.kind in "iub"
    return bool(np.isfinite(values).all() and np.all(values == np.round(values)))


def mostly_whole(values: np.ndarray) -> bool:
    """Whether values look like states, perhaps with a few that are damaged or missing."""
    if values.dtype.kind != "f":
        return True
    sample = values[:: max(1, len(values) // 100_000)]
    sample = sample[~np.isnan(sample)]
    return bool(2 * np.count_nonzero(sample == np.round(sample)) > len(sample))
