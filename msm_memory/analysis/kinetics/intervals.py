"""From the replicates of a quantity to its 95% interval.

Replicates are posterior samples, or the jackknife's values without each block. In both cases the
interval is stretched on one side by the change that the quantity shows with the lag.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from msm_memory.analysis.kinetics.estimates import Bounds
from msm_memory.analysis.kinetics.windows import T_95, standard_error
from msm_memory.support.arrays import Bools, Floats

# A relative change with the lag that never keeps a value from counting as settled.
NEGLIGIBLE_DRIFT = 0.05
# A larger change does, if it exceeds so many of its own jackknife errors. Noise alone does that
# once in a hundred times.
DRIFTED = 2.7
# On a log scale, the error of half an event. A larger one only shows that the jackknife has failed.
LARGEST_ERROR = 1.5
# A quantity has no limit if it moves by this factor when the way back out of a sink is closed.
UNBOUNDED = 1e4
# n events each way leave an error of sqrt(2 / n) in the logit of a population.
BOTH_WAYS = np.sqrt(2)


class Scale(NamedTuple):
    """One on which errors are near normal: the map to it, its inverse, and its derivative."""

    to: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]


LOG = Scale(np.log, np.exp, np.reciprocal)
LOGIT = Scale(logit, expit, lambda p: 1 / (p * (1 - p)))
LINEAR = Scale(np.asarray, np.asarray, np.ones_like)


class Spread(NamedTuple):
    """On a scale: the ends of the interval that noise alone gives, and the change still to come."""

    low: Floats
    high: Floats
    drift: Floats
    is_within_noise: Bools


class IntervalRule:
    """``now`` and ``other`` are replicates at the chosen lag and at another, the estimate first."""

    def error(self, now: Floats) -> Floats:
        """The standard error."""
        raise NotImplementedError

    def _spread(self, now: Floats, other: Floats, scale: Scale, unit: Floats | float) -> Spread:
        raise NotImplementedError

    def log(self, replicates: Floats) -> Floats:
        """Those of the logarithm."""
        return np.log(np.maximum(replicates, 1e-300))

    def _limits(self, now: Floats) -> Floats:
        """The values with no way back out of each sink."""
        return now[:0]

    def bounds(
        self,
        now: Floats,
        other: Floats,
        scale: Scale,
        unit: Floats | float = 1.0,
        most_events: Floats | float = np.inf,
        side: int | None = None,
    ) -> Bounds:
        """One event would leave an error of ``unit`` on the scale, and n events 1 / sqrt(n) of it.

        The interval spans the limits of no way back out of each sink. With a ``side`` of 1 or -1,
        those only decide whether its upper or its lower end is open, and with 0 they are ignored.
        """
        with np.errstate(all="ignore"):
            centre, limits = scale.to(now[0]), scale.to(self._limits(now))
            if side is not None:
                limits = np.where(side * (limits - centre) > np.log(UNBOUNDED), limits, centre)
            low, high, drift, is_within_noise = self._spread(now, other, scale, unit)
            events = np.fmin((2 * 1.96 * unit / (high - low)) ** 2, most_events)
            drift = np.nan_to_num(drift, posinf=0, neginf=0)
            low = np.fmin.reduce([low + np.minimum(drift, 0), centre, *limits])
            high = np.fmax.reduce([high + np.maximum(drift, 0), centre, *limits])
            settled = is_within_noise | (np.abs(drift) <= unit * NEGLIGIBLE_DRIFT)
            low, high = np.fmin(scale.back(low), now[0]), np.fmax(scale.back(high), now[0])
            found = Bounds(now[0], low, high, settled, np.maximum(events, 1e-3))
            is_open = (np.any(x * (limits - centre) > np.log(UNBOUNDED), axis=0) for x in (-1, 1))
            return found.opened(*is_open, *scale.back(np.array([-np.inf, np.inf])))


@dataclass(frozen=True)
class Credible(IntervalRule):
    """The central 95% of the posterior samples. See ``Choice`` for ``reach`` and ``is_level``.

    They are moved so that their median is the estimate. On sparse counts, the noise of a sample
    closes some routes, which makes its passages up to a tenth slower than the estimate's.
    """

    n_samples: int
    reach: float
    is_level: bool

    def error(self, now: Floats) -> Floats:
        return now[1 : 1 + self.n_samples].std(axis=0)

    def _spread(self, now: Floats, other: Floats, scale: Scale, unit: Floats | float) -> Spread:
        samples = now[1 : 1 + self.n_samples]
        low, median, high = scale.to(np.quantile(samples, [0.025, 0.5, 0.975], 0, method="weibull"))
        offset = np.nan_to_num(scale.to(now[0]) - median, posinf=0, neginf=0)
        low, high = low + offset, high + offset
        drift = self.reach * (scale.to(other[0]) - scale.to(now[0]))
        return Spread(low, high, drift, self.is_level & ~(np.abs(drift) > (high - low) / 2))

    def _limits(self, now: Floats) -> Floats:
        return now[1 + self.n_samples :]


class Jackknife(IntervalRule):
    """Normal errors on the scale. The other replicates are those at half the wait."""

    def error(self, now: Floats) -> Floats:
        return standard_error(now[1:])

    def log(self, replicates: Floats) -> Floats:
        """Linearised, as one replicate may lack a set."""
        return np.log(replicates[0]) + replicates / replicates[0] - 1

    def _spread(self, now: Floats, other: Floats, scale: Scale, unit: Floats | float) -> Spread:
        centre, slope = scale.to(now[0]), scale.slope(now[0])
        error = np.fmin(slope * self.error(now), unit * LARGEST_ERROR)
        drift = centre - scale.to(other[0])
        noise = self.error(slope * now - scale.slope(other[0]) * other)
        is_within_noise = ~(np.abs(drift) > DRIFTED * noise)
        return Spread(centre - T_95 * error, centre + T_95 * error, drift, is_within_noise)


def wilson(share: Any, trials: Any) -> tuple[Floats, Floats]:
    """Wilson's 95% interval for a binomial share. Unlike resampling, it has a width at 0 and 1."""
    weight = T_95**2 / (trials + 1e-9)
    centre = (share + weight / 2) / (1 + weight)
    half = np.sqrt(weight * (share * (1 - share) + weight / 4)) / (1 + weight)
    return centre - half, centre + half
