"""Weights that turn runs from any starts into an equilibrium sample.

After a wait that outlasts the fast processes, any ensemble of runs is equilibrium plus a few slow
modes. Give each window the weight

    w(x0) = b(x0) (a0 + a . g(x0)),

where b is the first-order correction and g holds the slow functions. Then solve for the a that
stop every slow function f from drifting, sum w (f(x2) - f(x1)) = 0. The frames from x1 to x2 are
in equilibrium under those weights. See "Its populations" in docs/method.md.
"""

from functools import cached_property

import numpy as np

from msm_memory.analysis.kinetics.first_order import FirstOrderFit
from msm_memory.analysis.kinetics.two_time import TwoTimeData, clear_functions, covariances
from msm_memory.analysis.kinetics.windows import JACKKNIFE_BLOCKS, count_windows, window_starts
from msm_memory.support.arrays import Bools, Floats, Ints
from msm_memory.support.kernels import in_place_vector_kernel

# A cell from which fewer independent windows start than this takes the weight of the cells that
# it leads to, as its own would put much weight on a few frames.
FEW_STARTS = 3.0
# In standard errors. Leaving a real process uncorrected costs more here than a noisy correction.
CLEAR = 4.0
# Of the largest weight: what differences of running sums leave where there is none.
ROUNDING = 1e-9


class Equilibrium:
    """The weights at one wait. ``weights`` and ``first_order_weights`` are (replicates, cells)."""

    def __init__(self, data: TwoTimeData, wait: int, gap: int) -> None:
        self.runs, self.blocks, self.wait, self.gap = data.runs, data.blocks, wait, gap
        self.basis = data.basis(wait)
        self.cells, self.cell_of = self.basis.cells, self.basis.cell_of
        self.fit = FirstOrderFit(self.runs, self.cells, self.blocks, wait)
        self.windows = count_windows(self.runs, self.cells, self.blocks, wait, gap)
        # The prior's events enter as windows that stay for the wait and then make their step.
        prior = gap * self.fit.prior
        near, far = self.windows.near + np.diag(prior.sum(axis=1)), self.windows.far + prior
        starts = near.sum(axis=2)
        base = self.fit.stationary / starts
        usual = (near @ (self.fit.stationary / near.sum(axis=1))[:, :, None])[..., 0] / starts
        base = (starts * base + FEW_STARTS * wait * usual) / (starts + FEW_STARTS * wait)
        base /= (base * starts).sum(axis=1, keepdims=True)

        functions = self.basis.functions
        left, right = clear_functions(covariances(self.windows, functions), CLEAR)
        tilts = base[:, :, None] * np.c_[np.ones(len(functions)), functions @ left]
        # A row for each cell: its starts, and then the drift of each slow function.
        sums = np.concatenate([starts[:, :, None], (far - near) @ (functions @ right)], axis=2)
        coefficients = np.linalg.pinv(sums.transpose(0, 2, 1) @ tilts)[:, :, :1]
        self.weights, self.first_order_weights = (tilts @ coefficients)[..., 0], base

    @cached_property
    def _by_state(self) -> tuple[Floats, Bools]:
        n = len(self.runs.states)
        corrected, plain = self._sums(self.runs.digits - 1, n, np.ones(len(self.cells)))
        uncorrected = (corrected[0] <= 0) & (plain[0] > 0)
        return np.where(uncorrected, plain, corrected), uncorrected

    @property
    def uncorrected(self) -> Bools:
        """The states that noise would give a negative weight. They keep the first-order one."""
        return self._by_state[1]

    @property
    def populations(self) -> Floats:
        """Shape (replicates, states)."""
        totals = self._by_state[0]
        return totals / totals.sum(axis=1, keepdims=True)

    def average(self, values: Floats) -> Floats:
        """Of values given frame by frame, for each replicate."""
        corrected, plain = self._sums(self._is_uncorrected.astype(np.int32), 2, values)
        return (corrected[:, 0] + plain[:, 1]) / self._by_state[0].sum(axis=1)

    def frame_weights(self) -> Floats:
        """Each frame has the weights of the windows that hold it between their x1 and x2."""
        starts, found = window_starts(self.runs, self.wait + self.gap), []
        for weights in (self.weights[0], self.first_order_weights[0]):
            by_start = np.zeros(len(self.cells))
            by_start[starts + self.wait] = weights[self.cells[starts]]
            total = np.cumsum(by_start)
            found.append(total - np.r_[np.zeros(self.gap + 1), total[: -self.gap - 1]])
        weights = np.where(self._is_uncorrected, found[1], found[0])
        weights[np.abs(weights) < ROUNDING * np.abs(weights).max()] = 0.0
        return weights / weights.sum()

    @property
    def _is_uncorrected(self) -> Bools:
        return self.uncorrected[self.runs.digits - 1]

    def _sums(self, groups: Ints, n_groups: int, values: Floats) -> list[Floats]:
        """Of each group of frames, under both sets of weights. Shapes (replicates, groups)."""
        sums, runs = np.zeros((JACKKNIFE_BLOCKS, n_groups, self.basis.n_cells)), self.runs
        frames, holding = (self.cells, self.blocks, groups, values), np.empty(self.basis.n_cells)
        _sum_by_start(*frames, runs.first, runs.lengths, self.wait, self.gap, holding, sums)
        found = []
        for weights in (self.weights, self.first_order_weights):
            totals = weights @ sums.sum(axis=0).T
            totals[1:] -= (sums @ weights[1:, :, None])[..., 0]
            found.append(totals)
        return found


@in_place_vector_kernel
def _sum_by_start(
    cells: Ints,
    blocks: Ints,
    groups: Ints,
    values: Floats,
    first: Ints,
    lengths: Ints,
    wait: int,
    gap: int,
    holding: Floats,
    sums: Floats,
) -> None:
    """Add each frame's value once for each window that holds it, under the cell of its x0.

    ``holding`` is scratch space for the number of those windows.
    """
    for run in range(len(first)):
        end = first[run] + lengths[run]
        for cell in range(len(holding)):
            holding[cell] = 0
        for t in range(first[run] + wait, end):
            if t + gap < end:
                holding[cells[t - wait]] += 1
            if t - wait - gap > first[run]:
                holding[cells[t - wait - gap - 1]] -= 1
            row = sums[blocks[t], groups[t]]
            for cell in range(len(holding)):
                row[cell] += values[t] * holding[cell]
