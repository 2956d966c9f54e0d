"""The rate matrix of the basins against the runs: a Chapman-Kolmogorov test, and the dwell times.

Both follow the basin whose core was visited last. No molecule is exactly Markovian, so with enough
data any strict test would fail. Each check therefore asks whether a deviation surely exceeds a
tolerance. See "Validation" in docs/method.md.
"""

from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.special import bdtr, bdtrc, ndtri

from msm_memory.analysis.kinetics.scheme import Scheme
from msm_memory.analysis.kinetics.validation import observed_shares, stay_lengths
from msm_memory.analysis.kinetics.windows import count_windows, typical_length
from msm_memory.support.arrays import Floats, Ints
from msm_memory.support.constants import TOLERANCE

# The chance that either check fails a rate matrix that is just within its tolerance.
FALSE_ALARMS = 0.01
# The Chapman-Kolmogorov test spans from this share of the fastest timescale to that multiple of the
# slowest, after which the rate matrix predicts equilibrium.
FIRST_TIME, LAST_TIME, N_TIMES = 1 / 8, 4, 10
# Stays are looked at so many times within a basin's relaxation time. Memory that is over sooner is
# the relaxation within any well, and hardly changes the rates.
LOOKS = 10
# The factor by which the chance to leave a basin may depend on how long the stay has lasted.
DWELL_TOLERANCE = 1.1


class Miss(NamedTuple):
    """A deviation beyond the tolerance. ``time`` is in frames."""

    basin: int
    time: int
    observed: float
    expected: float


class SchemeChecks:
    """Basins are numbered as in the scheme, and times are in frames."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, dynamics = scheme, scheme.dynamics
        self._path = dynamics.own(scheme.visits.last_visited) + np.int16(1)
        self._runs = replace(dynamics.runs, digits=self._path)
        self.rates, others = scheme.rates[0], 1 - scheme.populations[0]
        # The chance to be in a basin again falls from 1 to its population. It may miss the rate
        # matrix's by a tenth of that fall.
        self.tolerances = TOLERANCE * others
        # A basin with the population p and the lifetime t loses its excess within (1 - p) t.
        self.relaxation_times = others / -self.rates.diagonal()
        # The count can hold recrossings, and the rates can hold passages that are pieced together.
        counted = np.bincount(scheme.visits.passages[1], minlength=len(self.rates))
        self.exits = np.minimum(counted, -scheme.now.frames * self.rates.diagonal())

    @cached_property
    def times(self) -> Ints:
        """Those of the Chapman-Kolmogorov test. They leave at least half of a typical run."""
        slow, half_a_run = self._scheme.timescales, typical_length(self._runs.lengths) / 2
        last = max(min(LAST_TIME * slow.max(), half_a_run), 1)
        first = np.clip(FIRST_TIME * slow.min(), 1, max(last / N_TIMES, 1))
        return np.unique(np.geomspace(first, last, N_TIMES).astype(int))

    @cached_property
    def observed(self) -> tuple[Floats, Floats]:
        """The transition matrices at those times, and their bootstrap samples."""
        return observed_shares(self._counts)

    @cached_property
    def predicted(self) -> Floats:
        """The transition matrices that the rates give at those times."""
        return np.asarray(expm(self.times[:, None, None] * self.rates))

    def chapman_kolmogorov_miss(self) -> Miss | None:
        """The surest miss of the chance to be in the same basin later."""
        observed, samples = (np.diagonal(x, axis1=-2, axis2=-1) for x in self.observed)
        expected = np.diagonal(self.predicted, axis1=1, axis2=2)
        # A bootstrap finds no noise where the runs hold no event. A binomial error, with one trial
        # for each stretch of that time, is the floor.
        trials = self._counts.sum(axis=(0, 3)) / self.times[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            floor = np.sqrt(np.maximum(expected * (1 - expected), 1 / trials) / trials)
            excess = np.abs(observed - expected) - self.tolerances
            scores = np.nan_to_num(excess / np.fmax(samples.std(axis=0), floor))
        at, basin = np.unravel_index(np.argmax(scores), scores.shape)
        if scores[at, basin] <= -ndtri(FALSE_ALARMS / scores.size):
            return None
        numbers = float(observed[at, basin]), float(expected[at, basin])
        return Miss(int(basin), int(self.times[at]), *numbers)

    def spacing(self, basin: int) -> int:
        """The frames between two looks at a stay."""
        return int(np.clip(self.relaxation_times[basin] / LOOKS, 1, self._runs.lengths.max()))

    def stays(self, basin: int) -> tuple[Ints, np.ndarray]:
        """The looks that each stay lasts beyond its first, and whether it was seen to end.

        A stay of one look may be a recrossing or a misassigned frame, and is left out.
        """
        tape = islice(self._runs.tapes(self.spacing(basin), 1), 1)  # other offsets add little
        lengths, ended = stay_lengths(tape, np.arange(len(self.rates) + 1) == basin + 1)
        return lengths[lengths > 1] - 1, ended[lengths > 1]

    def dwell_miss(self) -> Miss | None:
        """The surest case of young stays that end at another rate than old ones.

        Without memory the two rates are equal. Given all the exits, those from young stays are then
        binomial, with the young stays' share of the time as their chance.
        """
        found = []
        for basin in range(len(self.rates)):
            (lengths, ended), spacing = self.stays(basin), self.spacing(basin)
            looks, exits = lengths - ~ended, int(ended.sum())
            for age in 2 ** np.arange(int(looks.max(initial=1) - 1).bit_length()):
                young, early = np.minimum(looks, age).sum(), int((ended & (looks <= age)).sum())
                old = looks.sum() - young
                most, least = (young / (young + old * DWELL_TOLERANCE**x) for x in (-1, 1))
                chance = min(bdtrc(early - 1, exits, most), bdtr(early, exits, least))
                rates = early / young / spacing, (exits - early) / old / spacing
                found.append((chance, Miss(basin, int(age + 1) * spacing, *map(float, rates))))
        chance, miss = min(found, default=(1.0, None))
        return miss if chance < FALSE_ALARMS / max(len(found), 1) else None

    @cached_property
    def _counts(self) -> Floats:
        """Shape (blocks, times, basins, basins)."""
        blocks = self._scheme.dynamics.data.blocks
        found = np.stack(
            [count_windows(self._runs, self._path, blocks, t, 0).near for t in self.times], 1
        )
        return (found[0] - found[1:])[:, :, 1:, 1:]
