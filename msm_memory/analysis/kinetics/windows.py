"""Windows (x0, x1, x2) of the runs, counted by cell and by jackknife block.

x1 comes a *wait* after x0, and x2 a *gap* after x1. Arrays here and in the modules that build on
this one have *replicates* as their first axis: all the data, and then all but each block in turn.
"""

from dataclasses import dataclass

import numpy as np

from msm_memory.counting.encoding import EncodedRuns
from msm_memory.support.arrays import Floats, Ints, ranges
from msm_memory.support.kernels import in_place_kernel

# Enough to know a standard error to 11%, and each still many waits long.
JACKKNIFE_BLOCKS = 40
# Student's t for 95% with that many blocks.
T_95 = 2.02
# Neighbouring frames add little at a long wait. Some are skipped as starts, but only so that at
# least so many remain within one wait, and so many in all.
STARTS_A_WAIT, FEWEST_STARTS = 8, 250_000


@dataclass(frozen=True, eq=False)
class Windows:
    """Counts of (x0, x1) and of (x0, x2), each of shape (replicates, cells, cells)."""

    wait: int
    gap: int
    near: Floats
    far: Floats

    @property
    def starts(self) -> Floats:
        return self.near.sum(axis=2)


def count_windows(runs: EncodedRuns, cells: Ints, blocks: Ints, wait: int, gap: int) -> Windows:
    """``cells`` and ``blocks`` are given frame by frame."""
    spans, stride = _spans_and_stride(runs, wait, wait + gap)
    n = int(cells.max()) + 1
    near, far = np.zeros((2, JACKKNIFE_BLOCKS, n, n))
    _count(cells, blocks, runs.first, spans, wait, gap, stride, near, far)
    return Windows(wait, gap, stride * replicates(near), stride * replicates(far))


def count_words(runs: EncodedRuns, cells: Ints, lagtime: int, order: int) -> Floats:
    """The counts of each ``order + 1`` cells that lie a lag apart, with an axis for each of them.

    Sliding windows use each frame once for each offset of the lag, so the counts are divided by the
    lag. A transition then counts once. The order is 1 or 2.
    """
    gap, n = (order - 1) * lagtime, int(cells.max()) + 1
    spans, stride = _spans_and_stride(runs, lagtime, lagtime + gap)
    near, far = np.zeros((2, n, n, n))
    # The cell at x1 takes the place of the block.
    middle = cells[lagtime:].astype(np.int8)
    _count(cells, middle, runs.first, spans, lagtime, gap, stride, near, far)
    return (far.transpose(1, 0, 2) if gap else far.sum(axis=0)) * stride / lagtime


def counted_starts(runs: EncodedRuns, lagtime: int, span: int) -> tuple[Ints, int]:
    """The frames from which windows of this span are counted, and the stride between them."""
    stride = _spans_and_stride(runs, lagtime, span)[1]
    return window_starts(runs, span)[::stride], stride


def _spans_and_stride(runs: EncodedRuns, wait: int, span: int) -> tuple[Ints, int]:
    spans = np.maximum(runs.lengths - span, 0)
    return spans, max(1, min(wait // STARTS_A_WAIT, int(spans.sum()) // FEWEST_STARTS))


def window_starts(runs: EncodedRuns, span: int) -> Ints:
    """The frames that have so many more after them in their run."""
    return ranges(runs.first, np.maximum(runs.lengths - span, 0))


def jackknife_blocks(runs: EncodedRuns) -> Ints:
    """The block of each frame.

    Many short runs are dealt in turn, so that those from one start do not all lie in one block.
    """
    total = len(runs.digits)
    if 4 * JACKKNIFE_BLOCKS * runs.lengths.max() <= total:
        dealt = np.empty(len(runs.lengths), dtype=np.int8)
        dealt[np.argsort(runs.lengths, kind="stable")] = np.arange(len(dealt)) % JACKKNIFE_BLOCKS
        return np.repeat(dealt, runs.lengths)
    sizes = np.diff(np.arange(JACKKNIFE_BLOCKS + 1) * total // JACKKNIFE_BLOCKS)
    return np.repeat(np.arange(JACKKNIFE_BLOCKS, dtype=np.int8), sizes)


def replicates(by_block: Floats) -> Floats:
    """The sum over the blocks, and then that sum without each."""
    total = by_block.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - by_block])


def standard_error(left_out: Floats) -> Floats:
    """The jackknife's, from the values without each block, along the first axis."""
    return np.sqrt((len(left_out) - 1) * left_out.var(axis=0))


def typical_length(lengths: Ints) -> float:
    """The length of the run that a typical frame lies in."""
    return float(np.average(lengths, weights=lengths))


@in_place_kernel
def _count(
    cells: Ints,
    blocks: Ints,
    first: Ints,
    spans: Ints,
    wait: int,
    gap: int,
    stride: int,
    near: Floats,
    far: Floats,
) -> None:
    done = 0
    for run in range(len(first)):
        for t in range(first[run] + -done % stride, first[run] + spans[run], stride):
            near[blocks[t], cells[t], cells[t + wait]] += 1
            far[blocks[t], cells[t], cells[t + wait + gap]] += 1
        done += spans[run]
