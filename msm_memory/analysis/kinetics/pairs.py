"""Two sets of states, frames or basins, and the estimates for passing between them."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from msm_memory.analysis.kinetics.basins import Basins, basin_transition
from msm_memory.analysis.kinetics.estimates import Bounds, LongLagEstimate
from msm_memory.analysis.kinetics.sets import frame_mask, refuse_overlap
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.analysis.kinetics.transitions import Transition
from msm_memory.counting.frames import Frames
from msm_memory.support.arrays import Bools
from msm_memory.support.errors import InputError, plural, some


@dataclass(frozen=True, eq=False)
class End:
    """One end of a passage. ``mask`` is of the frames that have a state."""

    name: str
    mask: Bools
    basins: list[int] | None = None  # if it was given as basins


def basin_end(dynamics: SlowDynamics, basins: Basins, numbers: list[int]) -> End:
    mask = np.isin(basins.assignments, numbers)[dynamics.all_runs.digits - 1]
    return End(("basin " if len(numbers) == 1 else "basins ") + some(numbers), mask, numbers)


def basin_numbers(given: Any, states: np.ndarray, n_basins: int) -> list[int] | None:
    """From "basin:0" or "basin 0", or a list of such. A state's label is never taken for one."""
    items, labels = given if isinstance(given, list | tuple | set) else [given], states.tolist()
    found = [
        isinstance(item, str) and item not in labels and re.fullmatch(r"basin[: ](\d+)", item)
        for item in items
    ]
    if not any(found):
        return None
    if not all(found):
        raise InputError("a set holds either basins or states, not both")
    numbers = sorted({int(match[1]) for match in found if match})
    if numbers[-1] >= n_basins:
        raise InputError(
            f"there is no basin {numbers[-1]}: the result has {plural(n_basins, 'basin')}, "
            "numbered from 0; for more, give --basins or n_basins"
        )
    return numbers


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
        if numbers := basin_numbers(each, frames.states, basins.memberships.shape[1]):
            end = basin_end(dynamics, basins, numbers)
        else:
            mask, own_name = frame_mask(frames, each, role)
            end = End(own_name, mask)
        ends.append(End(name or end.name, end.mask, end.basins))
    refuse_overlap(frames, ends[0].mask, ends[1].mask)
    return ends[0], ends[1]


@dataclass(frozen=True, eq=False)
class Pair:
    """From ``source`` to ``target``: in the basins' scheme if both are basins, else by frame.

    ``printing`` has the ``dt`` and ``temperature`` of the estimates.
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

    def log_ratio(self) -> Bounds:
        """log(population of the source / that of the target)."""
        if self.source.basins and self.target.basins and not isinstance(self.passage, Transition):
            found: Bounds = self.passage.log_ratio()
            return found
        return self.dynamics.log_ratio(self.source.mask, self.target.mask)

    def described(self, found: Bounds, name: str, unit: str = "", **more: Any) -> LongLagEstimate:
        return found.described(name, unit, **self.printing, **more)
