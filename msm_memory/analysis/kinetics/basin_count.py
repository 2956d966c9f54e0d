"""How many basins the data support: k basins have k - 1 slow processes, and then a gap."""

from contextlib import suppress

import numpy as np

from msm_memory.analysis.kinetics.basin_model import TooManyBasins
from msm_memory.analysis.kinetics.scheme import Scheme
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.support.constants import BASIN_GAP, FASTEST
from msm_memory.support.errors import InputError, plural
from msm_memory.support.notes import Note

# The cells follow 12 slow processes, and the last is needed to show a gap.
MOST_BASINS = 12
# Past so wide a gap, processes are taken to lie within the basins, unless they part sharp ones.
WIDE_GAP = 6.0
# See ``Scheme.sharpness``: the halves of a well, harmonic or flat, stay below this.
SHARP = 0.85
# More need both a gap and sharp borders: so far down, noise alone can open a gap.
MANY_BASINS = 6

NO_GAP = Note(
    "no_gap",
    "No clear gap sets {basins} apart: their fastest process is only {ratio:.2g} times as slow as "
    "the next. So their number is a choice, and their borders and rates are rough.",
    "No clear gap in the timescales sets {basins} apart, so their rates are rough.",
)
TOO_FAST = Note(
    "basins_too_fast",
    "Some of the {basins} mix within a few frames, or by a process that noise hides, so their "
    "rates mean little. Ask for fewer basins.",
    "The data do not support {basins}; ask for fewer.",
)
ONE_BASIN = Note(
    "one_basin",
    "No slow process stands apart from the others and divides the states sharply, so they form one "
    "basin. Ask for a number of basins to divide it anyway.",
    "No slow process stands apart, so the states form one basin.",
)


class Spectrum:
    """The long-lag timescales. ``gaps[k - 2]`` is the ratio that sets k basins apart."""

    def __init__(self, dynamics: SlowDynamics, most_basins: int) -> None:
        self._dynamics, readings = dynamics, dynamics.readings(most_basins)
        self._is_settled = all(np.isfinite(reading.high) for reading in readings[:1])
        self._times = np.sort([max(x.timescale, x.low) for x in readings])[::-1]
        following = np.maximum(np.r_[self._times, 0][1:], FASTEST)
        self.gaps = (self._times / following)[: most_basins - 1]

    def choose(self) -> tuple[Scheme | None, list[Note]]:
        """The most basins that a gap sets apart; None stands for one."""
        for k in np.flatnonzero(self.gaps >= BASIN_GAP)[::-1] + 2:
            with suppress(TooManyBasins):
                scheme = Scheme(self._dynamics, int(k))
                is_doubtful = k > MANY_BASINS or self.gaps[: k - 2].max(initial=0) >= WIDE_GAP
                if not is_doubtful or scheme.sharpness >= SHARP:
                    return scheme, []
        # Runs that have not settled are not in one basin, however blurred the borders.
        for k in np.argsort(-self.gaps[: MANY_BASINS - 1], kind="stable") + 2:
            if self._times[k - 2] >= BASIN_GAP * FASTEST:
                with suppress(TooManyBasins):
                    scheme = Scheme(self._dynamics, int(k))
                    if not self._is_settled or scheme.sharpness >= SHARP:
                        return scheme, self._notes(k)
        return None, [ONE_BASIN] * (len(self._times) > 0)

    def take(self, k: int) -> tuple[Scheme | None, list[Note]]:
        """Just so many basins."""
        states = len(self._dynamics.runs.states)
        if k == 1:
            return None, []
        if k > states:
            raise InputError(f"{k} basins need as many linked states, and there are only {states}")
        try:
            return Scheme(self._dynamics, int(k)), self._notes(k)
        except TooManyBasins:
            raise InputError(
                f"the data show too few slow processes to tell {k} basins apart; ask for fewer, or "
                "leave their number open"
            ) from None

    def _notes(self, k: int) -> list[Note]:
        if self._times[k - 2] < BASIN_GAP * FASTEST:
            return [TOO_FAST.of(basins=plural(int(k), "basin"))]
        ratio = float(self.gaps[k - 2])
        return [NO_GAP.of(basins=plural(int(k), "basin"), ratio=ratio)] * (ratio < BASIN_GAP)
