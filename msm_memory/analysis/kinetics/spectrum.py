"""The gaps in the timescales: k basins have k - 1 slow processes, and then a gap.

A *minor* basin is a trap that the runs visit a handful of times, or holds hardly any frames.
Whether the data resolve one is a matter of luck, and so its process neither opens nor fills a gap.
It is always a basin of its own if it is as slow as the main ones, as it would then distort them.
"""

from contextlib import suppress

import numpy as np

from msm_memory.analysis.kinetics.basin_model import BasinModel, TooManyBasins
from msm_memory.analysis.kinetics.posterior.coarse_graining import model_basins
from msm_memory.analysis.kinetics.posterior.samples import Posterior
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.support.arrays import Bools
from msm_memory.support.constants import BASIN_GAP, FASTEST, NOTABLE_SHARE, SLOW_ENOUGH

# The cells follow 12 slow processes, and the last is needed to show a gap.
MOST_BASINS = 12
# Past so wide a gap, processes are taken to lie within the basins, unless they part sharp ones.
WIDE_GAP = 6.0
# See ``BasinModel.sharpness``: the halves of a well, harmonic or flat, stay below this.
SHARP = 0.85
# More need both a gap and sharp borders: so far down, noise alone can open a gap.
MANY_BASINS = 6


class Spectrum:
    """The long-lag timescales. Process k - 2 is the one that makes k basins of k - 1.

    ``counts`` are the numbers of basins whose processes all outlast a frame or two.
    """

    def __init__(self, dynamics: SlowDynamics) -> None:
        self.dynamics, readings = dynamics, dynamics.readings(MOST_BASINS)
        self.is_settled = all(np.isfinite(reading.high) for reading in readings[:1])
        readings = sorted(readings, key=lambda x: -max(x.timescale, x.low))
        self._times = np.array([*(max(x.timescale, x.low) for x in readings), 0.0])
        # The variance of a log timescale is 1 / events. That of an unresolved one does not matter.
        events = np.array([*(x.events for x in readings), np.inf])
        self._variances = np.where(self._times > FASTEST, 1 / np.fmax(events, 1), 0.0)
        self._variances[np.isnan(events)] = 0.0
        self._sketches: dict[int, BasinModel | None] = {}
        self.counts = [k for k in range(2, MOST_BASINS + 1) if self.time(k) >= FASTEST]

    def gap(self, k: int, errors: float = 0.0) -> float:
        """The ratio of timescales that sets k basins apart, moved by so many standard errors.

        If the last of them are traps that only go with the main ones, it is the gap after those.
        """
        main = max((j for j in range(2, k + 1) if self.is_main(j)), default=k)
        return self.ratio(main if self.with_traps(main) >= k else k, self.next_main(k), errors)

    def with_traps(self, k: int) -> int:
        """k, and one more for each trap that follows and deserves to be a basin.

        It does if it is too slow to be told from the k basins, or is sharp and not tiny.
        """
        own, count = self.sketch(k), k
        for finer in range(k + 1, self.next_main(k)):
            found = self.sketch(finer)
            if own is None or found is None or found.traps.sum() - own.traps.sum() < finer - k:
                break
            is_plain = found.sharpness.min() >= SHARP and not _is_tiny(found).any()
            if is_plain or self.ratio(k, finer, 0) < BASIN_GAP:
                count = finer
        return count

    def ratio(self, k: int, finer: int, errors: float) -> float:
        """Of the fastest timescales of two numbers of basins, moved by so many standard errors."""
        error = np.sqrt(self._variances[k - 2] + self._variances[finer - 2])
        return float(self.time(k) / max(self.time(finer), FASTEST) * np.exp(errors * error))

    def time(self, k: int) -> float:
        """Of the fastest process among k basins."""
        return float(self._times[min(k - 2, len(self._times) - 1)])

    def next_main(self, k: int) -> int:
        """The fewest basins that have one more main one than k do."""
        return next(j for j in range(k + 1, MOST_BASINS + 2) if self.is_main(j))

    def is_main(self, k: int) -> bool:
        """Whether k basins have more main ones than any fewer do."""
        if k > MOST_BASINS or self.time(k) < SLOW_ENOUGH or self.sketch(k) is None:
            return True
        return self.n_main(k) > max(map(self.n_main, range(1, k)))

    def n_main(self, k: int) -> int:
        sketch = self.sketch(k)
        return k - (0 if sketch is None else int(_is_minor(sketch).sum()))

    def is_doubtful(self, k: int, errors: float = 0.0) -> bool:
        """Whether the gap alone is too little for k basins, so that they must be sharp too.

        To overrule the gap of fewer basins, a gap must exceed its own noise, with no process left
        out: in a dense spectrum, leaving out the minor ones opens gaps that mean nothing.
        """
        earlier = max((self.gap(j) for j in range(2, k) if self.is_main(j)), default=0)
        is_noise = earlier >= BASIN_GAP > self.ratio(k, k + 1, errors - 1)
        return self.next_main(k) - 1 > MANY_BASINS or earlier >= WIDE_GAP or is_noise

    def is_weak(self, k: int) -> bool:
        """Whether noise could close the gap, or it rests on leaving out a blurred minor basin.

        That one may be no more than the rim of a main basin.
        """
        finer = self.sketch(k + 1)
        is_blurred = finer is None or bool(finer.sharpness.min() < SHARP)
        return self.gap(k, -1) < BASIN_GAP or (is_blurred and self.ratio(k, k + 1, -1) < BASIN_GAP)

    def is_sharp(self, k: int, basins: BasinModel) -> bool:
        """Minor basins count only if one of them is what k basins add."""
        counted = ~_is_minor(basins) | (not self.is_main(k))
        return bool(basins.sharpness[counted].min() >= SHARP)

    def sketch(self, k: int) -> BasinModel | None:
        """k basins in the likeliest chain alone, which is quick. None if the model lacks them."""
        if k not in self._sketches:
            estimator, self._sketches[k] = self.dynamics.model, None
            if k > 1 and (choice := estimator.ladder.resolving(k - 2, estimator.choice)):
                with suppress(TooManyBasins):
                    self._sketches[k] = model_basins(Posterior(choice.model, [], 0), [], k)[0]
        return self._sketches[k]


def _is_minor(basins: BasinModel) -> Bools:
    return basins.traps | _is_tiny(basins)


def _is_tiny(basins: BasinModel) -> Bools:
    return np.asarray(basins.frames < NOTABLE_SHARE * basins.frames.sum())


def in_traps(basins: BasinModel) -> Bools:
    """A mask of the states."""
    return basins.traps[basins.memberships[0].argmax(axis=1)][basins.cell_of]
