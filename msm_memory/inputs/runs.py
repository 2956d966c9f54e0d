"""What every reader takes and returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from msm_memory.counting.runs import Origin
from msm_memory.counting.runs import Runs as Runs
from msm_memory.counting.runs import as_states as as_states
from msm_memory.support.errors import InputError, whole_number
from msm_memory.support.notes import Note

# 2.5 ms of simulation saved every 10 ps, in one file. More is a mistake or a decompression bomb.
MAX_FRAMES = 250_000_000

MAX_FEATURES = 50_000  # 200 kB a frame, or all distances among 316 atoms

FEATURES = ("dihedrals", "sidechains", "nucleic", "distances", "contacts", "coordinates")
AXES = ("runs", "frames", "features", "states")
ANGLE_MODES = ("auto", "deg", "rad", "none")


@dataclass(frozen=True)
class ReadOptions:
    """How to read files. ``read_trajectories`` describes each field."""

    top: Any = None
    features: Sequence[str] = ("dihedrals",)
    select: str | None = None
    partner: str | None = None
    cutoff: float | None = None  # in nm; it makes each contact 1 if closer, else 0
    box: str = "auto"
    stride: int = 1
    kind: str = "auto"
    columns: Sequence[str] = ()
    time_column: str | None = None
    run_column: Sequence[str] = ()
    axes: tuple[str, ...] = ()
    chains: int | None = None
    angles: str | Sequence[str] = "auto"  # one of ANGLE_MODES, or a list of features
    decimal: str | None = None
    key: str | None = None
    lengths: Any = None
    join: bool | Literal["given"] = False
    core_sets: bool = False
    allow_pickle: bool = False

    def __post_init__(self) -> None:
        whole_number("stride", self.stride, 1)
        for name, values, allowed in [
            ("features", self.features or [""], FEATURES),
            ("box", [self.box], ("auto", "nearest", "complex", "none")),
            ("kind", [self.kind], ("auto", "states", "features")),
            ("axes", self.axes, AXES),
            ("decimal", [self.decimal or "."], (".", ",")),
        ]:
            for value in values:
                if value not in allowed:
                    raise InputError(f"{name} must be one of {', '.join(allowed)}; not {value!r}")
        if self.axes and (self.axes.count("frames") != 1 or {"features", "states"} <= {*self.axes}):
            raise InputError(
                "axes must name frames once, and not both features and states, as in "
                f"runs,frames,features; not {','.join(self.axes)!r}"
            )
        if self.chains is not None:
            whole_number("chains", self.chains, 1)
        if self.cutoff is not None:
            self._check_cutoff()

    def _check_cutoff(self) -> None:
        cutoff = self.cutoff
        if isinstance(cutoff, bool) or not isinstance(cutoff, Real) or not 0 < cutoff < np.inf:
            raise InputError(f"cutoff must be a distance in nm above 0, as 0.45; not {cutoff!r}")
        if "contacts" not in self.features:
            raise InputError(
                "--cutoff applies only to the contacts of MD files; give --features contacts, or "
                "leave it out"
            )

    @property
    def has_angles(self) -> bool:
        return self.angles not in ("auto", "none")


@dataclass(frozen=True)
class TimeStep:
    """The time between frames, and how far the times' precision leaves it open."""

    size: float
    doubt: float

    def times(self, factor: float) -> "TimeStep":
        return TimeStep(float(f"{self.size * factor:.9g}"), self.doubt * factor)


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
    # The unit of the last digit that times were printed with, in the times' own unit: one number,
    # or one a frame. It is 0 for binary times, whose dtype gives their precision.
    resolution: float | np.ndarray = 0.0
    step: TimeStep | None = None  # in place of the times, if the reader has split at their breaks
    origin: Origin | None = None
    numbers: list[int] = field(default_factory=list)  # the features' columns, if from a table
    has_names: bool = True  # False if the features go by their columns' numbers
    box_volume: float | None = None  # the mean, in nm^3, if the file has a real periodic box
    # How many molecules the partner's selection holds, unless it shares one with the other atoms.
    partner_molecules: int | None = None

    @property
    def is_states(self) -> bool:
        return self.values.ndim == 1

    def part(self, source: str, rows: slice | np.ndarray) -> "FileRun":
        """Some of the frames, as a run of their own."""
        return replace(
            self,
            source=source,
            values=self.values[rows],
            origin=None if self.origin is None else self.origin[rows],
            times=None if self.times is None else self.times[rows],
            resolution=np.broadcast_to(self.resolution, len(self.values))[rows]
            if np.ndim(self.resolution)
            else self.resolution,
        )


class Role(NamedTuple):
    """What a part of a file was taken for, and why."""

    source: str
    part: str  # a column, an axis, an array, or the whole "file"
    role: str
    reason: str


@dataclass
class ReadingLog:
    """What was decided about the input, and what deserves a warning.

    Each note has a ``code`` for its kind, and a ``source``, which is empty for all files.
    """

    decisions: list[Note] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)
    roles: list[Role] = field(default_factory=list)

    def role(self, source: str, part: str, role: str, reason: str) -> None:
        self.roles.append(Role(source, part, role, reason))

    def decide(self, source: str, code: str, text: str) -> None:
        self.decisions.append(_note(source, code, text))

    def warn(self, source: str, code: str, text: str) -> None:
        self.warnings.append(_note(source, code, text))

    def doubt(self, source: str, code: str, reading: str, remedy: str) -> None:
        """Warn that another reading is possible. ``remedy`` names the flag that settles it."""
        self.warn(source, code, f"{reading}; {remedy}.")


def _note(source: str, code: str, text: str) -> Note:
    return Note(code, "{source}: {text}" if source else "{text}").of(source=source, text=text)
