"""What the figures share: colours, axes, and labels that stay text."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from msm_memory.support.units import Clock
from msm_memory.support.wrapping import clip

# Okabe and Ito's colours, which stay distinct in colour blindness. Line styles differ as well.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#777777"
_STYLES = [
    (BLUE, "-", "o"),
    (GREEN, "--", "s"),
    (ORANGE, ":", "^"),
    ("#CC79A7", "-.", "v"),
    ("#E69F00", "-", "D"),
]
# An interval that reaches further than this factor beyond the estimates runs off the axis.
FARTHEST_END = 4.0


def line_style(number: int) -> dict[str, Any]:
    """For the model with this place in a result: first, variable, second and so on."""
    return dict(zip(("color", "linestyle", "marker"), _STYLES[number % len(_STYLES)], strict=True))


def label(state: Any, most: int = 18) -> str:
    """A user's name, shortened, and safe from matplotlib's reading of dollar signs."""
    text = "".join(c if c.isprintable() else " " for c in str(state))
    return clip(text, most).replace("$", r"\$")


def plain(value: float, _position: object = None) -> str:
    """A tick's number, without an exponent or an offset."""
    return f"{float(f'{value:.10g}'):z,.12f}".rstrip("0").removesuffix(".")


def time_axis(axis: Axis, name: str, clock: Clock, typical: float) -> float:
    """Label an axis in the unit that suits so many frames, and return that unit's scale."""
    unit, scale = clock.fitted_to(typical)
    axis.set_label_text(f"{name} ({unit})")
    axis.set_major_formatter(plain)
    return scale


def plain_log_ticks(axis: Axis) -> None:
    """For a log axis whose limits are set: a few round numbers, however narrow or wide it is."""
    low, high = axis.get_view_interval()
    if high < 4 * low:
        axis.set_major_locator(ticker.MaxNLocator(4))
    else:
        steps = (1, 2, 5) if high < 40 * low else (1, 3) if high < 400 * low else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=steps))
    axis.set_major_formatter(plain)
    axis.set_minor_formatter(ticker.NullFormatter())


def log_limits(ax: Axes, estimates: Any, ends: Any) -> None:
    """A log axis upwards that holds the estimates, and as much of their intervals as is near."""
    estimates, ends = (np.ravel(x) for x in (estimates, ends))
    estimates = estimates[np.isfinite(estimates) & (estimates > 0)]
    estimates = estimates if len(estimates) else np.ones(1)
    ends = np.r_[estimates, ends[~np.isnan(ends)]]
    low = max(ends.min(), estimates.min() / FARTHEST_END)
    high = min(ends.max(), estimates.max() * FARTHEST_END)
    margin = max(high / low, 2) ** 0.1
    ax.set(yscale="log", ylim=(low / margin, high * margin))
    plain_log_ticks(ax.yaxis)


def make_room_above(ax: Axes, share: float) -> None:
    """Free this share of a log axis for a legend, as any corner can be taken."""
    low, high = ax.get_ylim()
    ax.set_ylim(top=low * (high / low) ** (1 / (1 - share)))
    plain_log_ticks(ax.yaxis)


def label_bars(ax: Axes, values: Any, texts: list[str], size: float, at_least: float) -> None:
    """Write right of each bar, on an axis that holds the text and ``at_least``."""
    # In points. A digit is 0.64 of the font size, and a layout may yet take a quarter of the width.
    width = 0.75 * ax.get_window_extent().width * 72 / ax.figure.dpi
    share = min((0.64 * size * max(map(len, texts)) + 10) / width, 0.7)
    low, high = min(*values, 0), max(*values, at_least)
    low -= 0.04 * (high - low)
    ax.set(xlim=(low, low + (high - low) / (1 - share)), ylim=(len(texts) - 0.3, -0.7))
    behind = {"facecolor": "white", "linewidth": 0, "pad": 0.5}
    for row, (value, text) in enumerate(zip(values, texts, strict=True)):
        place = max(value, 0), row
        ax.annotate(
            text, place, (4, 0), textcoords="offset points", va="center", size=size, bbox=behind
        )
    ax.xaxis.set_major_formatter(plain)
    ax.locator_params(axis="x", nbins=4)


def say(ax: Axes, text: str) -> None:
    """In place of what cannot be drawn."""
    ax.text(0.5, 0.5, text, color=GREY, ha="center", va="center", transform=ax.transAxes)
    ax.set_yticks([])


def new_axes(ax: Axes | None) -> Axes:
    return panels(1, None)[0] if ax is None else ax


def panels(n: int, axes: Any) -> list[Axes]:
    """The given axes, or n new ones in rows of three."""
    if axes is not None:
        return list(np.ravel(axes))[:n]
    import matplotlib.pyplot as plt

    figure = plt.figure(layout="constrained")
    columns = 2 if n == 4 else min(n, 3)
    rows = -(-n // columns)
    figure.set_size_inches((6.0, 4.0) if n == 1 else (3.4 * columns, 3.0 * rows))
    return [figure.add_subplot(rows, columns, k + 1) for k in range(n)]
