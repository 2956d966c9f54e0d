"""The first-order model on the cells at one wait, which the two-time estimator then corrects."""

from functools import cached_property

import numpy as np

from msm_memory.analysis.kinetics.windows import count_windows, count_words
from msm_memory.counting.encoding import EncodedRuns
from msm_memory.support.arrays import Floats, Ints
from msm_memory.support.constants import HALF_AN_EVENT

# In events: keeps the cells connected if only runs shorter than the wait link them.
LINK = 1e-6


class FirstOrderFit:
    """``counts`` has shape (replicates, cells, cells), and counts each event once, not each window.

    ``prior`` holds the few counts that it takes to lead out of every cell.
    """

    def __init__(self, runs: EncodedRuns, cells: Ints, blocks: Ints, wait: int) -> None:
        self.counts = count_windows(runs, cells, blocks, wait, 0).near / wait
        steps = count_words(runs, cells, 1, 1)
        links = steps + steps.T + np.eye(len(steps)) > 0
        self.prior = LINK * links + _unseen_exits(self.counts[0])

    @cached_property
    def stationary(self) -> Floats:
        """The solution of pi (I - P + 1) = 1. Shape (replicates, cells)."""
        matrices = transitions(self.counts + self.prior).transpose(0, 2, 1)
        system = np.eye(len(self.prior)) - matrices + 1
        return np.maximum(np.linalg.solve(system, np.ones((*system.shape[:2], 1)))[..., 0], 1e-15)


def transitions(counts: Floats) -> Floats:
    return counts / counts.sum(axis=-1, keepdims=True)


def _unseen_exits(counts: Floats) -> Floats:
    """Steps back from each dead end, where runs stop, to make up half an exit at most."""
    moves = counts - np.diag(np.diag(counts))
    entries, exits = moves.sum(axis=0), moves.sum(axis=1)
    lacking = np.maximum(np.minimum(entries, HALF_AN_EVENT) - exits, 0)
    return moves.T * (lacking / np.maximum(entries, 1e-300))[:, None]
