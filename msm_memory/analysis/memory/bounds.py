"""Whether the data guarantee that a first-order model has the slow timescales right."""

import numpy as np
from scipy.special import ndtr

from msm_memory.analysis.kinetics.long_lag import LongLagTimescales
from msm_memory.analysis.memory.whole_past import (
    DEPTH_FACTOR,
    SUSPICION,
    Z_95,
    PastEffects,
    WholePast,
    slow_processes,
)
from msm_memory.support.arrays import Bools, Floats
from msm_memory.support.constants import FEW_CROSSINGS, SHORTEST_TIMESCALE
from msm_memory.support.notes import Note
from msm_memory.support.units import Clock

# The error of an effect at depth d is about sqrt(12 d / N) in N steps, so a bound of 10% at a depth
# of one timescale would take runs of 20,000 timescales. The tolerance therefore holds up to this
# share of the timescale, and grows with sqrt(d) beyond. Runs of 400 timescales then suffice.
STRICT_DEPTH = 0.01
# Where one stay in a state lasts about as long as the process, nothing else shows what happens
# inside the state. The tolerance then holds up to this share of a typical stay, and at most this
# share of the timescale. Set on the shallow trap, whose 27% it catches; it needs 500 crossings.
STRICT_STAY, DEEPEST_STRICT = 0.04, 0.08

_BUT = "No memory was found, but "
RISES = Note(
    "timescales_rise", _BUT + "at longer lags the timescales rise by more than {percent:g}%."
)
TOO_FEW = Note(
    "too_few_transitions",
    _BUT + "{n_steps:,.0f} usable transitions cannot bound its effect on the slow timescales "
    "within {percent:g}%.",
)
HINTED = Note(
    "distant_past", _BUT + "the distant past hints at some, whose effect these data cannot bound."
)
SHALLOW = Note("short_runs", _BUT + "the runs are too short to look further back than {depth}.")
LONGER_LAGS = Note("longer_lags", "Quote the long-lag timescales, and scan longer lags.")
MORE_DATA = Note("more_data", "Collect more data, or use fewer states.")
LONGER_RUNS = Note("longer_runs", "Make longer runs.")
_BOUNDED = "The past moves the slow timescales by less than {percent:g}% as far back as {depth}"
BOUNDED_THROUGHOUT = Note("bounded", _BOUNDED + ", which is as far as the runs allow.")
BOUNDED = Note(
    "bounded",
    _BOUNDED + ". It shows no further effect back to {deepest}, where the bound is a factor of "
    "{factor:.2g}.",
)


class FirstOrderBounds:
    """``slow`` marks the slowest process, and any other that lasts two lags.

    ``stay`` is the length in frames of a typical stay in a state.
    """

    def __init__(
        self,
        past: WholePast,
        effects: PastEffects,
        limit: LongLagTimescales,
        stay: float,
        tolerance: float,
        clock: Clock,
    ) -> None:
        self._past, self._effects, self._tolerance, self._clock = past, effects, tolerance, clock
        self._strict = strict_depths(past, stay)
        self._lagtime, k = past.depths[0], len(past.crossings)
        # The limit can have fewer processes, if a prior keeps states that are not connected.
        self._estimate, self._low, self._converged = (
            np.r_[values, np.zeros(k)][:k] for values in (limit.estimate, limit.low, limit.is_known)
        )
        self.slow = slow_processes(past, self._low)
        self._allowed = (1 + tolerance) * np.maximum(past.first_order, SHORTEST_TIMESCALE)

    def obstacle(self, n_steps: float) -> tuple[Note, Note] | None:
        """Why there is no such guarantee, and what to do about it. None if there is one."""
        past, percent = self._past, 100 * self._tolerance
        if np.any((self._low > self._allowed) & self.slow):
            return RISES.of(percent=percent), LONGER_LAGS
        if not is_bounded(past, self._effects, self.slow, self._tolerance, self._strict):
            return TOO_FEW.of(n_steps=n_steps, percent=percent), MORE_DATA
        if past.depths[-1] < self._strict[self.slow].max():
            return SHALLOW.of(depth=self._clock.text(past.depths[-1])), LONGER_RUNS
        if hints_at_more(past, self._effects, self.slow, self._tolerance):
            return HINTED, LONGER_LAGS
        return None

    def _may_grow_beyond_the_runs(self) -> bool:
        """Memory that outlasts the runs shows only the beginning of its effect."""
        past = self._past
        if past.depths[-1] >= past.first_order[0] or past.p_value >= SUSPICION:
            return False
        return past.depth is None or past.depth * DEPTH_FACTOR**2 > past.depths[-1]

    def hides_a_slower_process(self) -> bool:
        """Whether the memory outlasts the slowest timescale that the states show."""
        depth = self._past.depth
        return bool(
            depth
            and self._converged[0]
            and depth > DEPTH_FACTOR * max(self._estimate[0], self._lagtime)
        )

    def seems_small(self) -> bool:
        """Whether the estimates, unlike their intervals, put the effect within the tolerance."""
        judged = self.slow & (self._past.crossings >= FEW_CROSSINGS)
        close = (self._estimate <= self._allowed) & (self._converged > 0)
        close &= self._past.effect[:, 0] >= 1 / (1 + self._tolerance)
        if self.hides_a_slower_process() or (judged[0] and self._may_grow_beyond_the_runs()):
            return False
        return bool(judged.any() and close[judged].all() and np.all(self._low <= self._allowed))

    def seems_large(self) -> bool:
        """Whether an estimate puts the effect on a slow process beyond the tolerance."""
        past, factor = self._past, 1 + self._tolerance
        moved = (past.low > factor) | (past.high < 1 / factor)
        one_step = (past.effect[:, 0] > factor) | (past.effect[:, 0] < 1 / factor)
        beyond = (self._estimate > self._allowed) | (one_step & (past.crossings >= FEW_CROSSINGS))
        # Where the timescale has converged within the tolerance, that is the better measure.
        beyond |= moved.any(axis=1) & (self._converged == 0)
        surely = np.any(self._low > self._allowed)
        return bool(np.any(beyond & self.slow) or surely or self.hides_a_slower_process())

    def statement(self) -> Note:
        """How tightly, and how far back, the effect is bounded."""
        past, n = self._past, bounded_depths(self._past, self.slow, self._tolerance)
        values = {"percent": 100 * self._tolerance, "depth": self._clock.time(past.depths[n - 1])}
        if n == len(past.depths):
            return BOUNDED_THROUGHOUT.of(**values)
        factor = float(past.high[self.slow, n:].max())
        return BOUNDED.of(**values, deepest=self._clock.time(past.depths[-1]), factor=factor)


def bounded_depths(past: WholePast, slow: Bools, tolerance: float) -> int:
    """How many of the first depths bound the effect on each slow process within the tolerance."""
    inside = (past.high[slow] <= 1 + tolerance) & (past.low[slow] >= 1 / (1 + tolerance))
    return int(np.cumprod(inside.all(axis=0)).sum())


def strict_depths(past: WholePast, stay: float) -> Floats:
    """How far back the tolerance must hold for each process, given a typical stay in a state."""
    shares = np.clip(STRICT_STAY * stay / past.first_order, STRICT_DEPTH, DEEPEST_STRICT)
    return np.maximum(shares * past.first_order, past.depths[0])


def is_bounded(
    past: WholePast, effects: PastEffects, slow: Bools, tolerance: float, strict: Floats
) -> bool:
    """Whether the effect is within the tolerance to the strict depths, and then as noise allows."""
    # A slow timescale grows by (1 + u) / (1 - u).
    allowed = tolerance / (2 + tolerance) * np.sqrt(np.maximum(past.depths / strict[:, None], 1))
    inside = (effects.values + Z_95 * effects.errors <= allowed) & (effects.values >= -allowed)
    return bounded_depths(past, slow, tolerance) > 0 and bool(inside[slow].all())


def hints_at_more(past: WholePast, effects: PastEffects, slow: Bools, tolerance: float) -> bool:
    """Whether there is a sign of memory beyond the depths at which its effect is bounded."""
    scores = effects.growth_scores(bounded_depths(past, slow, tolerance))[slow]
    return bool(scores.size and scores.size * ndtr(-scores.max()) < SUSPICION)
