"""What memory does to the kinetics."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from msm_memory.counting.labels import places_of
from msm_memory.kinetics.validation import MOST_DRAWS, ChapmanKolmogorov, observed_dwell_survival
from msm_memory.models.intervals import Interval
from msm_memory.plots.style import label, line_style, new_axes, panels
from msm_memory.render.ranking import ranked_places
from msm_memory.results.memory_test import MemoryTestResult
from msm_memory.results.scan import LagScanResult
from msm_memory.support.errors import InputError, whole_number
from msm_memory.support.units import Clock


def _band(
    ax: Axes, x: Any, interval: Interval, number: int, name: str | None, marks: bool = False
) -> None:
    style = line_style(number)
    style["marker"] = style["marker"] if marks else None
    ax.plot(x, interval.median, label=name, markersize=4, **style)
    ax.fill_between(x, interval.low, interval.high, color=style["color"], alpha=0.15, linewidth=0)


def plot_timescales(scan: LagScanResult, axes: Any = None) -> list[Axes]:
    """Implied timescales against the lag with 95% intervals, one panel for each process."""
    clock, results = Clock(scan.dt), list(scan.results.values())
    lags = clock.scale * np.array(list(scan.results))
    n = min(scan.settings["n_timescales"], max(max(len(r.states) for r in results) - 1, 1))
    drawn = panels(n, axes)
    for k, ax in enumerate(drawn):
        shown = []
        for number, name in enumerate(results[0].models):
            models = [result.models[name] for result in results]
            columns = [
                m.timescale_samples if m.sampling else m.timescales()[0][None] for m in models
            ]
            interval = Interval(clock.scale * np.stack(columns, axis=1)[..., k])
            _band(ax, lags, interval, number, name, True)
            shown += [*interval.median, np.median(interval.low), np.median(interval.high)]
        if (limit := scan.long_lag_timescales) and k < len(limit.estimate) and limit.estimate[k]:
            ends = clock.scale * np.array([limit.estimate[k], limit.low[k], limit.high[k]])
            name = "long-lag limit" if limit.converged[k] else "long-lag limit: at least"
            ax.axhline(ends[0], color="black", linewidth=1, label=name)
            if limit.converged[k]:
                ax.axhspan(*ends[1:], color="black", alpha=0.1, linewidth=0)
            shown += list(ends)
        ax.set(
            xscale="log",
            xlabel=f"lag ({clock.unit})",
            ylabel=f"timescale ({clock.unit})",
            title=f"Process {k + 1}",
        )
        span = np.array(shown)
        span = span[np.isfinite(span) & (span > 0)]
        across = np.geomspace(lags[0], lags[-1], 100)
        ax.fill_between(across, 1e-9, across, color="0.88", zorder=0, label="faster than the lag")
        if len(span):
            ax.set(yscale="log", ylim=(span.min() / 1.2, 1.2 * span.max()))
            if span.max() < 20 * span.min():
                ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5, 7)))
            if span.max() < 3 * span.min():
                ax.yaxis.set_major_locator(ticker.MaxNLocator(5))
            ax.yaxis.set_major_formatter("{x:g}")
            ax.yaxis.set_minor_formatter(ticker.NullFormatter())
        marks = {
            "lag for first order": scan.first_order_lagtime,
            "lag with memory": scan.memory_lagtime,
        }
        for number, (name, lag) in enumerate(marks.items()):
            if lag is not None:
                ax.axvline(
                    clock.scale * lag,
                    color=line_style(2 * number)["color"],
                    linewidth=3 - 2 * number,
                    alpha=0.5,
                    label=name,
                )
        ax.set_xticks(ticks := lags[:: 1 + len(lags) // 7], [f"{lag:g}" for lag in ticks])
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    drawn[0].legend(fontsize="x-small")
    return drawn


def plot_posterior(
    result: MemoryTestResult, quantity: str = "timescale", which: Any = None, ax: Axes | None = None
) -> Axes:
    """Posterior histograms by model of a "timescale", "eigenvalue" or "stationary" probability.

    ``which`` is the process, counted from 1 (the default), or the state (by default the likeliest).
    The outer 0.5% of each model's draws lie outside the axis.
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
        draws = {
            name: clock.scale * model.timescale_samples[:, k]
            for name, model in result.models.items()
        }
        title, unit = f"Process {k + 1}", f"timescale ({clock.unit})"
        if quantity == "eigenvalue":
            with np.errstate(divide="ignore"):
                draws = {
                    name: np.exp(-clock.scale * result.lagtime / x) for name, x in draws.items()
                }
            unit = "size of the eigenvalue"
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
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    else:
        ax.locator_params(axis="x", nbins=4)
    ax.legend(fontsize="x-small")
    return ax


def plot_chapman_kolmogorov(test: ChapmanKolmogorov, axes: Any = None) -> list[Axes]:
    """The probability of being in the same set later: data and models, with 95% intervals."""
    clock, drawn = Clock(test.dt), panels(len(test.sets), axes)
    times, data = clock.scale * test.times, test.observed_interval
    for k, ax in enumerate(drawn):
        for number, (name, interval) in enumerate(test.predicted.items()):
            _band(ax, times, Interval(interval.samples[:, :, k, k]), number, name)
        ax.plot(times, test.observed[:, k, k], "o", color="black", markersize=4, label="data")
        ax.vlines(times, data.low[:, k, k], data.high[:, k, k], color="black", linewidth=1)
        states = test.sets[k]
        title = (
            f"State {label(states[0])}"
            if len(states) == 1
            else f"Set {k + 1} ({len(states)} states)"
        )
        ax.set(title=title, xlabel=f"time ({clock.unit})", ylabel="probability of being there")
        if times[-1] > 20 * times[0]:
            ax.set_xscale("log")
    drawn[0].legend(fontsize="x-small")
    return drawn


def plot_dwell_times(
    result: MemoryTestResult, state: Any = None, dtrajs: Any = None, ax: Axes | None = None
) -> Axes:
    """The share of stays in a state, or a set, that last longer than a time: models and ``dtrajs``.

    By default the state that ranks highest. Without memory, one state's curve is a straight line.
    """
    state = result.states[ranked_places(result)[0]].item() if state is None else state
    clock, longest = Clock(result.dt), 3
    for model in result.models.values():
        left = 1 - np.cumsum(model.point_estimate.dwell_time_distribution(state, 5000))
        longest = max(longest, int(np.count_nonzero(left > 0.01)) + 1)
    ax, times = new_axes(ax), clock.scale * result.lagtime * np.arange(longest + 1)
    for number, (name, model) in enumerate(result.models.items()):
        chains = model.ensemble.some_chains(min(MOST_DRAWS, 20 + 50_000 // longest))
        ended = [
            np.cumsum(np.r_[0, chain.dwell_time_distribution(state, longest)]) for chain in chains
        ]
        _band(ax, times, Interval(np.clip(1 - np.array(ended), 1e-12, 1)), number, name)
    if dtrajs is not None:
        observed = observed_dwell_survival(result.models["first"].ensemble, dtrajs, state)[
            : longest + 1
        ]
        shown = np.flatnonzero(observed > 0)[:: 1 + longest // 30]
        ax.plot(times[shown], observed[shown], "o", color="black", markersize=3, label="data")
    name = f"state {label(state)}" if np.isscalar(state) else f"{len(state)} states"
    ax.set(
        yscale="log",
        ylim=(3e-3, 1.2),
        xlabel=f"time ({clock.unit})",
        ylabel="share of stays that last longer",
        title=f"Stays in {name}",
    )
    ax.legend(fontsize="x-small")
    return ax
