"""A long-lag quantity against the lag, and in two systems side by side."""

from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from msm_memory.analysis.kinetics.estimates import LongLagEstimate
from msm_memory.analysis.kinetics.waits import Curve
from msm_memory.analysis.kinetics.windows import T_95
from msm_memory.plots.estimates import REACH, basin_colour, error_bars, linear_limits
from msm_memory.plots.style import GREY, label, log_limits, make_room_above, plain, say, time_axis
from msm_memory.support.units import Clock

# The quoted values stand this many times right of the longest wait, or this share of the axis.
QUOTED_APART, QUOTED_SHARE = 2.4, 0.3
MOST_TICKS = 5  # as many numbers as fit under a panel
SHORT_NAME = 14  # characters, of which two fit side by side in a legend
LEGEND_ROW = 0.09  # of a panel's height


def plot_against_wait(quantity: str, curves: list[Curve], clock: Clock, ax: Axes) -> None:
    """Bars on the curves show the noise alone. The quoted values stand at the right."""
    unit, up = curves[0].quoted.shown_unit()
    waits = np.unique(np.concatenate([curve.waits for curve in curves]))
    across = time_axis(ax.xaxis, "lag", clock, np.sqrt(waits[0] * waits[-1]))
    quoted = up * np.array([[c.quoted.estimate, c.quoted.low, c.quoted.high] for c in curves])
    values = np.r_[quoted[:, 0], up * np.concatenate([curve.values for curve in curves])]
    is_log = curves[0].quoted.unit != "kT"
    columns = 2 if max(len(curve.name) for curve in curves) <= SHORT_NAME else 1
    if is_log:
        log_limits(ax, values, quoted[:, 1:])
        make_room_above(ax, LEGEND_ROW * -(-len(curves) // columns))
    else:
        linear_limits(ax, values, quoted[:, 1:], up * REACH)
    apart = max(QUOTED_APART, (waits[-1] / waits[0]) ** QUOTED_SHARE)
    right = across * waits[-1] * apart
    for k, (curve, shift) in enumerate(zip(curves, _shifts(len(curves)), strict=True)):
        x, y = across * np.array(curve.waits) * 1.4**shift, up * curve.values
        error, colour = up * T_95 * curve.errors, basin_colour(k)
        if is_log:
            y = np.where(y > 0, y, np.nan)
            factor = np.exp(np.minimum(error / y, 30))
        ends = (y / factor, y * factor) if is_log else (y - error, y + error)
        ax.plot(x, y, ".-", color=colour, label=label(curve.name, 26), linewidth=1.2)
        ax.vlines(x, *ends, color=colour, alpha=0.35, linewidth=1.2)
        error_bars(ax, right * apart ** (0.9 * shift), curve.quoted, up, colour)
    ax.set(xscale="log", xlim=(across * waits[0] / 1.4, right * apart**0.6))
    ticks = across * waits[:: -(-len(waits) // MOST_TICKS)]
    names = [plain(float(f"{x:.3g}")) for x in ticks]
    ax.set_xticks([*ticks, right], [*names, "quoted"], fontsize=8)
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.axvline(right / apart**0.6, color=GREY, linewidth=0.6)
    ax.set(ylabel=unit, title=quantity.capitalize())
    if is_log:
        compact = {"handlelength": 1.2, "columnspacing": 0.8, "framealpha": 1, "fontsize": 8}
        ax.legend(loc="upper left", ncols=columns, **compact)


def _shifts(n: int) -> np.ndarray:
    """Between -1/2 and 1/2, which keeps the bars of n series apart."""
    return (np.arange(n) - (n - 1) / 2) / (n + 1)


def plot_two_systems(first: LongLagEstimate, second: LongLagEstimate, ax: Axes) -> None:
    """The populations of the basins."""
    both, n = (first, second), len(first.estimate)
    log_limits(ax, [x.estimate for x in both], [[x.low, x.high] for x in both])
    make_room_above(ax, LEGEND_ROW)
    for k, name in enumerate(("first system", "second system")):
        error_bars(ax, np.arange(n) + 0.3 * k - 0.15, both[k], colour=basin_colour(k))
        ax.plot([], [], "o", color=basin_colour(k), markersize=4, label=name)
    ax.legend(loc="upper left", ncols=2, fontsize=8, columnspacing=0.5, handletextpad=0.1)
    ax.set_xticks(range(n), [label(name.removeprefix("basin "), 10) for name in first.labels or []])
    ax.set(xlim=(-0.6, n - 0.4), xlabel="basin", title="Populations")


def plot_changes(found: LongLagEstimate, names: Sequence[str], title: str, ax: Axes) -> None:
    """Differences of free energies around 0, or else ratios around 1."""
    unit, scale = found.shown_unit()
    estimates, ends = scale * found.estimate, scale * np.array([found.low, found.high])
    if found.unit == "kT":
        linear_limits(ax, np.r_[0, estimates], ends, scale * REACH)
        ax.set_ylabel(f"second less first ({unit})")
    else:
        log_limits(ax, np.r_[1, estimates], ends)
        ax.set_ylabel("second over first")
    ax.axhline(0 if found.unit == "kT" else 1, color=GREY, linewidth=0.8, linestyle="--")
    error_bars(ax, np.arange(len(names)), found, scale)
    ax.set_xticks(
        range(len(names)), [label(x, 24) for x in names], fontsize=8, rotation=90 * (len(names) > 4)
    )
    ax.set(xlim=(-0.6, len(names) - 0.4), title=title)
    if np.isnan(ends).all():
        say(ax, "the runs cannot tell")
