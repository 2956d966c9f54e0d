"""The runs as a sequence of visits to some sets, and the set that each frame visited last."""

from functools import cached_property

import numpy as np

from msm_memory.counting.encoding import EncodedRuns
from msm_memory.support.arrays import Ints


class Visits:
    """Stretches of frames that lie in one set, or in none.

    ``labels`` has the number of each frame's set, or -1 for a frame outside all sets. The other
    arrays have an entry for each stretch: its first frame, its length, its set, and whether its run
    goes on after it.
    """

    def __init__(self, runs: EncodedRuns, labels: Ints) -> None:
        self.labels, begins = labels, np.r_[True, labels[1:] != labels[:-1]]
        begins[runs.first] = True
        self.starts = np.flatnonzero(begins)
        self.lengths, self.sets = np.diff(self.starts, append=len(labels)), labels[self.starts]
        self._run = np.searchsorted(runs.first, self.starts, side="right")
        self.goes_on = np.r_[np.diff(self._run) == 0, False]

    def last(self, sets: Ints) -> Ints:
        """For each stretch, the latest entry of ``sets`` in its run that is not -1, or else -1."""
        places = np.maximum.accumulate(np.where(sets >= 0, np.arange(len(sets)), 0))
        return np.where(self._run[places] == self._run, sets[places], -1)

    @cached_property
    def last_visited(self) -> Ints:
        """For each frame, its own set or else the last one before it; -1 until a run meets one."""
        return np.repeat(self.last(self.sets).astype(self.labels.dtype), self.lengths)

    @cached_property
    def passages(self) -> tuple[Ints, Ints, Ints]:
        """Of each change of the set visited last: its frame, the old set and the new one."""
        last = self.last(self.sets)
        changes = np.flatnonzero(self.goes_on[:-1] & (last[:-1] >= 0) & (last[:-1] != last[1:]))
        return self.starts[changes + 1], last[changes], last[changes + 1]
