"""The narrowest place between two sets of nodes, in a graph of counted transitions."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from msm_memory.support.arrays import Bools, Floats

# SciPy's maximum flow takes 32-bit integers. Counts are scaled so that their sum stays below this.
LARGEST_CAPACITY = 2**29


def narrowest_cut(counts: Floats, source: Bools, target: Bools) -> tuple[float, Bools]:
    """The fewest transitions whose removal would part the sets, and the nodes before that cut.

    ``counts[i, j]`` is from node i to node j. By the max-flow min-cut theorem, this is also how
    many passages could be pieced together from the transitions without using one twice.
    """
    n, moves = len(counts), counts * ~np.eye(len(counts), dtype=bool)
    scale = LARGEST_CAPACITY / (moves.sum() + n * n)
    capacities = np.zeros((n + 2, n + 2), dtype=np.int32)
    capacities[:n, :n] = np.ceil(scale * moves)
    capacities[n, :n], capacities[:n, n + 1] = LARGEST_CAPACITY * source, LARGEST_CAPACITY * target
    graph = sparse.csr_matrix(capacities)
    unused = (graph - maximum_flow(graph, n, n + 1).flow) > 0
    before = np.isin(np.arange(n), breadth_first_order(unused, n, return_predecessors=False))
    return float(moves[np.ix_(before, ~before)].sum()), before
