"""The runs on which kinetics are estimated, in an order that only their content decides.

Posterior samples and jackknife blocks depend on the order of the runs and of the states. Sorting
both first keeps the order of the files and the names of the states out of every number.
"""

from functools import cached_property

import numpy as np

from msm_memory.counting.encoding import EncodedRuns
from msm_memory.counting.lagged import linked_runs
from msm_memory.support.arrays import Ints, ranges
from msm_memory.support.kernels import in_place_kernel

# Of a polynomial hash: a prime modulus, and a multiplier with which no product exceeds 63 bits.
MODULUS, MULTIPLIER = 8_796_093_022_151, 1_000_003


class LinkedRuns:
    """The frames in the main set of states that steps link, in either direction.

    Nothing tells how the other states weigh against these. In ``runs``, the states are numbered in
    the order of their first frames. ``places`` has the place of each among all the states.
    """

    def __init__(self, all_runs: EncodedRuns) -> None:
        linked, self.is_kept = linked_runs(all_runs)
        # A state enters the hash of a run by its number of frames, which no renaming changes.
        hashes, sizes = np.zeros(len(linked.first), dtype=np.int64), np.bincount(linked.digits)
        _hash_runs(linked.digits, linked.first, linked.lengths, sizes, hashes)
        order = np.lexsort((hashes, linked.lengths))
        self._first, lengths = linked.first[order], linked.lengths[order]
        digits, renumbered = np.empty_like(linked.digits), np.zeros(len(sizes), dtype=np.int64)
        _renumber(linked.digits, self._first, lengths, renumbered, digits)
        states = linked.states[np.argsort(renumbered[1:])]
        self.runs = EncodedRuns(states, digits, np.cumsum(lengths) - lengths, lengths)
        self.places = np.searchsorted(all_runs.states, states)

    @cached_property
    def frames(self) -> Ints:
        """The place of each frame of ``runs`` among all the frames."""
        return np.flatnonzero(self.is_kept)[ranges(self._first, self.runs.lengths)]


@in_place_kernel
def _hash_runs(digits: Ints, first: Ints, lengths: Ints, sizes: Ints, hashes: Ints) -> None:
    for run in range(len(first)):
        for t in range(first[run], first[run] + lengths[run]):
            hashes[run] = (hashes[run] * MULTIPLIER + sizes[digits[t]]) % MODULUS


@in_place_kernel
def _renumber(digits: Ints, first: Ints, lengths: Ints, renumbered: Ints, result: Ints) -> None:
    n_states = n_frames = 0
    for run in range(len(first)):
        for t in range(first[run], first[run] + lengths[run]):
            if renumbered[digits[t]] == 0:
                n_states += 1
                renumbered[digits[t]] = n_states
            result[n_frames] = renumbered[digits[t]]
            n_frames += 1
