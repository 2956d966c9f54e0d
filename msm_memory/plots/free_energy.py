"""The free-energy surface with the basins on it, and the committor on the same plane."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter

from msm_memory.analysis.kinetics.basin_schemes import frame_basins
from msm_memory.analysis.kinetics.estimates import LongLagEstimate
from msm_memory.inputs.outliers import fences, usual_ranges
from msm_memory.plots.estimates import REACH, basin_colour, error_bars, linear_limits
from msm_memory.plots.plane import Plane, plane_of
from msm_memory.plots.style import GREY, label, new_axes
from msm_memory.results.kinetics import KineticsResult
from msm_memory.support.arrays import Floats, Ints, sum_by
from msm_memory.support.errors import InputError

# Along an axis. Between these, a plane has a bin for every 16 frames.
FEWEST_BINS, MOST_BINS = 20, 70
# The share of a basin that its outline holds.
OUTLINED = 0.9
MOST_NAMED = 20  # states along an axis


def plot_free_energy(
    result: KineticsResult,
    coordinates: Any = None,
    labels: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The free energy of the reweighted frames on one or two coordinates, with the basins.

    It is -kT ln of the sum of ``frame_weights`` in each bin, above the lowest. Grey bins have
    frames, but no positive weight. An outline holds 90% of a basin, and is dashed if the basin's
    population has not converged. Without coordinates, each state is drawn with its 95% interval.

    Parameters
    ----------
    result : KineticsResult
    coordinates : array or list of arrays, optional
        Of shape (frames, 2) or (frames, 1) for each run of the fit.
    labels : list of str, optional
        The names of those axes. For features from ``read_trajectories``, their own names serve.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import numpy as np
    >>> from msm_memory import LongLagKinetics, plots
    >>> rng = np.random.default_rng(0)
    >>> basin = np.cumsum(rng.random(20_000) < 0.01) % 2
    >>> points = 5 * basin[:, None] + rng.normal(size=(20_000, 2))
    >>> result = LongLagKinetics().fit(basin).fetch_model()
    >>> plots.plot_free_energy(result, points, ["x", "y"]).get_title()
    'Free energy'
    """
    plane = plane_of(coordinates, labels)
    grid = None if plane is None else Grid(plane, result)
    ax, basins = new_axes(ax), result.basins
    unit, scale = basins.free_energies.shown_unit()
    if grid is None:
        _by_state(ax, result, scale)
    else:
        weights = result.dynamics.frame_weights()
        sums = grid.sums(weights)
        energy = scale * np.log(sums.max() / np.where(sums > 0, sums, np.nan))
        if sums.ndim == 2:
            grid.paint(ax, energy, f"free energy ({unit})", cmap="YlGnBu_r")
        else:
            ax.plot(grid.centres[0], energy, ".-", color="black", markersize=4, linewidth=1)
            ax.set_xlabel(grid.labels[0])
        _mark_basins(ax, result, grid, weights, energy)
    if grid is None or len(grid.shape) == 1:
        ax.set_ylabel(f"free energy ({unit})")
    # A single basin has a population of 1 by definition, which says nothing about its surface.
    shares = basins.populations if len(basins.timescales) else result.long_lag_populations
    is_known = np.all(shares.converged)
    ax.set_title("Free energy" if is_known else "Free energy: not converged")
    return ax


class Grid:
    """The bins of one or two coordinates, for the frames that have a state."""

    def __init__(self, plane: Plane, result: KineticsResult) -> None:
        runs = [np.asarray(run, dtype=float) for run in plane.runs if len(run)]
        runs = [run[:, None] if run.ndim == 1 else run for run in runs]
        lengths = result.frames.lengths[result.frames.lengths > 0]
        if [run.shape for run in runs] not in ([(n, k) for n in lengths] for k in (1, 2)):
            raise InputError("coordinates must have shape (frames, 2) or (frames, 1) for each run")
        points = np.concatenate(runs)[result.frames.digits > 0].T
        if not np.isfinite(points).all():
            raise InputError("coordinates must be finite in every frame that has a state")
        n = int(np.clip(np.sqrt(points.shape[1]) / 4, FEWEST_BINS, MOST_BINS))
        self.edges = [_edges(values, n) for values in points]
        self.centres = [(edges[1:] + edges[:-1]) / 2 for edges in self.edges]
        self.shape = tuple(map(len, self.centres))
        places = [np.digitize(x, edges[1:-1]) for x, edges in zip(points, self.edges, strict=True)]
        self._bins = np.ravel_multi_index(places, self.shape)
        self.labels = [label(name, 45) for name in plane.labels]

    def sums(self, values: Any) -> Floats:
        values = np.broadcast_to(values, self._bins.shape).astype(float)
        return sum_by(self._bins, values, int(np.prod(self.shape))).reshape(self.shape)

    def paint(self, ax: Axes, values: Floats, name: str, **style: Any) -> None:
        """Bins with frames but no value are grey."""
        visited = np.where(self.sums(1) > 0, 0.25, np.nan)
        ax.pcolormesh(*self.edges, visited.T, cmap="Greys", vmin=0, vmax=1, rasterized=True)
        mesh = ax.pcolormesh(*self.edges, values.T, rasterized=True, **style)
        ax.figure.colorbar(mesh, ax=ax, label=name)
        ax.set(xlabel=self.labels[0], ylabel=self.labels[1])
        ax.use_sticky_edges = False
        ax.margins(0.04)


def _edges(values: Floats, n: int) -> Floats:
    """Whole numbers, such as counts of contacts, share out evenly among the bins.

    An outlier in a single frame counts with the outermost bin, as it would squeeze all the others.
    """
    lowest, highest = fences(usual_ranges([values[:, None]], tail=0))
    values = values[(values >= lowest) & (values <= highest)]
    low, high = values.min(), values.max()
    if np.all(values == np.round(values)):
        step = np.ceil((high - low + 1) / n)
        return low - 0.5 + step * np.arange((high - low) // step + 2)
    return np.histogram_bin_edges(values, n)


def _mark_basins(
    ax: Axes, result: KineticsResult, grid: Grid, weights: Floats, energy: Floats
) -> None:
    basins = result.basins
    numbers = frame_basins(result.dynamics, basins)
    for k in np.unique(numbers[numbers >= 0]).tolist() if len(basins.timescales) else []:
        own = np.maximum(grid.sums(weights * (numbers == k)), 0)
        own = own if own.any() else grid.sums(numbers == k)
        density = gaussian_filter(own, min(grid.shape) / 50, mode="constant")
        peak = np.unravel_index(np.argmax(density * (own > 0)), grid.shape)
        ranked = np.sort(density.ravel())
        level = ranked[np.searchsorted(np.cumsum(ranked), (1 - OUTLINED) * ranked.sum())]
        colour, is_known = basin_colour(k), bool(basins.populations.converged[k])
        place = [centres[j] for centres, j in zip(grid.centres, peak, strict=True)]
        if len(place) == 1:
            place.append(energy[peak] if np.isfinite(energy[peak]) else np.nanmax(energy))
            inside = density >= level
            ax.plot(grid.centres[0][inside], energy[inside], ".", color=colour, markersize=8)
        else:
            # A rim of empty bins closes the outlines at the edges.
            x, y = (np.r_[e[0], c, e[-1]] for e, c in zip(grid.edges, grid.centres, strict=True))
            lines = ax.contour(
                *(x, y, np.pad(density, 1).T, [0.999 * level]),
                colors=[colour],
                linewidths=1.6,
                linestyles="solid" if is_known else "dashed",
            )
            lines.set_path_effects([patheffects.withStroke(linewidth=3.2, foreground="white")])
        name = label(basins.names[k], 14)
        shape = "circle" if len(name) <= 2 else "round"
        badge = {"boxstyle": f"{shape},pad=0.25", "fc": "white", "ec": colour, "lw": 1.5}
        ax.text(place[0], place[1], name, ha="center", va="center", size=9, bbox=badge)


def _by_state(ax: Axes, result: KineticsResult, scale: float) -> None:
    """The states of each basin stand together, in the order of their labels.

    Nothing tells which states are neighbours, so no order by free energy may suggest a well.
    """
    shares, assignments = result.long_lag_populations, result.basins.assignments
    with np.errstate(divide="ignore"):
        ends = np.log(shares.estimate.max() / np.array([shares.estimate, shares.high, shares.low]))
    energies = replace(shares, estimate=ends[0], low=ends[1], high=ends[2])
    linear_limits(ax, scale * ends[0], scale * ends[1:], scale * REACH)
    numbers = np.unique(assignments[assignments >= 0]).tolist()
    _along_states(
        ax, result, energies, scale, {k: np.flatnonzero(assignments == k) for k in numbers}
    )


def _along_states(
    ax: Axes, result: KineticsResult, found: LongLagEstimate, scale: float, parts: dict[int, Ints]
) -> None:
    """``parts`` has the places in ``result.states`` of each basin's states, in order."""
    n = sum(map(len, parts.values()))
    start, gap, ticks = 0.0, max(n / 15, 0.5), []
    for k, own in parts.items():
        ticks.append(start + np.arange(len(own)))
        error_bars(ax, ticks[-1], found.entry(own), scale, basin_colour(k))
        start += len(own) + gap
    ax.set_xlim(-gap - 0.3, start - 0.7)
    above = ax.secondary_xaxis("top")
    names = ["basin " * (len(parts) < 4) + label(result.basins.names[k], 12) for k in parts]
    turned = sum(map(len, names)) > 2 * MOST_NAMED
    above.set_xticks([x.mean() for x in ticks], names, fontsize=9, rotation=90 * turned)
    above.tick_params(length=0)
    _name_states(ax, result, np.concatenate(ticks), np.concatenate(list(parts.values())))
    ax.set_xlabel("states, by basin and label")


def _name_states(ax: Axes, result: KineticsResult, x: Any, places: Ints) -> None:
    names = [label(state, 14) for state in result.states[places]] * (len(places) <= MOST_NAMED)
    turned = sum(map(len, names)) > 2 * MOST_NAMED
    ax.set_xticks(x[: len(names)], names, fontsize=8, rotation=90 * turned)


def plot_committor(result: KineticsResult, committor: LongLagEstimate, ax: Axes) -> None:
    """Of each state, in rising order and in the colour of its basin."""
    order = np.argsort(committor.estimate, kind="stable")
    order = order[np.isfinite(committor.estimate[order])]
    ax.set(ylim=(-0.04, 1.04), xlabel="states, in the colours of their basins", ylabel="committor")
    ax.axhline(0.5, color=GREY, linewidth=0.8, linestyle="--")
    numbers = result.basins.assignments[order]
    for k in np.unique(numbers).tolist():
        own = np.flatnonzero(numbers == k)
        error_bars(ax, own, committor.entry(order[own]), colour=basin_colour(k))
    _name_states(ax, result, np.arange(len(order)), order)
    ax.set_title("Committor of each state")


def plot_committor_map(
    result: KineticsResult, committor: LongLagEstimate, plane: Plane, ax: Axes
) -> None:
    """The mean over the frames in each bin of a plane, of their states' committors."""
    grid, values = Grid(plane, result), committor.estimate[result.dynamics.all_runs.digits - 1]
    counts = grid.sums(np.isfinite(values))
    means = grid.sums(np.nan_to_num(values)) / np.where(counts > 0, counts, np.nan)
    grid.paint(ax, means, "committor of the state", cmap="RdYlBu_r", vmin=0, vmax=1)
    ax.set_title("Committor" if np.all(committor.converged) else "Committor: not all converged")
