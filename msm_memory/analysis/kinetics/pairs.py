"""Two sets of states, frames or basins, and the estimates for passing between them."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from msm_memory.analysis.kinetics.basin_schemes import (
    basin_transition,
    frame_basins,
    frame_sets,
    scheme_of,
)
from msm_memory.analysis.kinetics.basins import Basins
from msm_memory.analysis.kinetics.estimates import Bounds, LongLagEstimate
from msm_memory.analysis.kinetics.quotients import UNKNOWN
from msm_memory.analysis.kinetics.sets import frame_mask, refuse_overlap
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.analysis.kinetics.transitions import Transition
from msm_memory.counting.frames import Frames
from msm_memory.support.arrays import Bools
from msm_memory.support.errors import InputError, plural, some

BASIN = re.compile(r"^basin[: ] *")


@dataclass(frozen=True, eq=False)
class End:
    """One end of a passage. ``mask`` is of the frames that have a state."""

    name: str
    mask: Bools
    basins: list[int] | None = None  # if it was given as basins


def basin_end(dynamics: SlowDynamics, basins: Basins, numbers: list[int]) -> End:
    """Its frames are those of the basins' states, or of the sets that the user gave."""
    labels = frame_sets(dynamics, basins)
    names = some([basins.names[k] for k in numbers])
    return End(
        f"{'basin' if len(numbers) == 1 else 'basins'} {names}", np.isin(labels, numbers), numbers
    )


def are_basins(given: Any, states: np.ndarray, names: Collection[str] = ()) -> bool:
    """Whether a set is spelled as basins. A state's label is never taken for one."""
    items = given if isinstance(given, list | tuple | set) else [given]
    texts, labels = [item for item in items if isinstance(item, str)], states.tolist()
    found = [x for x in texts if x not in labels and (x in names or BASIN.match(x))]
    if found and len(found) < len(items):
        raise InputError("a set holds either basins or states, not both")
    return bool(found)


def basin_numbers(given: Any, states: np.ndarray, basins: Basins) -> list[int] | None:
    """From "basin:0", "basin 0", "basin:0,2" or a basin's own name, or from a list of such."""
    names = basins.names
    if not are_basins(given, states, basins.given_names or ()):
        return None
    words: list[str] = []
    for item in [given] if isinstance(given, str) else given:
        text = item if item in names else BASIN.sub("", item)
        words += [text] if text in names else [BASIN.sub("", x.strip()) for x in text.split(",")]
    places = {str(k): k for k in range(len(names))} | {name: k for k, name in enumerate(names)}
    if unknown := [word for word in words if word not in places]:
        known = "numbered from 0; for more, give --basins or n_basins"
        raise InputError(
            f"there is no basin {unknown[0]}: the result has {plural(len(names), 'basin')}, "
            + (f"called {some(names, len(names))}" if basins.given_names else known)
        )
    return sorted({places[word] for word in words})


def one_end(dynamics: SlowDynamics, frames: Frames, basins: Basins, given: Any, role: str) -> End:
    """A set in any spelling. ``role`` names it in errors."""
    if numbers := basin_numbers(given, frames.states, basins):
        return basin_end(dynamics, basins, numbers)
    mask, name = frame_mask(frames, given, role)
    return End(name, mask)


def two_ends(
    dynamics: SlowDynamics,
    frames: Frames,
    basins: Basins,
    given: tuple[Any, Any],
    names: tuple[str | None, str | None] = (None, None),
) -> tuple[End, End]:
    """The source and the target, from what the user gave."""
    ends = []
    for each, role, name in zip(given, ("source", "target"), names, strict=True):
        end = one_end(dynamics, frames, basins, each, role)
        ends.append(replace(end, name=name or end.name))
    refuse_overlap(frames, ends[0].mask, ends[1].mask)
    return ends[0], ends[1]


def population(dynamics: SlowDynamics, basins: Basins, end: End) -> Bounds:
    """Of a set. That of basins is from their scheme, as in ``Basins.populations``."""
    if end.basins is None:
        return dynamics.population(end.mask)
    if len(end.basins) == 1:
        return Bounds._make(getattr(basins.populations, x)[end.basins[0]] for x in Bounds._fields)
    if len(end.basins) == len(basins.names):
        return Bounds.fixed(1.0, 1.0, 1.0, events=np.inf)
    if (behind := scheme_of(dynamics, basins)) is None or min(behind.places) < 0:
        return dynamics.population(np.isin(frame_basins(dynamics, basins), end.basins))
    mask = behind.mask(end.basins)
    odds = behind.intervals.log_ratio(mask, ~mask)
    return dynamics.beside_unlinked(Bounds._make([*expit(odds[:3]), odds.settled, odds.events]))


@dataclass(frozen=True, eq=False)
class Pair:
    """From ``source`` to ``target``: in the basins' scheme if both are basins, else by frame.

    ``printing`` has the ``dt``, ``temperature`` and ``time_unit`` of the estimates.
    """

    dynamics: SlowDynamics
    basins: Basins
    source: End
    target: End
    printing: dict[str, Any]

    @property
    def words(self) -> str:
        return f"from {self.source.name} to {self.target.name}"

    @cached_property
    def passage(self) -> Any:
        """A ``Transition`` or a ``BasinTransition``."""
        if self.source.basins and self.target.basins:
            ends = self.source.basins, self.target.basins
            if found := basin_transition(self.dynamics, self.basins, *ends):
                return found
        return Transition(self.dynamics, self.source.mask, self.target.mask)

    def reversed(self) -> "Pair":
        return Pair(self.dynamics, self.basins, self.target, self.source, self.printing)

    def rate(self) -> LongLagEstimate:
        found = self.described(self.passage.rate(), f"Rate {self.words}", "rate")
        return replace(found, notes=list(map(str, self.passage.notes(self.words, of_rate=True))))

    def time(self) -> LongLagEstimate:
        return self.described(self.passage.time(), f"Mean first-passage time {self.words}", "time")

    def committor(self) -> Bounds:
        """Of every state. The user's own basins are exact sets, so theirs is taken by frame."""
        passage = self.passage
        if self.basins.cores is not None and not isinstance(passage, Transition):
            passage = Transition(self.dynamics, self.source.mask, self.target.mask)
        found: Bounds = passage.committor()
        return found

    def log_ratio(self) -> Bounds:
        """log(population of the source / that of the target)."""
        if self.source.basins and self.target.basins and not isinstance(self.passage, Transition):
            found: Bounds = self.passage.log_ratio()
            return found
        return self.dynamics.log_ratio(self.source.mask, self.target.mask)

    def log_ratio_if_linked(self) -> Bounds:
        """The same, or unknown if no run links the sets."""
        return self.log_ratio() if self.is_linked else UNKNOWN

    @property
    def is_linked(self) -> bool:
        """Whether both sets have frames among the linked states, so that they can be weighed."""
        return all(self.dynamics.own(end.mask).any() for end in (self.source, self.target))

    def described(self, found: Bounds, name: str, unit: str = "", **more: Any) -> LongLagEstimate:
        return found.described(name, unit, **self.printing, **more)
