"""The passage from some basins to others, in their scheme, which counts no recrossings."""

import numpy as np
from scipy.sparse.csgraph import shortest_path

from msm_memory.analysis.kinetics.counted import CountedPassages
from msm_memory.analysis.kinetics.estimates import Bounds
from msm_memory.analysis.kinetics.intervals import LINEAR
from msm_memory.analysis.kinetics.passage_rules import PassageRules
from msm_memory.analysis.kinetics.scheme_intervals import (
    SchemeIntervals,
    passage_times,
    solve_scheme,
)
from msm_memory.support.arrays import Bools, Floats
from msm_memory.support.notes import Note


class BasinTransition(PassageRules):
    """From some basins to others, which are masks of the basins. Times are in frames."""

    def __init__(self, intervals: SchemeIntervals, source: Bools, target: Bools) -> None:
        self._intervals, self._source, self._target = intervals, source, target
        scheme = intervals.scheme
        self._is_seen = bool(np.isfinite(shortest_path(scheme.steps)[source][:, target]).any())
        self._arrivals = scheme.steps[~target][:, target].sum()
        self.counted = CountedPassages(scheme.dynamics, scheme.visits, source, target)

    def notes(self, words: str, of_rate: bool = False) -> list[Note]:
        """No recrossing counts, so a rate needs no caution."""
        return super().notes(words)

    @property
    def is_possible(self) -> bool:
        return self._is_seen and self.counted.is_possible

    @property
    def _needs_a_way_out(self) -> bool:
        """Frames that are misassigned can pass for completed passages out of a sink."""
        never_left = self._intervals.lifetimes.events[self._source] == 0
        return self.counted.completed == 0 or bool(never_left.all())

    def _estimate_time(self, side: int) -> Bounds:
        if self._source.sum() == self._target.sum() == 1:  # as for the table of all pairs
            every = self._intervals.passage_times(side)
            return Bounds._make(x[self._source.argmax(), self._target.argmax()] for x in every)
        return self._intervals.of(self._times, self._arrivals, side)

    def _estimate_rate(self) -> Bounds:
        return self._intervals.of(self._rates, self._arrivals, side=0)

    def log_ratio(self) -> Bounds:
        return self._intervals.log_ratio(self._source, self._target)

    def committor(self) -> Bounds:
        """Of every state: the mean of its basins' committors, weighted by its memberships."""
        scheme, between = self._intervals.scheme, ~(self._source | self._target)
        now, other = (
            np.einsum("rcb,rb->rc", x.memberships, self._committors(scheme.rates_of(x)))[
                :, x.cell_of
            ]
            for x in (scheme.now, scheme.other)
        )
        # The trials are the exits from a basin on the way. One leaves an error of at most a half.
        trials = np.where(between, self._intervals.exits, np.inf)[scheme.memberships.argmax(axis=1)]
        found = scheme.rule.bounds(now, other, LINEAR, 0.5, trials).clipped(0.0, 1.0)
        found = found._replace(settled=found.settled & (not self._intervals.is_mixed))
        return scheme.dynamics.on_all_states(found, unlinked=np.nan)

    def _committors(self, rates: Floats) -> Floats:
        return solve_scheme(rates, ~(self._source | self._target), self._target.astype(float), 0.0)

    def _times(self, rates: Floats, populations: Floats) -> Floats:
        times = passage_times(rates, self._target)
        return np.average(times, axis=1, weights=populations * self._source)

    def _rates(self, rates: Floats, populations: Floats) -> Floats:
        """The reactive flux, over the share of time with the source visited last."""
        committors = self._committors(rates)
        flux = np.einsum("ri,rij,rj->r", populations * self._source, rates, committors)
        returns = solve_scheme(
            rates, ~(self._source | self._target), self._source.astype(float), 0.0
        )
        return flux / (populations * returns).sum(axis=1)
