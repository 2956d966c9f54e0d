"""A reversible chain of first or second order on the cells, at one lag, and its posterior.

The model and its weak prior are those of Bacallado (2011), as ``BayesianMemoryMSM`` fits them. A
chain is a *flow*: the equilibrium probability of each word of ``order + 1`` cells, which is that of
the reversed word. Words are the edges of a graph, whose vertices are the *contexts* of ``order``
cells. See "The model behind kinetics" in docs/method.md.
"""

from copy import copy
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from msm_memory.analysis.kinetics.posterior.cells import merge_cells, pair_counts, summed_by_cell
from msm_memory.analysis.kinetics.posterior.one_way import sinks, way_back
from msm_memory.analysis.kinetics.two_time import TwoTimeData
from msm_memory.analysis.kinetics.windows import count_words
from msm_memory.counting.counts import Counts
from msm_memory.counting.words import Alphabet, MemoryWords
from msm_memory.models.engine.graph.centre import WEAK_CAP, WEAK_SHARE
from msm_memory.models.engine.graph.measures import MarkovMeasure, rooted
from msm_memory.models.engine.graph.mirror import GraphBuilder
from msm_memory.models.engine.graph.weighted import WeightedGraph
from msm_memory.models.engine.sampling.posterior import Perturbation
from msm_memory.support.arrays import Floats, normalised
from msm_memory.support.errors import NoUsableData

# The share of a process's variance that must show in the present cell alone. Sparse counts give a
# second-order chain slow cycles between two rare contexts, which hardly show there.
LEAST_AMPLITUDE = 0.1
# In counts: the prior weight of staying in a cell that was never seen to last a lag.
UNSEEN_STAY = 1e-3
# The largest relative change of a count, in the finite difference that gives a standard error.
NUDGE = 1e-3


class LagModel:
    """``cell_of`` has the model's cell for each state, and ``sinks`` the sets never left.

    Raises ``NoUsableData`` if the windows of this lag and order do not link the cells.
    """

    def __init__(self, data: TwoTimeData, lagtime: int, order: int) -> None:
        self.data, self.lagtime, self.order = data, lagtime, order
        basis = data.basis(lagtime)
        words = count_words(data.runs, basis.cells, lagtime, order)
        if not words.any():
            raise NoUsableData(f"long-lag estimates need a run of {order * lagtime + 1} frames")
        merged = merge_cells(words, basis.steps)
        self.cell_of, self.n_cells = merged[basis.cell_of], int(merged.max()) + 1
        words = summed_by_cell(words, merged)
        if connected_components(pair_counts(words) > 0)[0] > 1:
            raise NoUsableData(f"no run of {order * lagtime + 1} frames links all the states")
        self.sinks = sinks(words)
        self._weighted = _on_graph(words + sum(way_back(words, sink) for sink in self.sinks))
        self.graph = self._weighted.graph
        self.present = self.graph.alphabet.last(self.graph.vertices)  # the cell of each context
        self.flow = normalised(self._weighted.best_chain.log_flow)

    @cached_property
    def cells(self) -> np.ndarray:
        """The cell of each frame."""
        return np.r_[0, self.cell_of].astype(np.int16)[self.data.runs.digits]

    def sample_flows(self, n: int) -> list[Floats]:
        """Each is the likeliest chain for randomly perturbed counts, with a fixed seed.

        The prior adds half a count to the way back to its root, the context where its walk starts.
        With one or two events that would favour one side of the slowest process, and so the root
        lies on each side in turn.
        """
        weights, rng, perturbations = self.graph.outflow(self.flow), np.random.default_rng(0), []
        slowest = self.modes[1][:, 0] if len(self.timescales) else np.zeros(len(weights))
        # They are sorted, as the sign of an eigenvector can differ between machines.
        for root in sorted(np.argmax(weights * (x * slowest).clip(0) ** 2) for x in (1, -1)):
            rooted_there = copy(self._weighted)
            rooted_there.start = int(root)
            perturbations.append(Perturbation(rooted_there))
        return [self._refit(perturbations[k % 2](rng)) for k in range(n)]

    def transition_matrix(self, flow: Floats) -> tuple[Floats, Floats]:
        """That of a flow on the contexts, and its stationary distribution."""
        graph, weights = self.graph, self.graph.outflow(flow)
        matrix = np.zeros((graph.n_vertices, graph.n_vertices))
        matrix[graph.tail, graph.head] = flow / weights[graph.tail]
        return matrix, weights

    def cell_means(self, weights: Floats, functions: Floats) -> Floats:
        """The mean of each function (column) of the contexts, over those that end in each cell."""
        member = np.eye(self.n_cells)[self.present].T * weights
        return member @ functions / member.sum(axis=1, keepdims=True)

    @cached_property
    def modes(self) -> tuple[Floats, Floats]:
        """The positive eigenvalues after the first, largest first, and their right eigenvectors."""
        matrix, weights = self.transition_matrix(self.flow)
        root = np.sqrt(weights)
        # This scaling keeps rare contexts precise, and the subtraction sets the eigenvalue 1 to 0.
        values, vectors = np.linalg.eig(root[:, None] * matrix / root - np.outer(root, root))
        real = np.flatnonzero((values.imag == 0) & (values.real > 1e-9))
        values, vectors = values[real].real, vectors[:, real].real / root[:, None]
        shown = weights @ self.cell_means(weights, vectors)[self.present] ** 2
        order = np.argsort(-values, kind="stable")
        order = order[shown[order] > LEAST_AMPLITUDE][: self.n_cells - 1]
        return np.minimum(values[order], 1 - 1e-15), vectors[:, order]

    @property
    def timescales(self) -> Floats:
        """Of the likeliest chain, in frames."""
        return -self.lagtime / np.log(self.modes[0])

    def log_error(self, process: int) -> float:
        """The standard error of the logarithm of a timescale, by the delta method.

        For a function f of the chain, the variance is g' H^-1 g, with the gradient g of f and the
        Hessian H of the log likelihood. Adding e * g to the counts moves f by just e times that, so
        one more fit gives the variance under detailed balance.
        """
        graph, (values, vectors) = self.graph, self.modes
        value, right, counts = values[process], vectors[:, process], self._weighted.fitted_counts
        left = right[graph.vertex_mirror]  # as reversing time mirrors the contexts

        def decay(flow: Floats) -> float:
            """1 - eigenvalue, to first order in the change of the chain."""
            weights = graph.outflow(flow)
            steps = flow @ (left[graph.tail] * (right[graph.tail] - right[graph.head]))
            return float(steps / (weights @ (left * right) - (weights @ right) ** 2))

        norm = graph.outflow(self.flow) @ (left * right) * (1 - value)
        gradient = self.flow * left[graph.tail] * (value * right[graph.tail] - right[graph.head])
        gradient /= norm
        size = NUDGE / max(np.abs(gradient / counts).max(), 1e-300)
        change = decay(self._refit(counts + size * gradient)) / decay(self.flow) - 1
        return float(np.sqrt(abs(change) / size) * (value - 1) / (value * np.log(value)))

    def _refit(self, counts: Floats) -> Floats:
        weighted = self._weighted
        return normalised(weighted.maximiser(counts, weighted.best_chain.variables).log_flow)


def _on_graph(words: Floats) -> WeightedGraph:
    """The counts and the weak prior, on the graph of all words whose pairs of cells were seen."""
    alphabet, order, pairs = Alphabet(len(words)), words.ndim - 1, pair_counts(words)
    prior = np.minimum(WEAK_SHARE * 2 * pairs, WEAK_CAP)
    prior[np.diag_indices_from(prior)] = np.maximum(prior.diagonal(), UNSEEN_STAY)
    measure = MarkovMeasure(alphabet, alphabet.pair(*np.nonzero(prior)), prior[prior > 0])
    root = (int(np.argmax(pairs.sum(axis=1))),) * order
    seen, starts = alphabet.encode_rows(np.argwhere(words)), np.array([alphabet.encode(root)])
    counts = Counts(alphabet, order, seen, words[words > 0], starts, steps=np.ones(1, dtype=int))
    graph = GraphBuilder(MemoryWords(alphabet, order), measure).graph()
    return WeightedGraph(graph, counts, rooted(measure, root))
