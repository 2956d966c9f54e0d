"""The passage time, the rate and the committor between two sets, with their intervals."""

from functools import cached_property

import numpy as np

from msm_memory.analysis.kinetics.counted import CountedPassages
from msm_memory.analysis.kinetics.estimates import Bounds
from msm_memory.analysis.kinetics.estimators import Paired
from msm_memory.analysis.kinetics.intervals import LINEAR, LOG, wilson
from msm_memory.analysis.kinetics.passage_rules import PassageRules
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.analysis.kinetics.stopping import stopped_at
from msm_memory.analysis.kinetics.windows import window_starts
from msm_memory.support.arrays import Bools, Floats
from msm_memory.support.errors import InputError
from msm_memory.support.notes import Note

STOPPED_IN_TARGET = Note(
    "stopped_in_target",
    "The runs end with the passage {words}, or soon after, as if they were stopped. Its time and "
    "rate allow for that, with a lag of one frame. The other numbers do not, and can be far off.",
    "Runs were stopped after the passage {words}; only its own time and rate allow for that.",
)


class Transition(PassageRules):
    """The sets are masks of all the frames, and do not overlap. Times are in frames."""

    def __init__(self, dynamics: SlowDynamics, source: Bools, target: Bools) -> None:
        self._dynamics, self._sets = dynamics, (dynamics.own(source), dynamics.own(target))
        self.counted = CountedPassages.between(dynamics, source, target)
        if self.counted.completed and not self.counted.are_linked:
            raise InputError(
                "these sets lie in runs that share no state with the main ones; fit those runs on "
                "their own"
            )

    def notes(self, words: str, of_rate: bool = False) -> list[Note]:
        is_news = self.is_possible and self._ends_runs and not self._dynamics.model.stopped.any()
        return [*super().notes(words, of_rate), *[STOPPED_IN_TARGET.of(words=words)] * is_news]

    def _estimate_time(self, side: int) -> Bounds:
        now, other, rule = self._times
        return rule.bounds(now, other, LOG, 1.0, self.counted.arrivals, side).clipped(1.0, np.inf)

    def _estimate_rate(self) -> Bounds:
        """Without a passage after the wait, the inverse of the passage time stands in."""
        now, other, rule = self._passages
        if not (rates := now.rate())[0] > 0:
            return self._estimate_time(side=0).inverse()._replace(settled=np.array(False))
        found = rule.bounds(rates, other.rate(), LOG, 1.0, self.counted.arrivals, side=0)
        return found.clipped(0.0, 1.0)

    def committor(self) -> Bounds:
        """Of every state: the chance to reach the target before the source."""
        if not self.counted.are_linked:
            raise InputError("no run links these sets, so there is no committor between them")
        runs, (now, other, rule) = self._dynamics.runs, self._passages
        values, trials = now.committors(), self._trials()
        # A state that no window meets after the wait takes the mean of its cell, or else a half.
        is_void = np.isnan(values[0])
        cells = self._dynamics.data.basis(1).cell_of
        sums, sizes = (np.bincount(cells, x * ~is_void) for x in (np.nan_to_num(values[0]), 1))
        values[:, is_void] = ((sums + 1e-9) / (sizes + 2e-9))[cells][is_void]
        values[0] = np.clip(values[0], 0, 1)
        # One trial leaves an error of at most a half.
        found = rule.bounds(values, other.committors(), LINEAR, 0.5, trials, side=0)
        low, high = wilson(values[0], trials * ~is_void)
        low, high = np.minimum(found.low, low).clip(0, 1), np.maximum(found.high, high).clip(0, 1)

        # A state that lies wholly in one of the sets needs no data.
        in_source, in_target = (np.bincount(runs.digits, ~mask)[1:] == 0 for mask in self._sets)
        known = in_source | in_target
        ends = [np.where(known, 1.0 * in_target, x) for x in (values[0], low, high)]
        settled, events = known | (found.settled & ~is_void), np.where(known, np.inf, found.events)
        return self._dynamics.on_all_states(Bounds._make([*ends, settled, events]), unlinked=np.nan)

    @cached_property
    def _passages(self) -> Paired:
        if self._ends_runs:
            model = self._dynamics.model
            return model.passages_at(model.ladder.shortest(), *self._sets)
        return self._dynamics.estimator.passages(*self._sets)

    @cached_property
    def _ends_runs(self) -> bool:
        """Whether runs were stopped on reaching the target, which the states alone may not show."""
        return bool(stopped_at(self._dynamics.runs, self._sets[1] * 1)[-1])

    @cached_property
    def _times(self) -> Paired:
        now, other, rule = self._passages
        if not (times := now.time())[0] > 0:  # the two-time windows miss a set that runs start in
            now, other, rule = self._dynamics.model.passages(*self._sets)
            times = now.time()
        return Paired(times, other.time(), rule)

    def _trials(self) -> Floats:
        """For each state, the stretches between the sets that pass through it after the wait."""
        runs, wait = self._dynamics.runs, self._dynamics.estimator.method.lagtime
        begins, n = self._sets[0] | self._sets[1], len(runs.states)
        begins[runs.first] = True
        frames = window_starts(runs, wait) + wait
        pairs = np.unique(np.cumsum(begins)[frames] * n + runs.digits[frames] - 1)
        return np.bincount(pairs % n, minlength=n).astype(float)
