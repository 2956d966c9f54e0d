"""What every reader takes and returns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msm_memory.support.errors import InputError, whole_number
from msm_memory.support.exports import public

FEATURES = ("dihedrals", "sidechains", "distances", "contacts", "coordinates")


@dataclass(frozen=True)
class ReadOptions:
    """How to read files. ``read_trajectories`` describes each field."""

    top: Any = None
    features: Sequence[str] = ("dihedrals",)
    select: str | None = None
    stride: int = 1
    kind: str = "auto"
    columns: Sequence[str] = ()
    time_column: str | None = None
    angles: str = "auto"
    decimal: str | None = None
    key: str | None = None
    lengths: Any = None
    join: bool = False
    core_sets: bool = False
    allow_pickle: bool = False

    def __post_init__(self) -> None:
        whole_number("stride", self.stride, 1)
        for name, values, allowed in [
            ("features", self.features or [""], FEATURES),
            ("kind", [self.kind], ("auto", "states", "features")),
            ("angles", [self.angles], ("auto", "deg", "rad", "none")),
            ("decimal", [self.decimal or "."], (".", ",")),
        ]:
            for value in values:
                if value not in allowed:
                    raise InputError(f"{name} must be one of {', '.join(allowed)}; not {value!r}")


@dataclass(eq=False)
class FileRun:
    """States, shape (frames,), or features, shape (frames, features), from one source."""

    source: str
    values: np.ndarray
    names: list[str] = field(default_factory=list)
    # For each feature: its period if it is known to be an angle, 0 if it is none, else NaN.
    periods: np.ndarray | None = None
    times: np.ndarray | None = None
    unit: float | None = None  # of the times, in picoseconds
    stride: int = 1  # what the reader has applied already

    @property
    def is_states(self) -> bool:
        return self.values.ndim == 1


@dataclass
class ReadingLog:
    """What was decided about the input, and what deserves a warning."""

    decisions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@public
class Runs(list[np.ndarray]):
    """A list with one array for each run, and what is known about them.

    Attributes
    ----------
    kind : "states", each run of shape (frames,), or "features", of shape (frames, features).
    names : the features' names.
    angles : which features are angles. These are in radians.
    dt : picoseconds between the frames kept, or None if the files do not say.
    sources : where each run came from.
    decisions, warnings : what was inferred, and what was dropped, split or is doubtful.
    files : the name, size and, up to 256 MB, SHA-256 of each file.
    """

    def __init__(self, arrays: Iterable[np.ndarray] = ()) -> None:
        super().__init__(arrays)
        self.kind = "states"
        self.names: list[str] = []
        self.angles: np.ndarray = np.zeros(0, dtype=bool)
        self.dt: float | None = None
        self.sources: list[str] = []
        self.decisions: list[str] = []
        self.warnings: list[str] = []
        self.files: list[dict[str, Any]] = []


def as_states(
    features: Runs, states: Iterable[np.ndarray], how: str, notes: Sequence[str] = ()
) -> Runs:
    """The states made from some features, with the same history and one more decision."""
    result = Runs(states)
    result.dt, result.sources, result.files = features.dt, features.sources, features.files
    result.decisions, result.warnings = [*features.decisions, how], [*features.warnings, *notes]
    return result
