"""Counts and a prior laid on the mirror graph of one model."""

from functools import cached_property

import numpy as np

from msm_memory.core import elimination, ordering
from msm_memory.core.arrays import Floats, log_sum_by
from msm_memory.core.counts import Counts
from msm_memory.core.graph import Layout, MirrorGraph
from msm_memory.core.maximise import Maximiser, Maximum
from msm_memory.core.weights import Weights
from msm_memory.core.words import Memory

MAX_EXACT_EDGES = 2_000_000


class Problem:
    """The data's crossings and the prior's weights, edge by edge."""

    def __init__(self, graph: MirrorGraph, counts: Counts, prior: Weights) -> None:
        self.graph = graph
        self.crossings = graph.crossings(counts)
        self.measure = graph.weigh(prior.measure)
        self.shift = prior.shift(graph.labels)
        self.start = int(graph.context(np.array([graph.alphabet.encode(prior.root)]))[0])

    def prior_weights(self, strength: float = 1.0) -> Floats:
        return strength * self.measure + self.shift

    def weights(self, strength: float = 1.0) -> Floats:
        """The prior's weights, reinforced by the data in both directions."""
        both = self.crossings + self.crossings[self.graph.edge_mirror]
        return self.prior_weights(strength) + both

    @cached_property
    def surplus(self) -> Floats:
        """Runs that end at each vertex, less those that start, plus one at the prior's root."""
        surplus = self.graph.inflow(self.crossings) - self.graph.outflow(self.crossings)
        surplus[self.start] += 1
        return np.round(surplus, 7)

    @cached_property
    def maximiser(self) -> Maximiser:
        return Maximiser(self.graph)

    @cached_property
    def fitted_counts(self) -> Floats:
        """The crossings, half the prior's measure, and up to one expected step where runs end.

        Of a context that is entered but not seen to be left, the likeliest chain makes a U-turn,
        whatever the prior. The posterior does not, and its slow processes are faster.
        """
        graph, weights = self.graph, self.weights()
        ends = np.clip(graph.inflow(self.crossings) - graph.outflow(self.crossings), 0.0, 1.0)
        ends *= graph.vertex_mirror != np.arange(graph.n_vertices)
        expected = weights * (ends / graph.outflow(weights))[graph.tail]
        return self.crossings + expected + self.measure / 2

    @cached_property
    def best_chain(self) -> Maximum:
        return self.maximiser(self.fitted_counts)


class Sampler:
    """Draws by elimination, each with the importance weight that accounts for the runs' starts.

    With the prior rooted at v0 and the elimination at r, the weight is h(v0) / h(r) times the
    product over runs of h(end) / h(start). For one run from v0 to r it is 1: the draws are exact.
    """

    def __init__(self, problem: Problem, root: int, pattern: ordering.Pattern, work: float) -> None:
        self.problem, self._pattern, self.work = problem, pattern, work
        self._tilt = problem.surplus - (np.arange(problem.graph.n_vertices) == root)
        self.exact = not self._tilt.any()

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Log flows, shape (n, edges)."""
        flows = np.empty((n, self.problem.graph.n_edges))
        alpha = self.problem.weights()
        elimination.draw(self._pattern, alpha, self._tilt, rng, flows)
        return _polish(self.problem.graph, flows) if alpha.min() < 1e-4 else flows

    def log_weights(self, n: int, rng: np.random.Generator, strength: float = 1.0) -> Floats:
        """Log importance weights of the draws that ``draw`` makes from the same generator."""
        alpha = self.problem.weights(strength)
        return elimination.draw(self._pattern, alpha, self._tilt, rng, np.empty((n, 0)))


class Setting:
    """One model for one data set. Builds its graphs only when they are asked for."""

    def __init__(self, counts: Counts, prior: Weights, memory: Memory) -> None:
        self.counts, self.prior = counts, prior
        self._layout = Layout(memory, prior.measure)

    @cached_property
    def problem(self) -> Problem:
        """On the whole graph if that is small, else on the pooled one."""
        graph = self._layout.economical_graph(np.r_[self.counts.endings[0], self.prior.shifted])
        return Problem(graph, self.counts, self.prior)

    @property
    def whole_problem(self) -> Problem:
        """On the graph with every edge."""
        if self._layout.pools:
            return Problem(self._layout.graph(), self.counts, self.prior)
        return self.problem

    def sampler(self, max_work: float) -> Sampler | None:
        """A sampler on the whole graph, unless one draw needs more multiply-adds than this."""
        if self._layout.n_edges > min(MAX_EXACT_EDGES, max_work / 50):
            return None
        problem = self.whole_problem
        traffic = problem.graph.outflow(problem.crossings)
        root = int(np.lexsort((-traffic, -problem.surplus))[0])
        found = ordering.plan(problem.graph, root, max_work)
        if found is None:
            return None
        work = found[1] * elimination.slowdown(problem.graph.outflow(problem.weights()))
        return Sampler(problem, root, found[0], work) if work <= max_work else None


def _polish(graph: MirrorGraph, flows: Floats) -> Floats:
    """Even out rounding: weights of 1e-6 make logs of 1e6, which hold only ten decimals."""
    flows -= flows.max(axis=1, keepdims=True)
    rows = np.arange(len(flows))
    for _ in range(200):
        log_out = log_sum_by(graph.tail, flows[rows], graph.n_vertices)
        excess = np.where(log_out > -700, log_out - log_out[:, graph.vertex_mirror], 0.0)
        rough = np.abs(excess).max(axis=1) > 1e-11
        if not rough.any():
            break
        rows, excess = rows[rough], excess[rough]
        flows[rows] += (excess[:, graph.head] - excess[:, graph.tail]) / 4
    return flows


def effective_size(log_weights: Floats) -> float:
    """Kish's effective sample size."""
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights**2).sum())
