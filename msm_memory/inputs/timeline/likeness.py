"""Whether two frames are one frame, written twice."""

from collections.abc import Callable
from enum import Enum

import numpy as np

SAMPLED = 100  # pairs of frames, enough for a median
# Two different frames come this close, against the usual move, about once in a thousand times.
CHANCE = 1e-3
# With many features, this share of the usual move still allows for a restart from a rounded file.
WIDEST = 0.2


class Likeness(Enum):
    SAME = "same"
    DIFFERENT = "different"
    UNKNOWN = "unknown"  # equal, but so are many frames that follow each other, as with states


Compare = Callable[[np.ndarray, np.ndarray], Likeness]


def same_frames(
    values_at: Callable[[np.ndarray], np.ndarray], n: int, first: np.ndarray, second: np.ndarray
) -> Likeness:
    """Whether the frames ``first`` of a run of ``n`` frames are, by and large, those ``second``."""
    if values_at(first[:1]).ndim > 1:
        some = np.unique(np.linspace(0, len(first) - 1, SAMPLED).astype(int))
        first, second = first[some], second[some]
    a, b = values_at(first), values_at(second)
    if a.ndim == 1:
        return Likeness.UNKNOWN if np.array_equal(a, b) else Likeness.DIFFERENT
    starts = np.unique(np.linspace(0, max(n - 3, 0), SAMPLED).astype(int))
    # Two frames on, so that a file with every frame twice still shows its usual move.
    moves = np.abs(values_at(np.minimum(starts + 2, n - 1)).astype(float) - values_at(starts))
    usual = np.median(moves, axis=0)
    moving = usual > 0
    if not moving.any() or np.mean(~moves.any(axis=1)) > 0.05:
        return Likeness.UNKNOWN if np.array_equal(a, b) else Likeness.DIFFERENT
    apart = np.abs(a.astype(float) - b)[:, moving] / usual[moving]
    close = np.sqrt(np.mean(apart**2, axis=1)) <= min(WIDEST, CHANCE ** (1 / moving.sum()))
    return Likeness.SAME if np.mean(close) > 0.9 else Likeness.DIFFERENT
