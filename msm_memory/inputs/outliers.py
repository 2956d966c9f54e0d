"""Values that lie far outside the usual range of a feature, as a glitch in one frame does.

One such value can hold nearly all of a feature's variance, and so hide its slow process from TICA
and k-means. A real but rare state can lie as far out, so no frame is dropped. The values are only
moved closer, in their order, where states are made.
"""

from collections.abc import Sequence

import numpy as np

from msm_memory.counting.runs import name_run
from msm_memory.support.arrays import Floats
from msm_memory.support.errors import plural
from msm_memory.support.notes import Note

# The usual range leaves out this share of the frames at each end, so that a glitch can last.
TAIL = 0.001
# A value is an outlier if it lies beyond the usual range by this many times the width of that
# range. For a Gaussian, that is about 20 standard deviations from the mean.
FENCE = 3.0
# The range comes from a sample of so many frames, or of so many numbers if that is fewer frames.
SAMPLED_FRAMES, SAMPLED_NUMBERS = 20_000, 10**6
# Fewer frames do not show what is usual.
FEWEST_FRAMES = 100

OUTLIERS = Note(
    "outliers",
    "{feature} is {value:.4g} in frame {frame:,} of {run}, far outside its usual range of "
    "{low:.3g} to {high:.3g}. Outliers can hide the slow processes, so for the clustering we "
    "moved those of {frames} closer to the other values. Check whether they are real.",
    "{feature} is {value:.4g} in frame {frame:,} of {run}; check whether such outliers are real.",
)


def usual_ranges(runs: Sequence[np.ndarray], tail: float = TAIL) -> Floats:
    """The lowest and highest values that last for two frames. Shape (2, features).

    A feature without a spread, such as a contact that hardly forms, gets an infinite range.
    """
    width, total = runs[0].shape[1], sum(map(len, runs))
    step = -(-total // int(np.clip(SAMPLED_NUMBERS // width, 5 * FEWEST_FRAMES, SAMPLED_FRAMES)))
    firsts = -np.cumsum([0, *map(len, runs)]) % max(step, 1)
    pairs = [(run[k:-1:step], run[k + 1 :: step]) for run, k in zip(runs, firsts, strict=False)]
    now, then = (np.concatenate(side) for side in zip(*pairs, strict=True))
    ranges = np.array([[-np.inf], [np.inf]]).repeat(width, axis=1)
    if len(now) >= FEWEST_FRAMES:
        low = np.quantile(np.maximum(now, then), tail, axis=0, method="higher")
        high = np.quantile(np.minimum(now, then), 1 - tail, axis=0, method="lower")
        ranges[:, high > low] = np.array([low, high])[:, high > low]
    return ranges


def fences(ranges: Floats) -> Floats:
    """The values beyond which a frame is an outlier. Shape (2, features)."""
    return ranges + FENCE * np.array([[-1], [1]]) * (ranges[1] - ranges[0])


def moved_closer(frames: np.ndarray, ranges: Floats | None) -> np.ndarray:
    """The frames, with an outlier that is d usual ranges beyond its fence put at ln(1 + ln(1 + d)).

    That keeps real states at different distances apart, yet brings even 1e30 within five ranges.
    """
    if ranges is None:
        return frames
    (low, high), widths = fences(ranges), ranges[1] - ranges[0]
    rows, columns = np.nonzero((frames < low) | (frames > high))
    if not len(rows):
        return frames
    values, moved = frames[rows, columns], frames.copy()
    fence = np.clip(values, low[columns], high[columns])
    beyond = (values - fence) / widths[columns]
    moved[rows, columns] = fence + widths[columns] * np.sign(beyond) * np.log1p(
        np.log1p(abs(beyond))
    )
    return moved


def find_outliers(
    runs: Sequence[np.ndarray], ranges: Floats, names: Sequence[str], sources: Sequence[str]
) -> Note | None:
    """A warning that names the farthest outlier, if there is any."""
    (low, high), widths = fences(ranges), ranges[1] - ranges[0]
    count, farthest = 0, (0.0, 0, 0, 0)
    for number, run in enumerate(runs):
        rows, columns = np.nonzero((run < low) | (run > high))
        if len(rows):
            distances = np.abs(run[rows, columns] - ranges[0, columns]) / widths[columns]
            k = int(np.argmax(distances))
            count += len(np.unique(rows))
            farthest = max(farthest, (distances[k], number, int(rows[k]), int(columns[k])))
    if not count:
        return None
    _, number, frame, column = farthest
    return OUTLIERS.of(
        feature=names[column] if len(names) else f"Feature {column} (counted from 0)",
        value=float(runs[number][frame, column]),
        frame=frame,
        run=name_run(number, sources if len(sources) == len(runs) else ()),
        low=float(ranges[0, column]),
        high=float(ranges[1, column]),
        frames=plural(count, "frame"),
    )
