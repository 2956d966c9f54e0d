"""What plain counting says of the passage between two sets, to stand beside its estimates."""

from functools import cached_property

import numpy as np

from msm_memory.analysis.kinetics.cuts import narrowest_cut
from msm_memory.analysis.kinetics.estimates import Bounds
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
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
    """From one mask of all the frames to another.

    ``completed`` counts the passages within single runs, and ``arrivals`` all steps into the
    target.
    """

    def __init__(self, dynamics: SlowDynamics, source: Bools, target: Bools) -> None:
        self._dynamics, self._sets = dynamics, (dynamics.own(source), dynamics.own(target))
        runs, visited = dynamics.all_runs, source | target
        last = np.r_[-1, np.flatnonzero(visited)][np.cumsum(visited)]
        begins = np.repeat(runs.first, runs.lengths)
        is_step = begins[1:] == begins[:-1]
        has_visited = (last >= begins)[:-1] & is_step  # one of the sets, earlier in the same run
        waiting = has_visited & source[last[:-1]]
        self._time_waited = np.count_nonzero(waiting)
        self._direct = np.count_nonzero(source[:-1] & target[1:] & is_step)
        self.completed = int(np.count_nonzero(waiting & target[1:]))
        came_back = has_visited & target[last[:-1]] & source[1:]
        self._is_completed_backwards = bool(came_back.any())
        self.arrivals = int(np.count_nonzero(~target[:-1] & target[1:] & is_step))

    @property
    def is_possible(self) -> bool:
        """Whether steps that were seen lead from the source to the target, in one run or many."""
        are_linked = all(mask.any() for mask in self._sets)
        return are_linked and (self.completed > 0 or self._bottleneck[0] > 0)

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
        source, target = self._sets
        parts = 3 * self._dynamics.data.basis(1).cells + source + 2 * target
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
