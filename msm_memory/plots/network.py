"""The basins as a network, and their rates as a matrix."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch
from scipy.sparse.csgraph import depth_first_order, minimum_spanning_tree

from msm_memory.analysis.kinetics.basins import Basins
from msm_memory.analysis.kinetics.estimates import LongLagEstimate
from msm_memory.plots.estimates import basin_colour
from msm_memory.plots.style import GREY, label, new_axes
from msm_memory.results.kinetics import KineticsResult
from msm_memory.support.arrays import Floats
from msm_memory.support.constants import FEW_EVENTS, MOST_LABELLED

# With more basins, the rates have no room in the cells of a matrix.
MOST_WRITTEN = 14
# Radii, for basins on a circle of radius 1. The smallest holds its number.
SMALLEST, LARGEST = 0.09, 0.3
# The distance between the middles of the two arrows of a link, in those units.
APART = 0.22


def plot_network(result: KineticsResult, ax: Axes | None = None) -> Axes:
    """The basins with their populations, and the rates among them, with 95% intervals.

    A larger disc is a likelier basin, and a thicker link has more traffic. What has not converged
    is dashed. Where it rests on too few events, only its bounds are written. Of four basins, a
    link that would cross another is left out, and the figure says so. More basins stand in a ring
    with all their links, and without the rates.

    Parameters
    ----------
    result : KineticsResult
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import numpy as np
    >>> from msm_memory import LongLagKinetics, plots
    >>> basin = np.cumsum(np.random.default_rng(0).random(20_000) < 0.01) % 2
    >>> plots.plot_network(LongLagKinetics(dt="1ns").fit(basin).fetch_model()).get_title()
    'Populations, and rates per µs'
    """
    ax, basins = new_axes(ax), result.basins
    shares, n = basins.populations.estimate, len(basins.populations.estimate)
    flow = np.triu(np.nan_to_num(shares[:, None] * basins.rates.estimate), 1)
    links, places = _layout(flow)
    if n > MOST_LABELLED:
        return _ring(ax, basins, flow, places / [1.35, 1])
    radii = np.maximum(LARGEST * np.sqrt(shares), SMALLEST)
    discs = [_disc(ax, basins, k, places[k], radii[k], n > 3) for k in range(n)]
    unit, scale = basins.rates.shown_unit()
    for i, j in links:
        width = 0.8 + 2.2 * np.sqrt(flow[i, j] / flow.max())
        for a, b in ((i, j), (j, i)):
            _arrow(ax, discs[a], discs[b], basins.rates.entry((a, b)), scale, width, len(links) < 4)
    is_dashed = any(patch.get_linestyle() != "-" for patch in ax.patches)
    notes = ["dashed: not converged"] * is_dashed
    if hidden := np.count_nonzero(flow) - len(links):
        notes.append(f"links left out: {hidden}")
    ax.text(0.5, 0, "; ".join(notes), color=GREY, ha="center", size=8, transform=ax.transAxes)
    middle = (places.max(axis=0) + places.min(axis=0)) / 2
    half = np.maximum(np.ptp(places, axis=0) / 2 + [0.45 + 0.35 * (n > 3), 0.62], [1.5, 1.1])
    ax.set(xlim=middle[0] + half[0] * np.r_[-1, 1], ylim=middle[1] + half[1] * np.r_[-1, 1])
    alone = "A single basin" if n == 1 else "No run links the basins"
    ax.set(aspect="equal", title=f"Populations, and rates {unit}" if links else alone)
    ax.set_axis_off()
    return ax


def _ring(ax: Axes, basins: Basins, flow: Floats, places: Floats) -> Axes:
    """Many basins on the unit circle, with their names and populations outside it."""
    shares = basins.populations
    for i, j in np.argwhere(flow > 0):
        strength, is_known = np.sqrt(flow[i, j] / flow.max()), basins.rates.converged[i, j]
        style: dict[str, Any] = {"lw": 0.4 + 3 * strength, "ls": "-" if is_known else (0, (3, 2))}
        ax.plot(*places[[i, j]].T, color="#444444", alpha=0.2 + 0.6 * strength, zorder=0, **style)
    largest = min(0.9 * np.sin(np.pi / len(places)), 0.2)
    for k, (x, y) in enumerate(places):
        share, colour = shares.entry(k), basin_colour(k)
        radius = largest * max(np.sqrt(share.estimate / shares.estimate.max()), 0.3)
        dashes = "-" if share.converged else "--"
        ax.add_patch(Circle((x, y), radius, fc="white"))
        ax.add_patch(Circle((x, y), radius, fc=(colour, 0.35), ec=colour, lw=1.5, ls=dashes))
        text = f"{label(basins.names[k], 14)}: {_words(share, 100, '%', None)}"
        # The text runs outwards, so that neighbours never meet.
        angle, out = np.degrees(np.arctan2(y, x)), 1 + largest + 0.04
        style = {"rotation": angle + 180 * (x < 0), "ha": "right" if x < 0 else "left"}
        ax.text(out * x, out * y, text, va="center", rotation_mode="anchor", size=8.5, **style)
    reach = 1.25 + 0.062 * max(len(text.get_text()) for text in ax.texts)
    ax.set(
        xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", title="Populations and links"
    )
    ax.set_axis_off()
    return ax


def _layout(flow: Floats) -> tuple[list[tuple[int, int]], Floats]:
    """The links to draw, and a place for each basin on an ellipse.

    The basins follow a walk around the tree of the busiest links, so that none of those cross.
    Any other link that would cross is left out, as its labels could not be read.
    """
    n = len(flow)
    costs = np.divide(flow.max(), flow, out=np.zeros_like(flow), where=flow > 0)
    tree = minimum_spanning_tree(costs).toarray() > 0
    links = sorted(zip(*np.nonzero(flow), strict=True), key=lambda at: (not tree[at], -flow[at]))
    order = depth_first_order(tree, 0, directed=False)[0].tolist()
    order += [k for k in range(n) if k not in order]
    seats, kept = np.argsort(order), list[tuple[int, int]]()

    def cross(link: tuple[int, int], other: tuple[int, int]) -> bool:
        (a, b), (c, d) = sorted(sorted(seats[list(ends)]) for ends in (link, other))
        return bool(a < c < b < d)

    for link in links:
        if not any(cross(link, other) for other in kept):
            kept.append(link)
    angles = np.pi * (1 + (n > 2) * (1 / n - 0.5)) - 2 * np.pi * seats / n
    return kept, np.c_[1.35 * np.cos(angles), np.sin(angles)] * (n > 1)


def _disc(ax: Axes, basins: Basins, k: int, place: Floats, radius: float, is_ring: bool) -> Circle:
    """In a ring, the discs at the sides have links above and below, and are labelled outside."""
    share, colour, (x, y) = basins.populations.entry(k), basin_colour(k), place
    dashes = "-" if share.converged else "--"
    disc = Circle((x, y), radius, fc=(colour, 0.25), ec=colour, lw=1.5, ls=dashes)
    ax.add_patch(disc)
    text, style = _words(share, 100, "%", "\n"), dict[str, Any](size=9, color=colour)
    if len(name := label(basins.names[k])) <= 2:
        ax.text(x, y, name, ha="center", va="center_baseline", size=11, weight="bold")
    else:
        text = f"{name}\n{text}"
    if is_ring and abs(y) < 0.4:
        x += np.sign(x) * (radius + 0.04)
        text = text.replace(" to ", " to\n") if "\n" not in text else text
        ax.text(x, y, text, ha="left" if x > 0 else "right", va="center", **style)
    else:
        y += (radius + 0.04) * (1 if y > -0.01 else -1)
        ax.text(x, y, text, ha="center", va="bottom" if y > 0 else "top", **style)
    return disc


def _arrow(
    ax: Axes,
    start: Circle,
    end: Circle,
    rate: LongLagEstimate,
    scale: float,
    width: float,
    is_roomy: bool,
) -> None:
    a, b = np.array(start.center), np.array(end.center)
    length = float(np.linalg.norm(b - a))
    right = np.array([(b - a)[1], (a - b)[0]]) / length
    arrow = FancyArrowPatch(
        tuple(a),
        tuple(b),
        patchA=start,
        patchB=end,
        connectionstyle=f"arc3,rad={APART / length}",
        arrowstyle="-|>",
        mutation_scale=12,
        color="#444444" if rate.converged else "#999999",
        linewidth=width if rate.converged else 1.0,
        linestyle="-" if rate.converged else (0, (4, 2)),
    )
    ax.add_patch(arrow)
    # The text runs along its arrow, on the outer side, and is never upside down.
    angle = (np.degrees(np.arctan2(*(b - a)[::-1])) + 89) % 180 - 89
    x, y = (a + b) / 2 + (APART / 2 + 0.09) * right
    text = _words(rate, scale, "", " " if length > 1.3 or is_roomy else None)
    behind = {"facecolor": "white", "linewidth": 0, "pad": 0.3, "alpha": 0.8}
    style: dict[str, Any] = {"ha": "center", "va": "center", "size": 8.5, "bbox": behind}
    ax.text(x, y, text, rotation=angle, rotation_mode="anchor", **style)


def _words(found: LongLagEstimate, scale: float, unit: str, joint: str | None) -> str:
    """``joint`` goes before the interval. With None, a value has no room for one."""
    if found.events == 0 and found.low == 0 and found.high * scale >= (100 if unit else np.inf):
        return "unknown"
    estimate, low, high = (_digits(scale * x) for x in (found.estimate, found.low, found.high))
    if found.events >= FEW_EVENTS:
        has_interval = joint is not None and found.low < found.high
        return f"{estimate}{unit}" + (f"{joint}({low} to {high})" if has_interval else "")
    return f"at most {high}{unit}" if found.low == 0 else f"{low} to {high}{unit}"


def _digits(value: float) -> str:
    """Two, but a percentage near 100 shows how near."""
    text = f"{value:.1f}" if 99 < value < 99.95 else f"{float(f'{value:.2g}'):,g}"
    return text.replace("e-0", "e-").replace("e+0", "e")


def plot_rate_matrix(basins: Basins, ax: Axes) -> None:
    """Every direct rate, for basins that are too many to write the rates beside their links."""
    (unit, scale), n = basins.rates.shown_unit(), len(basins.names)
    rates = scale * np.where(basins.rates.estimate > 0, basins.rates.estimate, np.nan)
    ax.imshow(np.log(rates), cmap="Blues", alpha=0.6, aspect="auto")
    for i, j in np.argwhere(rates > 0) if n <= MOST_WRITTEN else []:
        text = _digits(rates[i, j]).removeprefix("0") + "*" * (not basins.rates.converged[i, j])
        ax.text(j, i, text, ha="center", va="center", size=min(9, 80 / n))
    names = [label(name, 12) for name in basins.names]
    ax.set_xticks(range(n), names, fontsize=8, rotation=90 * (sum(map(len, names)) > 40))
    ax.set_yticks(range(n), names, fontsize=8)
    ax.set(xlabel="to", ylabel="from", title=f"Direct rates {unit}")
