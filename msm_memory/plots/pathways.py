"""The pathways from one set to another: as a network of the net flux, and one by one."""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from msm_memory.analysis.kinetics.between import TransitionSummary
from msm_memory.analysis.kinetics.pathways import Pathway, share_interval
from msm_memory.plots.style import BLUE, GREY, label
from msm_memory.support.constants import FEW_EVENTS

MOST_PATHWAYS = 6
# In a network. With more, its links run through its nodes.
MOST_JOINED, MOST_NODES = 4, 12

Link = tuple[str, str]


def plot_pathways(asked: TransitionSummary, ax: Axes) -> None:
    """The share of each main pathway, with its interval, under its route."""
    paths, is_known = asked.pathways[:MOST_PATHWAYS], asked.forward_rate.events >= FEW_EVENTS
    style: dict[str, Any] = {"color": BLUE} if is_known else {"fc": "white", "ec": BLUE, "ls": "--"}
    ax.barh(range(len(paths)), [100 * path.share for path in paths], 0.35, **style)
    for row, path in enumerate(paths):
        stops = " → ".join(path.steps[1:-1])
        text = f"{path.share_text()}: " + (f"through {stops}" if stops else "direct")
        ax.text(1, row - 0.24, label(text, 68), size=8.5, va="bottom")
        if path.low is not None and path.high is not None:
            ax.hlines(row, 100 * path.low, 100 * path.high, color="black", linewidth=1.2)
    title = "Main pathways" if is_known else "Main pathways: too few events to rank them"
    ax.set(xlim=(0, 100), ylim=(max(len(paths), 3) - 0.5, -0.8), yticks=[], title=title)
    ax.set_xlabel("share of the flux (%)")


def plot_flux(asked: TransitionSummary, ax: Axes) -> None:
    """From the source at the top to the target at the bottom, along the main pathways."""
    paths = _drawn(asked.pathways)
    flux: dict[Link, float] = {}
    for path in paths:
        flux |= {link: flux.get(link, 0) + path.share for link in pairwise(path.steps)}
    places, boxes = _places(paths, list(flux)), {}
    for name, (x, y) in places.items():
        is_end = name in (asked.source_name, asked.target_name)
        box = {"boxstyle": "round,pad=0.3", "fc": "#DCEBF5" if is_end else "white", "ec": BLUE}
        text = label(name, 44 if is_end else 18)
        boxes[name] = ax.text(x, y, text, ha="center", va="center", size=8.5, bbox=box)
    taken, size = list(places.values()), np.ptp(list(places.values()), axis=0) + 1
    for (a, b), share in flux.items():
        start, end = places[a], places[b]
        ends: dict[str, Any] = {
            "patchA": boxes[a].get_bbox_patch(),
            "patchB": boxes[b].get_bbox_patch(),
        }
        style: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 11, "color": "#444444"}
        ax.add_patch(FancyArrowPatch(start, end, lw=0.6 + 3 * share, zorder=3.5, **ends, **style))
        words = Pathway([], share, *share_interval(share, asked.forward_rate.events)).share_text()
        # The words go where along the link they are furthest from all others. They are four times
        # as wide as high.
        spots = np.linspace(start, end, 11)[2:-2]
        apart = np.abs((spots[:, None] - taken) / size * [1, 4]).max(axis=2).min(axis=1)
        taken.append(spots[np.argmax(apart)])
        x, y = taken[-1]
        behind = {"facecolor": "white", "linewidth": 0, "pad": 0.6, "alpha": 0.9}
        ax.text(x, y, words, ha="center", va="center", size=7.5, bbox=behind, zorder=4)
    xs, ys = np.transpose(list(places.values()))
    ax.set(xlim=(xs.min() - 0.6, xs.max() + 0.6), ylim=(ys.max() + 0.5, -0.3), title="Net flux")
    if (rest := 1 - sum(path.share for path in paths)) >= 0.005:
        text = f"weaker pathways, not drawn: {rest:.0%}"
        ax.text(0.5, 0, text, color=GREY, ha="center", size=8, transform=ax.transAxes)
    ax.set_axis_off()


def _drawn(paths: list[Pathway]) -> list[Pathway]:
    """The strongest, and then as many as fit."""
    sizes = [
        len({step for path in paths[:n] for step in path.steps}) for n in range(2, len(paths) + 1)
    ]
    return paths[: min(1 + sum(size <= MOST_NODES for size in sizes), MOST_JOINED)]


def _places(paths: list[Pathway], links: list[Link]) -> dict[str, tuple[float, float]]:
    """Each node stands a row below all that feed it, as the net flux has no cycles.

    The strongest pathway with a node gives it its column, and the two sets stand in the middle.
    """
    rows = Counter[str]()
    for _ in links:
        for a, b in links:
            rows[b] = max(rows[b], rows[a] + 1)
    columns: dict[str, int] = {}
    for path in paths:
        new = [step for step in path.steps[1:-1] if step not in columns]
        columns |= dict.fromkeys(new, len(set(columns.values())))
    middle = max(columns.values(), default=0) / 2
    # A direct link would run through a node in the middle.
    middle -= 0.5 * (middle % 1 == 0 and any(len(path.steps) == 2 for path in paths))
    return {x: (columns.get(x, middle), rows[x]) for path in paths for x in path.steps}
