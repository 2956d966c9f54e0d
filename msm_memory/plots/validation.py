"""The rate matrix of the basins against the data, and the main numbers against their amount."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from msm_memory.analysis.kinetics.estimates import LongLagEstimate
from msm_memory.analysis.kinetics.scheme_checks import SchemeChecks
from msm_memory.analysis.kinetics.subsets import Part
from msm_memory.analysis.kinetics.validation import ChapmanKolmogorov, survival
from msm_memory.models.intervals import Interval
from msm_memory.plots.estimates import basin_colour, error_bars
from msm_memory.plots.relaxation import draw_stays, plot_chapman_kolmogorov
from msm_memory.plots.style import BLUE, GREY, label, log_limits, make_room_above, say, time_axis
from msm_memory.support.units import Clock


def plot_basin_decay(checks: SchemeChecks, basin: int, name: str, clock: Clock, ax: Axes) -> None:
    """The Chapman-Kolmogorov test of one basin, with its tolerance as a band."""
    own = (..., slice(basin, basin + 1), slice(basin, basin + 1))
    (observed, samples), expected = checks.observed, checks.predicted[own]
    predicted = {"rate matrix": Interval(expected[None])}
    # The figure takes the unit that it is given as its frame.
    unit, scale = clock.fitted_to(np.median(checks.times))
    times = scale * checks.times
    test = ChapmanKolmogorov(
        [[name]], times, None, observed[own], Interval(samples[own]), predicted
    )
    plot_chapman_kolmogorov(test, [ax])
    band = (np.clip(expected.ravel() + x * checks.tolerances[basin], 0, 1) for x in (-1, 1))
    ax.fill_between(times, *band, color=BLUE, alpha=0.15, linewidth=0)
    ax.set(title=f"Basin {label(name)}", xlabel=f"time ({unit})")


def plot_basin_stays(checks: SchemeChecks, basin: int, name: str, clock: Clock, ax: Axes) -> None:
    """The stays in one basin, beside the exponential of its lifetime."""
    spacing, lifetime = checks.spacing(basin), -1 / checks.rates[basin, basin]
    lengths, ended = checks.stays(basin)
    title = f"Stays in basin {label(name, 14)}"
    if not len(lengths):
        say(ax, "no stay is seen to begin")
        ax.set(title=title, xticks=[])
        return
    observed = survival(lengths, ended)
    frames = spacing * np.arange(max(len(observed), 2))
    times = frames * time_axis(ax.xaxis, "time", clock, frames[-1])
    ax.plot(times, np.exp(-frames / lifetime), color=BLUE, label="rate matrix")
    draw_stays(ax, times, observed, title)


def plot_against_data(
    parts: dict[str, Part], places: range, quoted: list[LongLagEstimate], title: str, ax: Axes
) -> None:
    """Some ``places`` of ``Part.values``, from each part of the data, and then as quoted."""
    unit, scale = quoted[0].shown_unit()
    values, errors = (np.array([part[k][places] for part in parts.values()]) for k in (0, 1))
    values = scale * np.where(values > 0, values, np.nan)
    whole = scale * np.array([[x.estimate, x.low, x.high] for x in quoted])
    log_limits(ax, np.r_[whole[:, 0], values.ravel()], whole[:, 1:])
    # The growing parts are joined, up to the whole; the run left out stands apart.
    n_first = sum(name.endswith("%") for name in parts)
    x = np.r_[:n_first, n_first + 1 : len(parts) + 1]
    for k, own in enumerate(quoted):
        shift, colour = 0.08 * (k - (len(quoted) - 1) / 2), basin_colour(k)
        factors = np.exp(1.96 * np.minimum(errors[:, k], 10))
        style: dict[str, Any] = {"color": colour, "linewidth": 1.2}
        ax.plot(np.arange(n_first + 1) + shift, [*values[:n_first, k], whole[k, 0]], **style)
        ax.plot(x + shift, values[:, k], ".", label=label(own.name), **style)
        highs = np.minimum(values[:, k] * factors, np.inf if unit else 1)
        ax.vlines(x + shift, values[:, k] / factors, highs, alpha=0.35, **style)
        error_bars(ax, n_first + shift, own, scale, colour)
    if len(parts) > n_first:
        ax.axvline(n_first + 0.5, color=GREY, linewidth=0.6)
    names = list(parts)
    ax.set_xticks(range(len(parts) + 1), [*names[:n_first], "all", *names[n_first:]], fontsize=8)
    ax.set(xlim=(-0.5, len(parts) + 0.5), xlabel="share of the data", ylabel=unit, title=title)
    if len(quoted) > 1:
        make_room_above(ax, 0.09 * -(-len(quoted) // 3))
        ax.legend(loc="upper left", ncols=3, fontsize=8, columnspacing=0.6, handletextpad=0.1)
