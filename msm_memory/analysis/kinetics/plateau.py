"""Reading a timescale off its curve against the lag: where the two-time rate levels off."""

from typing import NamedTuple

import numpy as np

from msm_memory.analysis.kinetics.two_time import RatioCurves
from msm_memory.analysis.kinetics.windows import T_95, standard_error
from msm_memory.support.arrays import Bools, Floats, Ints
from msm_memory.support.constants import FEW_CROSSINGS

# A rate is usable if its ratio of correlations is this many standard errors above 0, so that its
# logarithm is nearly normal, and if its own relative error is below the second value.
CLEAR_RATIO, ROUGHEST_RATE = 3.0, 0.5
# A lag is off the plateau if a longer one finds the process slower by so many standard errors.
# That grows by the second value for each doubling between them, as there are more chances to err.
MOVED, MOVED_PER_DOUBLING = 2.3, 0.25
# Lumping can only make timescales rise, so a fall must be clearer by this much.
FALL_MARGIN = 1.0
# A smaller relative change never counts, so that ample data do not chase it to noisy lags.
NEGLIGIBLE_CHANGE = 0.02
# Standard errors from which the curve has risen at all since the shortest lag. It is low, because
# missing a rise in short runs gives a wrong answer, and suspecting one only a wider interval.
RISEN = 2.0
# Flattening is the time that a rise took, over the time that half of it took: 2 for a straight
# line. A curve must exceed that by this factor times the share of the timescale that the half took,
# as a rise that is nearly as slow as the process itself tends to go on.
FLATTENING_MARGIN = 7.0
# A risen curve is read later still, until it has flattened this much or its relative error is this
# large. On short runs with poor borders, that takes a sixth off the error.
FLAT, NOISY = 8.0, 0.2
# The interval's upper end allows for this share of the rise over the last doubling to continue.
# A curve that nears its limit as 1 / lag, as a broad spectrum makes it, has just that much to go.
FURTHER_RISE = 1.0
# Converged needs a relative error below this, which is that of about ten crossings,
ROUGHEST_CONVERGED = 0.3
# and times up to at least this share of the timescale. Any curve looks level over less.
SHORTEST_REACH = 0.1
# Standard errors in a lower bound. It is the best of all lags, so it takes more than 2.
LOWER_BOUND = 2.5


class Reading(NamedTuple):
    """In frames. Without a plateau, ``low`` is a lower bound, and ``high`` and ``lag`` infinite.

    ``column`` is its place among the ratio curves, or -1 if it was not read from those.
    """

    timescale: float
    low: float
    high: float
    reach: float
    lag: float
    column: int
    events: float

    def contradicts(self, timescale: float) -> bool:
        """Whether a timescale is surely too fast. A jackknife on few events shows nothing."""
        return bool(self.events >= FEW_CROSSINGS and self.low > timescale)


class RateCurve:
    """One process's rate against the lag."""

    def __init__(self, curves: RatioCurves, process: int) -> None:
        self._column, seen = process, np.isfinite(curves.ratios[:, process])
        self._lags, self._gaps = curves.lags[seen], curves.gaps[seen]
        ratios, replicates = curves.ratios[seen, process], curves.replicates[:, seen, process]
        with np.errstate(divide="ignore", invalid="ignore"):
            self._rates = -np.log(ratios) / self._gaps
            others = -np.log(replicates) / self._gaps
            self._errors = standard_error(others)
            # At [i, j]: by how many standard errors the ratio at lag j exceeds what the rate at lag
            # i predicts. Ratios stay normal when they sink into the noise, and rates do not.
            excess = ratios - np.exp(-self._rates[:, None] * self._gaps)
            noise = standard_error(replicates[:, None] - np.exp(-others[:, :, None] * self._gaps))
            change = np.abs(self._rates / self._rates[:, None] - 1)
            counts = (self._lags > self._lags[:, None]) & (change > NEGLIGIBLE_CHANGE)
            self._scores = np.where(counts, excess / noise, 0.0)
        self._clear = (ratios > CLEAR_RATIO * standard_error(replicates)) & (self._rates > 0)

    def points(self) -> tuple[Ints, Floats, Floats]:
        """The lags at which the process is clear of noise, and its timescale and error there."""
        rates, errors = self._rates[self._clear], self._errors[self._clear]
        return self._lags[self._clear], 1 / rates, errors / rates**2

    def read(self) -> Reading:
        reach = float((self._lags + self._gaps)[self._clear].max(initial=0))
        usable = np.flatnonzero(self._clear & (self._errors < ROUGHEST_RATE * self._rates))
        doublings = np.log2(np.maximum(self._lags / self._lags[:, None], 1))
        needed = MOVED + MOVED_PER_DOUBLING * doublings
        rises = np.sum(self._scores > needed, axis=1) > 0
        falls = np.sum(-self._scores > needed + FALL_MARGIN, axis=1) > 0
        place = self._plateau(usable, (rises | falls)[usable])
        if place is not None:
            rates = self._rates[usable]
            timescale, error = 1 / rates[place], self._errors[usable[place]] / rates[place]
            if error < ROUGHEST_CONVERGED and reach >= SHORTEST_REACH * timescale:
                # Two places on the grid of lags are one doubling.
                lately = max(np.log(rates[max(place - 2, 0)] / rates[place]), 0.0)
                half = T_95 * error + NEGLIGIBLE_CHANGE / 2
                further = FURTHER_RISE * lately if rises[usable[0]] else 0.0
                low, high = timescale / np.exp(half), timescale * np.exp(half + further)
                lag = self._lags[usable[place]]
                return Reading(timescale, low, high, reach, lag, self._column, error**-2)
        bound, timescale, events = self._lower_bound(self._clear & ~falls)
        return Reading(timescale, bound, np.inf, reach, np.inf, self._column, events)

    def _plateau(self, usable: Ints, moves: Bools) -> int | None:
        """The place among the usable lags at which to read the rate, if they reach a plateau."""
        if moves.all():
            return None
        rates, middles = self._rates[usable], (self._lags + self._gaps / 2)[usable]
        has_risen = (self._scores[usable[0]] > RISEN).any()
        # Near the end of short runs the gap shrinks, and little of the data is left.
        is_noisy = (self._errors > NOISY * self._rates) | (self._gaps < 0.9 * self._lags)
        found = None
        # The first level lag may still hold a bias as large as its noise, so take a later one.
        start = int(np.argmin(moves)) + 1 if moves[0] or len(usable) > 1 else 0
        for place in range(start, len(usable)):
            if not has_risen or rates[place] >= rates[0]:
                return place if found is None else found
            if found is not None and is_noisy[usable[place]]:
                break
            halfway = np.sqrt(rates[0] * rates[place])
            after = int(np.argmax(rates <= halfway))
            around = [after, after - 1]
            half_time = np.interp(halfway, rates[around], middles[around])
            flattening = (middles[place] - middles[0]) / (half_time - middles[0])
            if found is not None or flattening >= 2 + FLATTENING_MARGIN * half_time * rates[place]:
                found = place
            if found is not None and flattening >= FLAT:
                break
        return found

    def _lower_bound(self, lags: Bools) -> tuple[float, float, float]:
        """The best of the lags' bounds, and the timescale and its events at that lag.

        Every rate is too fast or right. Its square root is near normal, as for a count.
        """
        roots = np.sqrt(self._rates[lags])
        fastest = (roots + LOWER_BOUND * self._errors[lags] / (2 * roots)) ** 2
        # Where the ratio exp(-rate gap) is near the noise, it is the ratio that is normal.
        gaps = self._gaps[lags]
        with np.errstate(divide="ignore"):
            lowered = np.log(np.maximum(1 - LOWER_BOUND * gaps * self._errors[lags], 0.0))
        fastest = np.maximum(fastest, self._rates[lags] - lowered / gaps)
        if not np.isfinite(fastest).any():
            return 0.0, 0.0, np.nan
        best = np.nanargmin(fastest)
        rate, error = self._rates[lags][best], self._errors[lags][best]
        return (
            float(1 / fastest[best]),
            float(1 / rate),
            float((rate / max(error, 1e-9 * rate)) ** 2),
        )
