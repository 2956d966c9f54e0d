"""One set of posterior samples of a model, and the equilibrium weights that they give the frames.

The model says how likely each pair of successive cells is. The frames of each pair then say how it
divides among the states, or what the mean of an observable is there. A Bayesian bootstrap over
blocks of frames gives the posterior of that division, so a sample is a flow and a weight per block.

Arrays have *replicates* as their first axis: the likeliest chain, the samples, and then the limit
of no way back out of each sink.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from msm_memory.analysis.kinetics.posterior.model import LagModel
from msm_memory.analysis.kinetics.windows import JACKKNIFE_BLOCKS, window_starts
from msm_memory.support.arrays import Bools, Floats, Ints, group_equal, sum_by

# The weight of a sink over that of the rest, which stands for infinity.
NO_WAY_BACK = 1e9


class Posterior:
    """``sinks`` are masks of the model's cells."""

    def __init__(self, model: LagModel, sinks: list[Bools], n_samples: int) -> None:
        self.model, self.runs, self.wait = model, model.data.runs, model.lagtime
        self.cell_of, self.sinks = model.cell_of, sinks
        graph = model.graph
        words = [graph.alphabet.last(graph.labels // graph.alphabet.base**k) for k in range(3)]
        inside = [np.all([sink[x] for x in words[: model.order + 1]], axis=0) for sink in sinks]
        limits = [model.flow * np.where(each, NO_WAY_BACK, 1) for each in inside]
        self.n_samples = n_samples
        flows = np.array(
            [model.flow, *(model.sample_flows(n_samples) if n_samples else []), *limits]
        )
        self.flows = flows / flows.sum(axis=1, keepdims=True)
        self.block_weights = np.ones((len(flows), JACKKNIFE_BLOCKS))
        shape = self.n_samples, JACKKNIFE_BLOCKS
        self.block_weights[1 : 1 + self.n_samples] = np.random.default_rng(1).exponential(1, shape)

    @cached_property
    def populations(self) -> Floats:
        """Shape (replicates, states)."""
        frames, groups, weights = self._groups
        shape = weights.shape[1], len(self.runs.states)
        counts = sparse.csr_matrix(
            (np.ones(len(frames)), (groups, self.runs.digits[frames] - 1)), shape
        )
        return np.asarray(weights @ counts)

    def average(self, values: Floats) -> Floats:
        """Of values given frame by frame, for each replicate."""
        frames, groups, weights = self._groups
        return weights @ sum_by(groups, values[frames], weights.shape[1])

    def frame_weights(self) -> Floats:
        frames, groups, weights = self._groups
        return sum_by(frames, weights[0, groups], len(self.runs.digits))

    @cached_property
    def _groups(self) -> tuple[Ints, Ints, Floats]:
        return self.groups(room=0)

    def groups(self, room: int) -> tuple[Ints, Ints, Floats]:
        """The frames that count, the group of each, and the weight of one frame of each group.

        A group is a block and a pair: the cell a lag earlier, and the present one. The first lag of
        a run still remembers its start, and counts only for a cell that has no other frames. So
        do the frames that have fewer than ``room`` more after them.
        """
        model, n, graph = self.model, self.model.n_cells, self.model.graph
        earlier = window_starts(self.runs, self.wait + room)
        frames = earlier + self.wait
        lacking = np.flatnonzero((np.bincount(model.cells[frames], minlength=n) == 0)[model.cells])
        earlier, frames = np.r_[earlier, lacking], np.r_[frames, lacking]
        pairs = model.cells[earlier].astype(np.int64) * n + model.cells[frames]
        keys, groups = group_equal(pairs * JACKKNIFE_BLOCKS + model.data.blocks[frames])
        pairs, blocks = np.divmod(keys, JACKKNIFE_BLOCKS)

        last_pairs = model.present[graph.tail] * n + model.present[graph.head]
        probabilities = sum_columns(last_pairs, self.flows, n * n) + 1e-300
        held = self.block_weights[:, blocks] * np.bincount(groups)
        weights = probabilities[:, pairs] * held / sum_columns(pairs, held, n * n)[:, pairs]
        # A pair that was only seen backwards has no frames. The others of its cell stand in for it.
        of_cells = probabilities.reshape(-1, n, n).sum(axis=1)
        weights *= (of_cells / sum_columns(pairs % n, weights, n))[:, pairs % n]
        return frames, groups, weights / np.bincount(groups)

    def slow_dynamics(self, k: int) -> tuple[Floats, Floats, Floats]:
        """The k slowest processes of each replicate but the limits, in some basis of their span.

        Returns the matrix that steps the basis by a lag, the equilibrium products of its functions
        with their mirror images, and their means in each cell.
        """
        products, decays, means = self._projections
        products, decays = products[:, :k, :k], decays[:, :k, :k]
        return np.eye(k) - np.linalg.solve(products, decays), products, means[:, :, :k]

    @cached_property
    def timescales(self) -> Floats:
        """Of the processes that outlast the lag. Shape (replicates but the limits, processes)."""
        steps = self.slow_dynamics(self._projections[0].shape[1])[0]
        values = np.linalg.eigvals(steps).real
        # No process grows. Such a value comes from a fast one that the sample's noise has swamped.
        values = np.sort(np.where(values < 1, values, 0), axis=1)[:, ::-1]
        return -self.wait / np.log(np.maximum(values, 1e-300))

    @cached_property
    def _projections(self) -> tuple[Floats, Floats, Floats]:
        """A sample is not diagonalised, as its noise has eigenvalues that can outrank a process.

        The likeliest chain's eigenvectors are followed instead. In a process of several steps, each
        sample has its bottleneck a little elsewhere, and a fixed vector would make it too fast. One
        step of inverse iteration moves the vectors there.
        """
        model, mirror, found = self.model, self.model.graph.vertex_mirror, []
        start = model.modes[1][:, model.timescales >= self.wait]
        for flow in self.flows[: 1 + self.n_samples]:
            matrix, weights = model.transition_matrix(flow)
            root, decay = np.sqrt(weights)[:, None], np.eye(len(matrix)) - matrix
            followed = np.linalg.solve(decay + weights, start - weights @ start)
            right = np.linalg.qr(root * followed)[0] / root
            left = right[mirror].T * weights
            found.append((left @ right, left @ decay @ right, model.cell_means(weights, right)))
        products, decays, means = map(np.array, zip(*found, strict=True))
        return products, decays, means


def sum_columns(index: Ints, rows: Floats, size: int) -> Floats:
    """In each row, the sum of the entries at each index."""
    member = sparse.csr_matrix(
        (np.ones(len(index)), (index, range(len(index)))), (size, len(index))
    )
    return np.asarray(member @ rows.T).T
