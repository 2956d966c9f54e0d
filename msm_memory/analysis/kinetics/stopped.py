"""Passage times, committors and rates, from runs that are stopped when they reach a set.

A passage time and a committor are each a reward u that runs until a set is hit:

    u(x1) = E[reward within the gap + alive u(x2)],

with the hits taken frame by frame. A run that has survived a wait has settled, so for survivors
u = u1 + r . c is enough, where u1 is the first-order solution and r holds the slow functions of the
stopped process. The equation gives c, on the windows that are alive at x1, with r(x0) times
the first-order weights as test functions. See "Its passages" in docs/method.md.
"""

from functools import cached_property

import numpy as np

from msm_memory.analysis.kinetics.equilibrium import Equilibrium
from msm_memory.analysis.kinetics.first_order import FirstOrderFit, transitions
from msm_memory.analysis.kinetics.two_time import clear_functions, covariances
from msm_memory.analysis.kinetics.windows import (
    JACKKNIFE_BLOCKS,
    Windows,
    replicates,
    window_starts,
)
from msm_memory.support.arrays import Bools, Floats, Ints, sum_by

NEVER = 2**30  # frames; longer than any run


class Passages:
    """From one mask of frames to another, at the wait of ``equilibrium``.

    Each cell is split into its frames in the source, in the target and in neither.
    """

    def __init__(self, equilibrium: Equilibrium, source: Bools, target: Bools) -> None:
        self.equilibrium, self.source, self.target = equilibrium, source, target
        self.runs, self.wait, self.gap = equilibrium.runs, equilibrium.wait, equilibrium.gap
        parts = 3 * equilibrium.cells + source + 2 * target
        used = np.flatnonzero(np.bincount(parts))
        self.cells = np.searchsorted(used, np.arange(used[-1] + 1)).astype(np.int16)[parts]
        self.parents, self.in_source, self.in_target = used // 3, used % 3 == 1, used % 3 == 2
        self.fit = FirstOrderFit(self.runs, self.cells, equilibrium.blocks, self.wait)

    @cached_property
    def timed(self) -> "StoppedRuns":
        return StoppedRuns(self, timed=True)

    @cached_property
    def committed(self) -> "StoppedRuns":
        return StoppedRuns(self, timed=False)

    def time(self) -> Floats:
        """The mean first-passage time from equilibrium in the source, for each replicate."""
        starts = window_starts(self.runs, self.wait + self.gap)
        starts = starts[self.source[starts + self.wait]]
        return self._ratio(*self.timed.outcomes(starts, np.zeros_like(starts), 1))[:, 0]

    def committors(self) -> Floats:
        """The mean committor of each state. Shape (replicates, states)."""
        starts = window_starts(self.runs, self.wait + self.gap)
        states = self.runs.digits[starts + self.wait].astype(np.int64) - 1
        return self._ratio(*self.committed.outcomes(starts, states, len(self.runs.states)))

    def rate(self) -> Floats:
        """Entries into the target from the source, over the time with the source visited last.

        If a window has been in neither set, reversibility gives the chance that it came from the
        source: 1 less the committor of the survivors at x0.
        """
        starts, blocks = window_starts(self.runs, self.wait + 1), self.equilibrium.blocks
        stops = np.flatnonzero(self.source | self.target)
        last = np.r_[-1, stops][np.cumsum(self.source | self.target)[starts + self.wait]]
        is_known, n = last >= starts, len(self.parents)
        sums = []
        for counted in (self.target[starts + self.wait + 1], True):
            known, unknown = (
                tally(blocks[starts], self.cells[starts], n, chosen & counted)
                for chosen in (is_known & self.source[last], ~is_known)
            )
            by_cell = known + unknown * (1 - self.committed.values)
            sums.append((by_cell @ np.eye(self.parents.max() + 1)[self.parents])[:, None, :])
        return self._ratio(*sums)[:, 0]

    def _ratio(self, above: Floats, below: Floats) -> Floats:
        """Of weighted sums, from arrays (replicates, groups, cells of x0). NaN for no windows.

        The replicates are linearised, so that one which lacks the group does no harm. Where noise
        makes a sum negative, the first-order weights stand in.
        """
        corrected, plain = (
            np.einsum("rc,srgc->srg", weights, np.stack([above, below]))
            for weights in (self.equilibrium.weights, self.equilibrium.first_order_weights)
        )
        is_valid = (corrected[0, 0] >= 0) & (corrected[1, 0] > 0)
        above, below = np.where(is_valid, corrected, plain)
        with np.errstate(divide="ignore", invalid="ignore"):
            estimate = above[0] / below[0]
            return estimate + (above - estimate * below) / below[0]


class StoppedRuns:
    """The reward is the time to the target if ``timed``, or else 1 if it comes before the source.

    ``values`` has u for the survivors in each cell, with shape (replicates, cells).
    """

    def __init__(self, passages: Passages, timed: bool) -> None:
        self._passages, self._timed = passages, timed
        runs, wait, gap = passages.runs, passages.wait, passages.gap
        stop = passages.target if timed else passages.source | passages.target
        self._free = ~passages.in_target & (timed | ~passages.in_source)
        following = np.r_[np.flatnonzero(stop), len(stop)][np.cumsum(stop) - stop]
        ends = np.repeat(runs.first + runs.lengths, runs.lengths)
        self._until = np.where(following < ends, following - np.arange(len(stop)), NEVER)
        self._wins = np.r_[passages.target, False][following]

        prior = passages.fit.prior
        prior_rewards = np.zeros(len(prior)) if timed else prior @ passages.in_target
        starts = window_starts(runs, wait)
        counts, rewards = self._count(starts[~stop[starts]], wait)
        rewards = rewards / wait + prior_rewards + timed * wait * prior.sum(axis=1)
        self.values = self._solve(counts / wait + prior, rewards)

        starts = window_starts(runs, wait + gap)
        (near, before), (far, after) = (
            self._count(starts[~stop[starts]], span) for span in (wait, wait + gap)
        )
        functions = passages.equilibrium.basis.functions[passages.parents]
        functions = np.c_[np.ones(len(functions)), functions] * self._free[:, None]
        found = covariances(Windows(wait, gap, near, far), functions, centred=False)
        left, right = (functions @ part for part in clear_functions(found))
        # Starts near a barrier are often many, and settle late. They count as in equilibrium.
        left = left * passages.equilibrium.first_order_weights[0, passages.parents, None]
        drift = (near - far + gap * (np.diag(prior.sum(axis=1)) - prior)) * self._free
        gained = after - before + gap * prior_rewards
        misses = gained - (drift @ self.values[:, :, None])[..., 0]
        coefficients = np.linalg.pinv(left.T @ drift @ right) @ (misses @ left)[:, :, None]
        self.values = self.values + (right @ coefficients)[..., 0]

    def outcomes(self, starts: Ints, groups: Ints, n_groups: int) -> tuple[Floats, Floats]:
        """The sums of u from x1 on, and the windows. Shapes (replicates, groups, cells of x0)."""
        passages, frames = self._passages, starts + self._passages.wait
        equilibrium, n = passages.equilibrium, passages.equilibrium.basis.n_cells
        blocks, places = equilibrium.blocks[starts], groups * n + equilibrium.cells[starts]
        alive, ends = self._until[frames] > passages.gap, passages.cells[frames + passages.gap]
        outcomes = self._reward(frames, passages.gap) + alive * self.values[0, ends]
        sums, windows = (
            tally(blocks, places, n_groups * n, x).reshape(-1, n_groups, n) for x in (outcomes, 1)
        )
        # The change of u in each replicate acts, to first order, on the survivors of all the data.
        m = len(self._free)
        survivors = sum_by(places * m + ends, alive, n_groups * n * m).reshape(n_groups, n, m)
        sums += np.moveaxis(survivors @ (self.values - self.values[0]).T, 2, 0)
        return sums, windows

    def _reward(self, frames: Ints, span: int) -> Floats:
        until = self._until[frames]
        return np.minimum(until, span) if self._timed else (until <= span) & self._wins[frames]

    def _count(self, starts: Ints, span: int) -> tuple[Floats, Floats]:
        """Steps of a span between cells, which end where a set is hit; and their rewards."""
        cells, n = self._passages.cells, len(self._free)
        blocks, before = self._passages.equilibrium.blocks[starts], cells[starts].astype(np.int64)
        after = cells[starts + np.minimum(self._until[starts], span)]
        counts = tally(blocks, before * n + after, n * n, 1).reshape(-1, n, n)
        return counts, tally(blocks, before, n, self._reward(starts, span))

    def _solve(self, counts: Floats, rewards: Floats) -> Floats:
        """u = mean reward + P u on the cells outside the sets, for each matrix of counts."""
        free, values = self._free, np.zeros(rewards.shape)
        system = np.eye(free.sum()) - transitions(counts)[:, free][:, :, free]
        means = rewards[:, free] / counts.sum(axis=2)[:, free]
        values[:, free] = np.linalg.solve(system, means[:, :, None])[..., 0]
        return values


def tally(blocks: Ints, places: Ints, n: int, values: Floats | Bools | int) -> Floats:
    """The sum of the values at each of n places. Shape (replicates, places)."""
    index, weights = blocks.astype(np.int64) * n + places, np.broadcast_to(values, places.shape)
    return replicates(sum_by(index, weights, JACKKNIFE_BLOCKS * n).reshape(-1, n))
