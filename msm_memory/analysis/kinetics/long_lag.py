"""The timescales of the underlying dynamics, as users get them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from msm_memory.analysis.kinetics.estimates import LongLagEstimate
from msm_memory.support.arrays import Bools, Floats
from msm_memory.support.constants import FEW_CROSSINGS, FEW_EVENTS
from msm_memory.support.exports import public


@public
@dataclass(frozen=True, eq=False)
class LongLagTimescales:
    """The slow timescales of the dynamics itself, which implied timescales approach at long lags.

    They do not depend on the lag of the fit. All times are in frames, slowest process first. There
    are three, or ``n_timescales`` if that is more, but always fewer than the states.

    Attributes
    ----------
    estimate : ndarray
        The timescales to quote. Where not converged, a lower bound: 0 if nothing can be said.
    low, high : ndarray
        A 95% interval that allows for the choice of lag. Where not converged, ``high`` is infinite.
    converged : ndarray of bool
        Whether the timescale has an estimate and an interval. It has only a bound if the data show
        the process in one direction, or if it keeps rising with the lag.
    reach : ndarray
        The longest time at which the data still show each process. Memory that lasts longer, or a
        slower process that hardly changes the states, cannot be seen.
    events : ndarray or None
        The number of independent events that would leave the same uncertainty: 0 for a process that
        is seen in one direction, and NaN for one that is too faint. None on a result saved before
        they were counted.
    """

    estimate: Floats
    low: Floats
    high: Floats
    converged: Bools
    reach: Floats
    events: Floats | None = None
    # For the package's own use: the processes that lie in states which a model has dropped.
    left_out: Bools | None = None

    @property
    def is_known(self) -> Bools:
        """For the package's own use: converged, on enough events to judge a model by."""
        if self.events is None:
            return self.converged
        return self.converged & ~(self.events < FEW_CROSSINGS)

    def entry(self, k: int, dt: float | None, time_unit: str | None = None) -> LongLagEstimate:
        """For the package's own use: one timescale, marked by the same rule as any other value."""
        events = np.inf if self.events is None else self.events[k]
        ends, settled = (self.estimate[k], self.low[k], self.high[k]), bool(self.converged[k])
        converged = settled and not events < FEW_EVENTS
        printing: dict[str, Any] = {"unit": "time", "dt": dt, "time_unit": time_unit}
        return LongLagEstimate(*ends, converged, settled, events, **printing)

    def in_model(self) -> "LongLagTimescales":
        """For the package's own use: without those, and so numbered like the model's own."""
        if self.left_out is None:
            return self
        arrays = self.estimate, self.low, self.high, self.converged, self.reach, self.events
        return LongLagTimescales(*(np.asarray(array)[~self.left_out] for array in arrays))

    def shortfall(self, timescales: Floats, tolerance: float, high: Floats | None = None) -> Floats:
        """For the package's own use: the factor by which a model's timescales are too fast.

        Parameters
        ----------
        timescales : ndarray
            The model's, in frames, slowest first.
        tolerance : float
            The fraction by which one may fall short without counting.
        high : ndarray, optional
            The upper ends of their intervals. One that reaches the long-lag timescale may fall
            short by noise alone.

        Returns
        -------
        ndarray
            One factor for each; NaN unless it is surely too fast.
        """
        if self.left_out is not None:
            return self.in_model().shortfall(timescales, tolerance, high)
        k = min(len(timescales), len(self.low))
        own = np.maximum(timescales[:k], 1e-300)
        surely = (own < self.low[:k]) & (own * (1 + tolerance) < self.estimate[:k])
        if high is not None:
            surely &= high[:k] < self.estimate[:k]
        factors = np.full(len(timescales), np.nan)
        factors[:k][surely] = (self.estimate[:k] / own)[surely]
        return factors
