"""How long-lag estimates are drawn, so that a bound never looks like a measurement."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from msm_memory.analysis.kinetics.estimates import LongLagEstimate
from msm_memory.plots.style import BLUE, GREEN, ORANGE

KEY = (
    "Bars are 95% intervals. An open symbol has not converged, and an arrowhead marks an interval "
    "that goes on."
)
# In kT beyond the estimates. The interval of a state that was seen once can be far longer.
REACH = 3.0
# Okabe and Ito's colours, and then some of Tol's.
_COLOURS = [BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#999933", "#332288"]


def basin_colour(number: int) -> str:
    """The same in every figure. Basins also bear their numbers, so the colours may repeat."""
    return _COLOURS[number % len(_COLOURS)]


def error_bars(
    ax: Axes, x: Any, found: LongLagEstimate, scale: float = 1.0, colour: Any = "black"
) -> None:
    """On an axis upwards whose limits are set. An estimate that is only its bound gets no dot."""
    bottom, top = ax.get_ylim()
    estimate, low, high = (scale * np.ravel(y) for y in (found.estimate, found.low, found.high))
    x, converged = np.broadcast_to(x, estimate.shape), np.ravel(found.converged)
    size = 5 if len(x) < 40 else 3
    ends = np.clip([low, high], bottom, top)
    ax.vlines(x, *ends, color=colour, linewidth=size / 4, alpha=0.6)
    style: dict[str, Any] = {"color": colour, "markersize": size, "linestyle": "none"}
    # Arrowheads stand on the frame. A layout would stretch to an unclipped line with no points.
    style |= {"clip_on": False, "in_layout": False}
    ax.plot(x[low < bottom], ends[0][low < bottom], marker="v", alpha=0.6, **style)
    ax.plot(x[high > top], ends[1][high > top], marker="^", alpha=0.6, **style)
    is_seen = (bottom <= estimate) & (estimate <= top)
    is_bound = (np.ravel(found.events) == 0) | ((estimate == low) & np.isinf(high))
    for chosen, marker, face in (
        (converged, "o", colour),
        (~converged & ~is_bound, "o", "white"),
        (is_bound & ((estimate == low) | (estimate == high)), "_", colour),
    ):
        ax.plot(x[chosen & is_seen], estimate[chosen & is_seen], marker=marker, mfc=face, **style)


def linear_limits(ax: Axes, estimates: Any, ends: Any, reach: float) -> None:
    """An axis upwards that holds the estimates, and their intervals within ``reach`` of them."""
    estimates, ends = (np.ravel(y)[np.isfinite(np.ravel(y))] for y in (estimates, ends))
    ends = np.r_[estimates, np.clip(ends, estimates.min() - reach, estimates.max() + reach)]
    margin = 0.08 * np.ptp(ends) or 0.1 * reach
    ax.set_ylim(ends.min() - margin, ends.max() + margin)
