"""What the figures share: colours, axes, and labels that stay text."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct in colour blindness. Line styles differ as well.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#777777"
_STYLES = [
    (BLUE, "-", "o"),
    (GREEN, "--", "s"),
    (ORANGE, ":", "^"),
    ("#CC79A7", "-.", "v"),
    ("#E69F00", "-", "D"),
]


def line_style(number: int) -> dict[str, Any]:
    """For the model with this place in a result: first, variable, second and so on."""
    return dict(zip(("color", "linestyle", "marker"), _STYLES[number % len(_STYLES)], strict=True))


def label(state: Any, most: int = 18) -> str:
    """A user's name, shortened, and safe from matplotlib's reading of dollar signs."""
    text = "".join(c if c.isprintable() else " " for c in str(state))
    return (text if len(text) <= most else text[: most - 3] + "...").replace("$", r"\$")


def new_axes(ax: Axes | None) -> Axes:
    return panels(1, None)[0] if ax is None else ax


def panels(n: int, axes: Any) -> list[Axes]:
    """The given axes, or n new ones in rows of three."""
    if axes is not None:
        return list(np.ravel(axes))[:n]
    import matplotlib.pyplot as plt

    return grid(plt.figure(layout="constrained"), n)


def grid(figure: Any, n: int) -> list[Axes]:
    columns = 2 if n == 4 else min(n, 3)
    rows = -(-n // columns)
    figure.set_size_inches((6.0, 4.0) if n == 1 else (3.4 * columns, 3.0 * rows))
    return [figure.add_subplot(rows, columns, k + 1) for k in range(n)]
