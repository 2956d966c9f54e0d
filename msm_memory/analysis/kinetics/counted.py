"""What plain counting says of the passage between two sets, to stand beside its estimates."""

from functools import cached_property

import numpy as np

from msm_memory.analysis.kinetics.cuts import narrowest_cut
from msm_memory.analysis.kinetics.estimates import Bounds
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.analysis.kinetics.visits import Visits
from msm_memory.analysis.kinetics.windows import count_words, window_starts
from msm_memory.support.arrays import Bools, Floats, Ints
from msm_memory.support.constants import FEW_EVENTS, UNSEEN_EVENTS
from msm_memory.support.errors import plural
from msm_memory.support.notes import Note

COMPLETED = Note("passages", "The runs complete {passages}.")
PIECED = Note(
    "pieced_together",
    "No single run completes the passage {words}; it is pieced together from several. Its "
    "least-sampled step, {step}{others}, is seen {times}.",
    "Pieced together {words}; the least-sampled step, {step}, is seen {times}.",
)
TOUCHING = Note(
    "touching_sets",
    "The sets touch, so this counts every recrossing of their border, and can depend on the time "
    "between frames. The rates among basins do not.",
)


class CountedPassages:
    """From some sets of ``visits``, which are those of all the runs, to others.

    ``source`` and ``target`` are masks of the sets. ``completed`` counts the passages within single
    runs, and ``arrivals`` all steps into the target.
    """

    def __init__(
        self, dynamics: SlowDynamics, visits: Visits, source: Bools, target: Bools
    ) -> None:
        self._dynamics, self._visits = dynamics, visits
        self._sides = np.r_[np.where(source, 0, np.where(target, 1, -1)), -1].astype(np.int8)
        sides = self._sides[visits.sets]
        last, goes_on = visits.last(sides), visits.goes_on
        self._time_waited = int((visits.lengths - ~goes_on)[last == 0].sum())
        following = np.where(goes_on, np.roll(sides, -1), -1)
        self._direct = np.count_nonzero((sides == 0) & (following == 1))
        self.completed = int(np.count_nonzero((last == 0) & (following == 1)))
        self._is_completed_backwards = bool(np.any((last == 1) & (following == 0)))
        self.arrivals = int(np.count_nonzero((sides != 1) & (following == 1)))
        self.are_linked = bool(np.isin([0, 1], sides[dynamics.linked.is_kept[visits.starts]]).all())

    @classmethod
    def between(cls, dynamics: SlowDynamics, source: Bools, target: Bools) -> "CountedPassages":
        """From one mask of all the frames to another."""
        visits = Visits(dynamics.all_runs, source + np.int8(2) * target - np.int8(1))
        return cls(dynamics, visits, *np.eye(2, dtype=bool))

    @property
    def is_possible(self) -> bool:
        """Whether steps that were seen lead from the source to the target, in one run or many."""
        return self.are_linked and (self.completed > 0 or self._bottleneck[0] > 0)

    @property
    def is_one_sided(self) -> bool:
        """Whether runs complete only the reverse passage, and this one hangs on a few steps.

        Those few may all be excursions that went back. If a state holds both them and frames that
        go on, piecing makes a passage of them, and too few are seen to show that as memory.
        """
        is_one_way = self._is_completed_backwards and not self.completed
        return is_one_way and self._bottleneck[0] < FEW_EVENTS

    def unseen_time(self) -> Bounds:
        """The Poisson bound for no passage in the time with the source visited last."""
        bound = max(self._time_waited / UNSEEN_EVENTS, 1.0)
        return Bounds.fixed(bound, bound, np.inf, events=0.0)

    def notes(self, words: str, mind_touching: bool) -> list[Note]:
        """Of a passage that is possible. ``words`` are "from ... to ..."."""
        if not self.completed:
            return [self._pieced().of(words=words)]
        touch = mind_touching and bool(2 * self._direct > self.completed)
        return [COMPLETED.of(passages=plural(self.completed, "passage")), *[TOUCHING] * touch]

    @cached_property
    def _parts(self) -> tuple[Ints, Ints]:
        """The cells, each split by the sets: the part of each frame, and the set of each part."""
        sides = self._sides[self._dynamics.own(self._visits.labels)]
        parts = 3 * self._dynamics.data.basis(1).cells + sides + 1
        used = np.flatnonzero(np.bincount(parts))
        return np.searchsorted(used, np.arange(used[-1] + 1)).astype(np.int16)[parts], used % 3

    @cached_property
    def _bottleneck(self) -> tuple[float, Bools]:
        """The fewest steps that every route must take one of, and the parts before those."""
        parts, sets = self._parts
        steps: Floats = count_words(self._dynamics.runs, parts, 1, 1)
        return narrowest_cut(steps, sets == 1, sets == 2)

    def _pieced(self) -> Note:
        """Names the commonest of the steps across the bottleneck."""
        runs, is_before = self._dynamics.runs, self._bottleneck[1][self._parts[0]]
        frames = window_starts(runs, 1)
        frames = frames[is_before[frames] & ~is_before[frames + 1]]
        steps = np.c_[runs.digits[frames], runs.digits[frames + 1]] - 1
        steps, counts = np.unique(steps, axis=0, return_counts=True)
        before, after = map(str, runs.states[steps[np.argmax(counts)]])
        step = f"from state {before} to state {after}"
        if before == after:
            step = f"across the border of a set within state {before}"
        others = " or beside it" * (len(steps) > 1)
        times = "once" if len(frames) == 1 else f"{len(frames):,} times"
        return PIECED.of(step=step, others=others, times=times)
