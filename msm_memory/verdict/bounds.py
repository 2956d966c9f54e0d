"""Whether the data guarantee that a first-order model has the slow timescales right."""

import numpy as np

from msm_memory.kinetics.long_lag import LongLagTimescales
from msm_memory.policy.levels import (
    DEPTH_FACTOR,
    FEW_CROSSINGS,
    RESOLVED,
    SHORTEST_TIMESCALE,
    SUSPICION,
)
from msm_memory.support.units import Clock
from msm_memory.verdict.whole_past import (
    PastEffects,
    WholePast,
    bounded_depths,
    hints_at_more,
    is_bounded,
    strict_depths,
)


class FirstOrderBounds:
    """``slow`` marks the slowest process, and any other that outlasts two lags.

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
            np.r_[values, np.zeros(k)][:k]
            for values in (limit.estimate, limit.low, limit.converged)
        )
        outlasts = np.maximum(past.first_order, self._low) > RESOLVED * self._lagtime
        self.slow = (np.arange(k) == 0) | outlasts
        self._allowed = (1 + tolerance) * np.maximum(past.first_order, SHORTEST_TIMESCALE)

    def obstacle(self, n_steps: float) -> tuple[str, str] | None:
        """Why there is no such guarantee, and what to do about it. None if there is one."""
        past, percent = self._past, f"{100 * self._tolerance:g}%"
        longer = "Quote the long-lag timescales, and scan longer lags."
        if np.any((self._low > self._allowed) & self.slow):
            return f"at longer lags the timescales rise by more than {percent}", longer
        if self.hides_a_slower_process():
            return "a slower process is hidden within the states", "Use more states."
        if not is_bounded(past, self._effects, self.slow, self._tolerance, self._strict):
            return (
                f"{n_steps:,.0f} usable transitions cannot bound its effect on the slow "
                f"timescales within {percent}",
                "Collect more data, or use fewer states.",
            )
        if self._estimate[0] > self._allowed[0] or hints_at_more(
            past, self._effects, self.slow, self._tolerance
        ):
            return "the distant past hints at some, whose effect these data cannot bound", longer
        if self._may_grow_beyond_the_runs():
            return (
                "the past hints at some, and the runs are too short to show where its effect ends",
                "Make longer runs.",
            )
        if past.depths[-1] < self._strict[self.slow].max():
            back = self._clock.text(past.depths[-1])
            return f"the runs are too short to look further back than {back}", "Make longer runs."
        if not self._converged[0] and past.first_order[0] > self._lagtime:
            return (
                "the slowest timescale does not level off within the times that the runs reach",
                "Make longer runs.",
            )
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

    def statement(self) -> str:
        """How tightly, and how far back, the effect is bounded."""
        past, n = self._past, bounded_depths(self._past, self.slow, self._tolerance)
        text = (
            f"The past moves the slow timescales by less than {100 * self._tolerance:g}% as far "
            f"back as {self._clock.time(past.depths[n - 1])}"
        )
        if n == len(past.depths):
            return f"{text}, which is as far as the runs allow."
        return (
            f"{text}. It shows no further effect back to {self._clock.time(past.depths[-1])}, "
            f"where the bound is a factor of {past.high[self.slow, n:].max():.2g}."
        )
