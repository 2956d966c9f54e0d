"""The passage from some basins to others, in their scheme, which counts no recrossings."""

import numpy as np
from scipy.sparse.csgraph import shortest_path

from msm_memory.analysis.kinetics.counted import CountedPassages
from msm_memory.analysis.kinetics.estimates import Bounds
from msm_memory.analysis.kinetics.intervals import LINEAR
from msm_memory.analysis.kinetics.passage_rules import PassageRules
from msm_memory.analysis.kinetics.scheme_intervals import SchemeIntervals
from msm_memory.support.arrays import Bools, Floats
from msm_memory.support.notes import Note

# Passages are counted between the states that have this share of their basin's highest membership,
# so that recrossings of the border are not.
CORE = 0.9


class BasinTransition(PassageRules):
    """From some basins to others, which are masks of the basins. Times are in frames."""

    def __init__(self, intervals: SchemeIntervals, source: Bools, target: Bools) -> None:
        self._intervals, self._source, self._target = intervals, source, target
        scheme, dynamics = intervals.scheme, intervals.scheme.dynamics
        self._is_seen = bool(np.isfinite(shortest_path(scheme.steps)[source][:, target]).any())
        self._arrivals = scheme.steps[~target][:, target].sum()
        shares = scheme.memberships
        cores = (shares >= CORE * shares.max(axis=0)) & (shares == shares.max(axis=1)[:, None])
        states = np.zeros((2, len(dynamics.all_runs.states)), dtype=bool)
        states[:, dynamics.linked.places] = [cores[:, x].any(axis=1) for x in (source, target)]
        self.counted = CountedPassages(dynamics, *states[:, dynamics.all_runs.digits - 1])

    def notes(self, words: str, of_rate: bool = False) -> list[Note]:
        """No recrossing counts, so a rate needs no caution."""
        return super().notes(words)

    @property
    def is_possible(self) -> bool:
        return self._is_seen and self.counted.is_possible

    @property
    def _needs_a_way_out(self) -> bool:
        """Frames that are misassigned can pass for completed passages out of a sink."""
        never_left = self._intervals.lifetimes().events[self._source] == 0
        return self.counted.completed == 0 or bool(never_left.all())

    def _estimate_time(self, side: int) -> Bounds:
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
        return _solve(rates, ~(self._source | self._target), self._target.astype(float), 0.0)

    def _times(self, rates: Floats, populations: Floats) -> Floats:
        times = _solve(rates, ~self._target, np.zeros(len(self._target)), 1.0)
        return np.average(times, axis=1, weights=populations * self._source)

    def _rates(self, rates: Floats, populations: Floats) -> Floats:
        """The reactive flux, over the share of time with the source visited last."""
        committors = self._committors(rates)
        flux = np.einsum("ri,rij,rj->r", populations * self._source, rates, committors)
        returns = _solve(rates, ~(self._source | self._target), self._source.astype(float), 0.0)
        return flux / (populations * returns).sum(axis=1)


def _solve(rates: Floats, free: Bools, ends: Floats, reward: float) -> Floats:
    """u with rates @ u = -reward in the free basins, and u = ends in the others."""
    found = np.tile(ends, (len(rates), 1))
    sides = -reward - rates[:, free][:, :, ~free] @ ends[~free]
    found[:, free] = np.linalg.solve(rates[:, free][:, :, free], sides[..., None])[..., 0]
    return found
