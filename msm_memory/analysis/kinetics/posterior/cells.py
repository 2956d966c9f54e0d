"""The states of the model at one lag: the cells, merged where the data cannot tell them apart."""

import numpy as np
from scipy.special import xlogy

from msm_memory.support.arrays import Floats, Ints

# Two cells are merged if that costs less than so many nats of log likelihood. This removes cells
# that mix within a lag, and cells with so few counts that posterior samples would make them traps.
INDISTINCT = 2.0
# The most pairs of successive cells, which are the contexts of a second-order model. Each posterior
# sample needs a dense solve of this size, which takes about a millisecond.
MOST_CONTEXTS = 256
# The weight of the steps from frame to frame. They place a cell that no window of the lag meets.
TRACE = 1e-6


def merge_cells(words: Floats, steps: Floats) -> Ints:
    """The merged cell of each cell, from the counts of words at the lag and of single steps.

    The cheapest pair of neighbours is merged again and again, as in the Bayesian agglomerative
    clustering of Bowman, J. Chem. Phys. 137, 134111 (2012). The cost is the log likelihood that is
    lost when two rows of the symmetrised counts have to share their transition probabilities.
    """
    flow = pair_counts(words) + TRACE * (steps + steps.T) / steps.sum()
    merged = np.arange(len(flow))
    while len(flow) > 2:
        own = _log_likelihood(flow)
        first, second = np.nonzero(np.triu(flow, 1))
        costs = own[first] + own[second] - _log_likelihood(flow[first] + flow[second])
        best = int(np.argmin(costs))
        if costs[best] > INDISTINCT and np.count_nonzero(flow) <= MOST_CONTEXTS:
            break
        places = np.arange(len(flow))
        places[second[best]] = first[best]
        places[second[best] + 1 :] -= 1
        flow, merged = summed_by_cell(flow, places), places[merged]
    return merged


def pair_counts(words: Floats) -> Floats:
    """The symmetrised counts of the pairs of successive cells within the words."""
    pairs = words if words.ndim == 2 else (words.sum(axis=0) + words.sum(axis=2)) / 2
    return (pairs + pairs.T) / 2


def summed_by_cell(counts: Floats, merged: Ints) -> Floats:
    """Counts with an axis for each cell of a word, on the merged cells."""
    member = np.eye(merged.max() + 1)[merged]
    for _ in range(counts.ndim):
        counts = np.tensordot(counts, member, axes=(0, 0))
    return counts


def _log_likelihood(rows: Floats) -> Floats:
    """Of each row of counts under its own frequencies."""
    totals = rows.sum(axis=1)
    return xlogy(rows, rows).sum(axis=1) - xlogy(totals, totals)
