"""The quantities of a scheme, with their intervals."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from msm_memory.analysis.kinetics.estimates import Bounds
from msm_memory.analysis.kinetics.intervals import BOTH_WAYS, LINEAR, LOG, LOGIT, Scale
from msm_memory.analysis.kinetics.scheme import Scheme
from msm_memory.support.arrays import Bools, Floats
from msm_memory.support.constants import HALF_AN_EVENT, UNSEEN_EVENTS

# A link is a main one if it takes this share of the exits from a basin, or is its largest.
MAIN_LINK = 0.2
# Nothing counts as settled if mixed states may put a main rate off by this factor. It is about the
# width of the interval from 200 events.
MIXED_FACTOR = 1.3

# A function of stacks of rate matrices and of their populations.
Quantity = Callable[[Floats, Floats], Floats]


class SchemeIntervals:
    """Each interval is that of the estimator, and also spans what mixed states may hide.

    ``exits`` and ``entries`` count the steps out of and into each basin.
    """

    def __init__(self, scheme: Scheme) -> None:
        self.scheme, self._apart = scheme, ~np.eye(len(scheme.steps), dtype=bool)
        self.exits, self.entries = scheme.steps.sum(axis=1), scheme.steps.sum(axis=0)
        self._passage_times: dict[int, Bounds] = {}

    @cached_property
    def populations(self) -> Bounds:
        scheme, visits = self.scheme, np.minimum(self.entries, self.exits)
        found = scheme.rule.bounds(
            scheme.populations, scheme.other.populations, LOGIT, BOTH_WAYS, visits
        )
        found = self._stretched(found, scheme.unmixed[0], LOGIT)
        found = found.opened(self.entries == 0, self.exits == 0, 0.0, 1.0)
        return scheme.dynamics.beside_unlinked(found)

    def log_ratio(self, source: Bools, target: Bools) -> Bounds:
        """log(population of the source / that of the target)."""
        scheme, log, steps = self.scheme, self.scheme.rule.log, self.scheme.steps
        now, other = (
            log(each @ source) - log(each @ target)
            for each in (scheme.populations, scheme.other.populations)
        )
        visits = np.array(
            [[steps[~x][:, x].sum(), steps[x][:, ~x].sum()] for x in (source, target)]
        )
        found = scheme.rule.bounds(now, other, LINEAR, BOTH_WAYS, visits.min())
        unmixed = scheme.unmixed[0]
        found = self._stretched(found, np.log(unmixed @ source / (unmixed @ target)), LINEAR)
        (entered, left), (reached, returned) = visits > 0
        return found.opened(~(entered & returned), ~(left & reached), -np.inf, np.inf)

    def free_energies(self) -> Bounds:
        first, *others = ~self._apart
        found = [Bounds.fixed(0.0, 0.0, 0.0, np.inf), *(self.log_ratio(first, x) for x in others)]
        return Bounds.stacked(found)

    @cached_property
    def lifetimes(self) -> Bounds:
        return self._exit_rates.inverse().as_bound()

    def passage_times(self, side: int) -> Bounds:
        """From each basin (row) to each other one, by any route. The diagonal means nothing."""

        def all_pairs(rates: Floats, _: Floats) -> Floats:
            return np.stack([passage_times(rates, x) + x for x in ~self._apart], axis=2)

        if side not in self._passage_times:
            self._passage_times[side] = self.of(all_pairs, self.entries, side)
        return self._passage_times[side]

    def rates(self) -> Bounds:
        exits = Bounds._make(each[:, None] for each in self._exit_rates)
        diagonal = -exits.estimate, -exits.high, -exits.low, exits.settled, exits.events
        links = exits if len(self._apart) == 2 else self._links()
        return Bounds(*(np.where(self._apart, a, b) for a, b in zip(links, diagonal, strict=True)))

    def of(self, quantity: Quantity, most_events: Floats | float, side: int) -> Bounds:
        """Of a positive quantity. See ``IntervalRule.bounds`` for the other arguments."""
        scheme, k = self.scheme, len(self._apart)
        now = quantity(scheme.rates, scheme.populations)
        # The change with the lag is that of the rates as they were found at the two lags.
        own, other = (
            quantity(scheme.rates_of(x), x.populations) for x in (scheme.now, scheme.other)
        )
        found = scheme.rule.bounds(now, other * (now[0] / own[0]), LOG, 1.0, most_events, side)
        populations, rates = scheme.unmixed
        unmixed = quantity(rates.reshape(-1, k, k), populations.reshape(-1, k))
        return self._stretched(found, unmixed.reshape(k, k, *now[0].shape), LOG)

    @cached_property
    def mixing(self) -> float:
        """The largest factor by which mixed states may put a main rate off."""
        rates = self.scheme.rates[0] * self._apart
        least = np.minimum(MAIN_LINK * rates.sum(axis=1), rates.max(axis=1))
        main = rates >= least[:, None]
        down, up = _changes(np.log(self.scheme.unmixed[1][:, :, main] / rates[main]))
        return float(np.exp(np.maximum(-down, up).max()))

    @property
    def is_mixed(self) -> bool:
        return self.mixing > MIXED_FACTOR

    def _stretched(self, found: Bounds, unmixed: Floats, scale: Scale) -> Bounds:
        """By as much as the values for ``Scheme.unmixed`` differ from the estimate."""
        with np.errstate(divide="ignore"):
            down, up = _changes(scale.to(unmixed) - scale.to(found.estimate))
            low, high = (
                scale.back(scale.to(found.low) + down),
                scale.back(scale.to(found.high) + up),
            )
        low, high = np.minimum(low, found.low), np.maximum(high, found.high)
        return found._replace(low=low, high=high, settled=found.settled & (not self.is_mixed))

    def _links(self) -> Bounds:
        """The rates off the diagonal. Unlike all the exits from a basin, one may truly be 0."""
        scheme, estimate = self.scheme, self.scheme.rates[0] * self._apart
        # Only the estimate is kept from being negative: the replicates must show all the noise.
        now, other = (
            scheme.flows(x) / x.populations[:, :, None] for x in (scheme.now, scheme.other)
        )
        now, other = now - now[0] + estimate, other - now[0] + estimate
        # The logarithm of a shifted rate has an interval that reaches 0 if noise could make it all.
        per_event = 1 / (scheme.exposure(scheme.populations[0]) * scheme.populations[0][:, None])
        shift = np.maximum(HALF_AN_EVENT * per_event, scheme.rule.error(now) - estimate / 2)
        shifted = (np.maximum(x + shift, shift / 2) for x in (now, other))
        found = scheme.rule.bounds(next(shifted), next(shifted), LOG)
        low, high = (
            np.minimum(found.low - shift, estimate),
            np.maximum(found.high - shift, estimate),
        )
        found = found._replace(estimate=estimate, low=low, high=high)
        found = self._stretched(found, scheme.unmixed[1], LINEAR).clipped(0.0, np.inf)

        steps = np.minimum.outer(self.exits, self.entries)
        valid = np.where(scheme.links, scheme.rates, 1)
        events = scheme.rule.bounds(valid, valid, LOG, 1.0, steps, side=-1).events
        is_empty = ~scheme.links | scheme.has_no_flow
        high = np.where(is_empty, np.maximum(found.high, UNSEEN_EVENTS * per_event), found.high)
        is_unseen = is_empty | (steps == 0) | (events == 0)
        return found._replace(high=high, events=events).opened(is_unseen, False, 0.0, np.inf)

    @cached_property
    def _exit_rates(self) -> Bounds:
        found = self.of(lambda rates, _: -np.einsum("rii->ri", rates), self.exits, side=-1)
        return found.opened(self.exits == 0, False, 0.0, np.inf)


def solve_scheme(rates: Floats, free: Bools, ends: Floats, reward: float) -> Floats:
    """For each rate matrix K, u with K u = -reward in the free basins, and u = ends elsewhere."""
    found = np.tile(ends, (len(rates), 1))
    sides = -reward - rates[:, free][:, :, ~free] @ ends[~free]
    # The trace of a leak keeps the matrix regular where rounding loses the way out of a sink.
    among = rates[:, free][:, :, free] * (1 + 1e-14 * np.eye(free.sum()))
    found[:, free] = np.linalg.solve(among, sides[..., None])[..., 0]
    return found


def passage_times(rates: Floats, target: Bools) -> Floats:
    """For each rate matrix, the mean first-passage time from each basin to some."""
    return solve_scheme(rates, ~target, np.zeros(len(target)), 1.0)


def _changes(changes: Floats) -> tuple[Floats, Floats]:
    """Their least and greatest sum over the pairs of basins, with one of (a, b) and (b, a) each."""
    pairs = np.stack([changes, changes.swapaxes(0, 1)])
    down, up = pairs.min(axis=0).clip(max=0), pairs.max(axis=0).clip(min=0)
    return down.sum(axis=(0, 1)) / 2, up.sum(axis=(0, 1)) / 2
