"""Features as coordinates: angles as cosine and sine, and a standardised sample of the frames."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from msm_memory.inputs.outliers import moved_closer
from msm_memory.inputs.states.held_out import (
    MOST_PAIRS,
    Decay,
    Halves,
    Pairs,
    Split,
    feature_covariances,
    subsample,
)
from msm_memory.support.arrays import Floats, Ints

# TICA's cost grows as the square of the coordinates, and it overfits with many.
MOST_COORDINATES = 200
# The numbers in the sample by which the coordinates are scaled and ranked.
SAMPLED_NUMBERS = 4 * 10**6


def embed(frames: np.ndarray, periods: Floats) -> Floats:
    """The plain features, then the cosines of the angles, then their sines."""
    is_angle = periods > 0
    radians = frames[:, is_angle] * (2 * np.pi / periods[is_angle])
    parts = [frames[:, ~is_angle], np.cos(radians), np.sin(radians)]
    return np.ascontiguousarray(np.hstack(parts), dtype=np.float64)


class Coordinates:
    """Runs of features, read by the sorted places of frames in the joined runs.

    ``scales`` has a factor for each embedded coordinate that gives it unit variance, or 0 if it
    is left out: it is constant in the sample, or not among the slowest. ``ranges`` are the
    usual ones of the features, if there are outliers.
    """

    def __init__(
        self, runs: Sequence[np.ndarray], periods: Floats, ranges: Floats | None = None
    ) -> None:
        self.runs, self.periods, self._ranges = runs, periods, ranges
        self.split = Split([len(run) for run in runs])
        self._firsts = np.cumsum([0, *map(len, runs)])
        self._sampled = int(np.clip(SAMPLED_NUMBERS // len(periods), 500, MOST_PAIRS))
        sample = self.embedded(subsample(self.split.n_frames, self._sampled))
        self._means, varies = sample.mean(axis=0), np.ptp(sample, axis=0) > 0
        self.scales = varies / np.where(sample.std(axis=0) > 0, sample.std(axis=0), np.inf)
        if varies.sum() > MOST_COORDINATES and self.split.pairs:
            self.scales[self._slowest_first()[MOST_COORDINATES:]] = 0
        self.used = np.flatnonzero(self.scales)

    def frames(self, places: Ints) -> np.ndarray:
        cuts = np.searchsorted(places, self._firsts)
        filled = np.flatnonzero(np.diff(cuts)).tolist()
        rows = (places[cuts[k] : cuts[k + 1]] - self._firsts[k] for k in filled)
        return np.concatenate(
            [self.runs[k].take(own, axis=0) for k, own in zip(filled, rows, strict=True)]
        )

    def embedded(self, places: Ints) -> Floats:
        return embed(moved_closer(self.frames(places), self._ranges), self.periods)

    def standardised(self, places: Ints) -> Floats:
        """The coordinates that are used, with a mean of 0 and a variance of 1."""
        blocks = np.array_split(places, -(-len(places) // self._sampled))
        kept = np.concatenate([self.embedded(block)[:, self.used] for block in blocks])
        return (kept - self._means[self.used]) * self.scales[self.used]

    def covariances(self, pairs: Pairs) -> Halves:
        return feature_covariances(pairs, *map(self.standardised, (pairs.starts, pairs.ends)))

    @cached_property
    def decay(self) -> Decay:
        pairs = self.split.pairs if len(self.used) else []
        return Decay(pairs, [self.covariances(each) for each in pairs])

    def feature_of(self, coordinate: int) -> int:
        """The feature behind one of the coordinates that are used."""
        angles = np.flatnonzero(self.periods)
        return int(np.r_[np.flatnonzero(self.periods == 0), angles, angles][self.used[coordinate]])

    def _slowest_first(self) -> Ints:
        """The coordinates, by the best rank that their autocorrelation has at any lag."""
        ranks = []
        for pairs in self.split.pairs:
            starts = pairs.starts[subsample(len(pairs.starts), self._sampled)]
            x, y = (self.embedded(starts + shift) - self._means for shift in (0, pairs.lag))
            correlations = np.where(self.scales > 0, (x * y).mean(axis=0) * self.scales**2, -np.inf)
            ranks.append(np.argsort(np.argsort(-correlations)))
        return np.argsort(np.min(ranks, axis=0), kind="stable")
