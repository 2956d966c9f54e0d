"""What memory does to the kinetics."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from msm_memory.analysis.kinetics.validation import (
    MOST_DRAWS,
    ChapmanKolmogorov,
    observed_dwell_survival,
)
from msm_memory.counting.labels import places_of
from msm_memory.models.intervals import Interval
from msm_memory.plots.style import (
    label,
    line_style,
    new_axes,
    panels,
    plain,
    plain_log_ticks,
    say,
    time_axis,
)
from msm_memory.results.memory_test import MemoryTestResult
from msm_memory.results.render.ranking import ranked_places
from msm_memory.support.arrays import Floats
from msm_memory.support.errors import InputError, whole_number
from msm_memory.support.units import Clock

TITLE_WIDTH = 18  # characters of names, in a panel that shares its row with two others


def _band(ax: Axes, x: Any, interval: Interval, number: int, name: str) -> None:
    style: dict[str, Any] = line_style(number) | {"marker": None}
    ax.plot(x, interval.median, label=name, **style)
    ax.fill_between(x, interval.low, interval.high, color=style["color"], alpha=0.15, linewidth=0)


def plot_posterior(
    result: MemoryTestResult, quantity: str = "timescale", which: Any = None, ax: Axes | None = None
) -> Axes:
    """Histograms of the posterior draws of one quantity, a line for each model.

    The outer 0.5% of each model's draws lie outside the axis.

    Parameters
    ----------
    result : MemoryTestResult
        It must have posterior draws.
    quantity : {"timescale", "eigenvalue", "stationary"}, default "timescale"
    which : int or state, optional
        The process, counted from 1, or for "stationary" the state. By default the slowest process
        or the likeliest state.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from msm_memory import analyze, paper, plots
    >>> result = analyze(paper.alanine_trajectory(), dt="2ps", n_samples=20, random_state=0)
    >>> plots.plot_posterior(result, "stationary", 0).get_title()
    'State 0'
    """
    first, clock = result.models["first"], Clock(result.dt)
    first.ensemble.require_draws()
    if quantity == "stationary":
        likeliest = int(np.argmax(first.stationary_samples.mean(axis=0)))
        k = likeliest if which is None else places_of(which, first.states)[0]
        draws = {name: model.stationary_samples[:, k] for name, model in result.models.items()}
        title, unit = f"State {label(result.states[k])}", "stationary probability"
    elif quantity in ("timescale", "eigenvalue"):
        k = (
            whole_number(
                "which", 1 if which is None else which, 1, first.timescale_samples.shape[1]
            )
            - 1
        )
        draws = {name: model.timescale_samples[:, k] for name, model in result.models.items()}
        title, unit = f"Process {k + 1}", "size of the eigenvalue"
        if quantity == "eigenvalue":
            with np.errstate(divide="ignore"):
                draws = {name: np.exp(-result.lagtime / x) for name, x in draws.items()}
        else:
            medians = [float(Interval(x).median) for x in draws.values()]
            name, scale = clock.fitted_to(max(filter(np.isfinite, medians), default=0))
            draws, unit = {key: scale * x for key, x in draws.items()}, f"timescale ({name})"
    else:
        raise InputError(
            f'quantity must be "timescale", "eigenvalue" or "stationary", not {quantity!r}'
        )
    ax = new_axes(ax)
    ax.set(title=title, xlabel=unit, ylabel="share of the draws")
    ends = [
        np.quantile(x[np.isfinite(x)], [0.005, 0.995])
        for x in draws.values()
        if np.isfinite(x).any()
    ]
    if not ends:
        say(ax, "unresolved")
        ax.set_xticks([])
        return ax
    low, high = np.min(ends), np.max(ends)
    bins = int(np.clip(len(first.stationary_samples) // 20, 8, 40))
    logarithmic = quantity == "timescale" and high > 10 * low > 0
    edges = (np.geomspace if logarithmic else np.linspace)(low, high + 1e-9, 1 + bins)
    for number, (name, values) in enumerate(draws.items()):
        style = line_style(number)
        if not np.isnan(values).all():
            shares = np.histogram(values[np.isfinite(values)], edges)[0] / len(values)
            ax.stairs(
                shares,
                edges,
                label=name,
                color=style["color"],
                linestyle=style["linestyle"],
                linewidth=1.6,
            )
    if logarithmic:
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis)
    else:
        ax.xaxis.set_major_formatter(plain)
        ax.locator_params(axis="x", nbins=4)
    ax.legend(fontsize="x-small")
    return ax


def plot_chapman_kolmogorov(test: ChapmanKolmogorov, axes: Any = None) -> list[Axes]:
    """The probability of being in the same set later: data and models, with 95% intervals.

    Parameters
    ----------
    test : ChapmanKolmogorov
        From ``MemoryTestResult.chapman_kolmogorov``.
    axes : list of Axes, optional
        One for each set. By default, those of a new figure.

    Returns
    -------
    list of Axes

    Examples
    --------
    >>> from msm_memory import analyze, paper, plots
    >>> dtraj = paper.alanine_trajectory()
    >>> result = analyze(dtraj, dt="2ps", n_samples=20, random_state=0)
    >>> axes = plots.plot_chapman_kolmogorov(result.chapman_kolmogorov(dtraj))
    >>> axes[0].get_ylabel()
    'probability of being there'
    """
    clock, drawn = Clock(test.dt), panels(len(test.sets), axes)
    data = test.observed_interval
    for k, ax in enumerate(drawn):
        times = test.times * time_axis(ax.xaxis, "time", clock, np.median(test.times))
        for number, (name, interval) in enumerate(test.predicted.items()):
            _band(ax, times, Interval(interval.samples[:, :, k, k]), number, name)
        ax.plot(times, test.observed[:, k, k], "o", color="black", markersize=4, label="data")
        ax.vlines(times, data.low[:, k, k], data.high[:, k, k], color="black", linewidth=1)
        ax.set_title(_set_title(k, test.sets[k]), fontsize=10 if len(test.sets[k]) > 1 else None)
        ax.set_ylabel("probability of being there")
        ax.yaxis.set_major_formatter(plain)
        if times[-1] > 20 * times[0]:
            ax.set_xscale("log")
            plain_log_ticks(ax.xaxis)
    drawn[0].legend(fontsize="x-small")
    return drawn


def _set_title(k: int, states: list[Any]) -> str:
    """As many of its states as fit on a line."""
    if len(states) == 1:
        return f"State {label(states[0])}"
    names = [label(state, 12) for state in states]
    n = int(np.count_nonzero(np.cumsum([len(name) + 2 for name in names]) <= TITLE_WIDTH))
    more = f" and {len(names) - n:,} more" if n < len(names) else ""
    return f"Set {k + 1}: states\n{', '.join(names[:n])}{more}"


def plot_dwell_times(
    result: MemoryTestResult, state: Any = None, dtrajs: Any = None, ax: Axes | None = None
) -> Axes:
    """The share of stays in a state that last longer than a time, by model and in the data.

    Without memory, one state's curve is a straight line. Bands are 95% intervals.

    Parameters
    ----------
    result : MemoryTestResult
    state : state or list of states, optional
        By default the state with the most memory.
    dtrajs : array or list of arrays, optional
        Trajectories whose stays to draw beside the models'.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from msm_memory import analyze, paper, plots
    >>> dtraj = paper.alanine_trajectory()
    >>> result = analyze(dtraj, dt="2ps", n_samples=20, random_state=0)
    >>> plots.plot_dwell_times(result, 1, dtraj).get_title()
    'Stays in state 1'
    """
    state = result.states[ranked_places(result)[0]].item() if state is None else state
    clock, longest = Clock(result.dt), 3
    for model in result.models.values():
        left = 1 - np.cumsum(model.point_estimate.dwell_time_distribution(state, 5000))
        longest = max(longest, int(np.count_nonzero(left > 0.01)) + 1)
    ax, frames = new_axes(ax), result.lagtime * np.arange(longest + 1)
    times = frames * time_axis(ax.xaxis, "time", clock, frames[-1])
    for number, (name, model) in enumerate(result.models.items()):
        chains = model.ensemble.some_chains(min(MOST_DRAWS, 20 + 50_000 // longest))
        ended = [
            np.cumsum(np.r_[0, chain.dwell_time_distribution(state, longest)]) for chain in chains
        ]
        _band(ax, times, Interval(np.clip(1 - np.array(ended), 1e-12, 1)), number, name)
    first = result.models["first"].ensemble
    observed = np.zeros(0) if dtrajs is None else observed_dwell_survival(first, dtrajs, state)
    name = f"state {label(state, 14)}" if np.isscalar(state) else f"{len(state)} states"
    draw_stays(ax, times, observed[: longest + 1], f"Stays in {name}")
    return ax


def draw_stays(ax: Axes, times: Any, observed: Floats, title: str) -> None:
    """The data's share of stays that last longer than each time."""
    if len(shown := np.flatnonzero(observed > 0)[:: 1 + len(times) // 31]):
        ax.plot(times[shown], observed[shown], "o", color="black", markersize=3, label="data")
    ax.set(yscale="log", ylim=(3e-3, 1.2), ylabel="share of stays that last longer", title=title)
    plain_log_ticks(ax.yaxis)
    ax.locator_params(axis="x", nbins=5)
    ax.legend(fontsize="x-small")
