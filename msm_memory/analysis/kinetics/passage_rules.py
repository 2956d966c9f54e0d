"""When a passage gets an estimate, and when only a bound, between any sets or between basins."""

from functools import cached_property

import numpy as np

from msm_memory.analysis.kinetics.counted import CountedPassages
from msm_memory.analysis.kinetics.estimates import Bounds
from msm_memory.support.notes import Note

NEVER_SEEN = Note(
    "never_seen",
    "The passage {words} was never seen, so there is only a bound, from how long the runs waited "
    "for it.",
)
NEVER_SUCCEEDS = Note(
    "never_seen",
    "The passage {words} has only a bound. Runs set out on it, but none was seen to succeed, and "
    "the steps that would piece it together are too few to count on.",
    "The passage {words} has only a bound, as it was never seen to succeed.",
)
PAST_A_TRAP = Note(
    "trap_on_the_way",
    "The passage {words} can lead through states that the runs enter but are never seen to leave. "
    "Its estimate assumes that they are left once; if they hold for much longer, it is slower.",
    "The passage {words} is slower if states that no run leaves are deep traps.",
)


class PassageRules:
    """A subclass estimates the time and the rate. Times are in frames.

    A sink that the passage can meet leaves its time without an upper limit. That makes it a bound
    if the way out of the sink is a part of it. If runs have completed it, the sink is a trap beside
    the way: nearly every set of short runs has one, so the estimate stands, and a note says so.
    """

    counted: CountedPassages

    def _estimate_time(self, side: int) -> Bounds:
        """``side`` is that of ``IntervalRule.bounds``."""
        raise NotImplementedError

    def _estimate_rate(self) -> Bounds:
        """With no regard to sinks."""
        raise NotImplementedError

    @property
    def is_possible(self) -> bool:
        return self.counted.is_possible

    @property
    def _needs_a_way_out(self) -> bool:
        return self.counted.completed == 0

    @cached_property
    def _meets_a_sink(self) -> bool:
        return bool(self._estimate_time(side=1).events == 0)

    @property
    def _is_bound(self) -> bool:
        return self.counted.is_one_sided or (self._meets_a_sink and self._needs_a_way_out)

    def time(self) -> Bounds:
        if not self.is_possible:
            return self.counted.unseen_time()
        return self._marked(self._estimate_time(side=0), is_rate=False)

    def rate(self) -> Bounds:
        if not self.is_possible:
            return self.counted.unseen_time().inverse()
        return self._marked(self._estimate_rate(), is_rate=True)

    def notes(self, words: str, of_rate: bool = False) -> list[Note]:
        """``words`` are "from ... to ..."."""
        if not self.is_possible:
            return [NEVER_SEEN.of(words=words)]
        if self._is_bound:
            return [NEVER_SUCCEEDS.of(words=words)]
        trap = [PAST_A_TRAP.of(words=words)] * self._meets_a_sink
        return [*self.counted.notes(words, mind_touching=of_rate), *trap]

    def _marked(self, found: Bounds, is_rate: bool) -> Bounds:
        if self._is_bound:
            return found.opened(is_rate, not is_rate, 0.0, np.inf).as_bound()
        return found._replace(settled=found.settled & (not self._meets_a_sink))
