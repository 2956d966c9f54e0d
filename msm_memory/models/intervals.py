"""Summaries of posterior draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msm_memory.support.arrays import Floats
from msm_memory.support.exports import public

HUGE = 1e300  # stands for an infinite timescale, between which quantiles cannot interpolate


@public
@dataclass(frozen=True, eq=False, repr=False)
class Interval:
    """Draws of a quantity, with their median and equal-tailed 95% interval.

    All three are NaN where there are no draws or the quantity does not exist.

    Attributes
    ----------
    samples : ndarray
        The draws, along the first axis.

    Examples
    --------
    >>> import numpy as np
    >>> Interval(np.arange(1.0, 200.0))
    Interval(median=100., low=5., high=195.)
    """

    samples: Floats

    @cached_property
    def _quantiles(self) -> Floats:
        if len(self.samples) == 0:
            return np.full((3, *self.samples.shape[1:]), np.nan)
        # This rule leaves 2.5% outside on each side in expectation, however few the draws.
        found = np.quantile(
            np.minimum(self.samples, HUGE), [0.5, 0.025, 0.975], 0, method="weibull"
        )
        return np.where(found > 1e-10 * HUGE, np.inf, found)

    @property
    def median(self) -> Floats:
        """The median of the draws."""
        return self._quantiles[0]

    @property
    def low(self) -> Floats:
        """The 2.5% quantile."""
        return self._quantiles[1]

    @property
    def high(self) -> Floats:
        """The 97.5% quantile."""
        return self._quantiles[2]

    def __reduce__(self) -> tuple[type, tuple[Floats]]:
        return type(self), (self.samples,)

    def __repr__(self) -> str:
        with np.printoptions(precision=4, threshold=12):
            parts = (np.array2string(np.asarray(x)) for x in self._quantiles)
            return "Interval(median={}, low={}, high={})".format(*parts)
