"""A few cells of states, and slow functions of them, on which all long-lag estimates are made."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from msm_memory.analysis.kinetics.windows import count_words
from msm_memory.counting.encoding import EncodedRuns
from msm_memory.models.engine.dynamics.spectrum import slow_eigenpairs
from msm_memory.support.arrays import Floats, Ints, sum_by
from msm_memory.support.kernels import in_place_kernel

# Of frames that are counted. The functions need only be roughly right.
MOST_PAIRS = 2_000_000
# Enough to follow a dozen slow processes, and few enough that each is well sampled.
CELLS_A_FUNCTION, FEWEST_CELLS = 2, 32


@dataclass(frozen=True, eq=False)
class Basis:
    """``cell_of`` has the cell of each state, and ``cells`` that of each frame.

    ``functions`` has shape (cells, functions), and ``steps`` counts the steps from frame to frame.
    """

    cell_of: Ints
    cells: Ints
    functions: Floats
    steps: Floats

    @classmethod
    def of(cls, runs: EncodedRuns, cell_of: Ints, functions: Floats) -> "Basis":
        cells = np.r_[0, cell_of].astype(np.int16)[runs.digits]
        return cls(cell_of, cells, functions, count_words(runs, cells, 1, 1))

    @property
    def n_cells(self) -> int:
        return len(self.functions)


def slow_basis(runs: EncodedRuns, lagtime: int, k: int) -> Basis:
    """From the k slowest eigenvectors of the symmetrised counts at a lag.

    Runs out of equilibrium bias their eigenvalues, but they still tell the basins apart. Lumping
    into cells adds memory, which does no harm to methods that allow for it.
    """
    n = len(runs.states)
    stride = max(1, min(lagtime, len(runs.digits) // MOST_PAIRS))
    pairs = np.empty((2, len(runs.digits) // stride + len(runs.first)), np.int32)
    found = _fill_pairs(runs.digits, runs.first, runs.lengths, lagtime, stride, pairs)
    before, after = pairs[:, :found]
    if n * n <= 4 * len(before):
        counts = sparse.csr_matrix(
            np.bincount(before.astype(np.int64) * n + after, minlength=n * n).reshape(n, n)
        )
    else:
        counts = sparse.csr_matrix((np.ones(len(before)), (before, after)), (n, n))
    flow = (counts + counts.T).astype(float)
    values, vectors = slow_eigenpairs(flow, k)
    n_cells = max(FEWEST_CELLS, CELLS_A_FUNCTION * k)
    if n <= n_cells:
        return Basis.of(runs, np.arange(n), vectors)
    weights = np.asarray(flow.sum(axis=1)).ravel() + 1e-9
    # Scaling each eigenvector by the root of its timescale gives the commute map of Noé, Banisch
    # and Clementi (2016), in which states are close if they interconvert quickly.
    cells = _bisect(vectors * np.abs(values) / np.sqrt(1 + 1e-9 - values), weights, n_cells)
    sums = np.column_stack([sum_by(cells, weights * column, 0) for column in vectors.T])
    return Basis.of(runs, cells, sums / sum_by(cells, weights, 0)[:, None])


def _bisect(points: Floats, weights: Floats, n_cells: int) -> Ints:
    """Make, again and again, the cut along one axis that most lowers the sum of squares."""
    cells = np.zeros(len(points), dtype=np.int64)

    def best_cut(cell: int) -> tuple[float, Ints]:
        inside = np.flatnonzero(cells == cell)
        if len(inside) < 2:
            return 0.0, inside
        centred = points[inside] - np.average(points[inside], axis=0, weights=weights[inside])
        axis = centred[:, np.argmax(weights[inside] @ centred**2)]
        order = np.argsort(axis, kind="stable")
        ordered = weights[inside[order]]
        below, above = np.cumsum(ordered)[:-1], np.cumsum(ordered[::-1])[-2::-1]
        gains = np.cumsum(ordered * axis[order])[:-1] ** 2 * (1 / below + 1 / above)
        return float(gains.max()), inside[order[: np.argmax(gains) + 1]]

    cuts = [best_cut(0)]
    for new in range(1, n_cells):
        old = int(np.argmax([gain for gain, _ in cuts]))
        if cuts[old][0] <= 0:
            break
        cells[cuts[old][1]] = new
        cuts[old] = best_cut(old)
        cuts.append(best_cut(new))
    return cells


@in_place_kernel
def _fill_pairs(
    digits: Ints, first: Ints, lengths: Ints, lagtime: int, stride: int, pairs: Ints
) -> int:
    found = 0
    for run in range(len(first)):
        for frame in range(first[run], first[run] + lengths[run] - lagtime, stride):
            pairs[0, found], pairs[1, found] = digits[frame] - 1, digits[frame + lagtime] - 1
            found += 1
    return found


def runs_on_cells(runs: EncodedRuns, cells: Ints) -> EncodedRuns:
    """The same runs with the cells as their states. ``cells`` are given frame by frame."""
    return replace(runs, states=np.arange(int(cells.max()) + 1), digits=cells + np.int32(1))
