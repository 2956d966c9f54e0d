"""What a flow on a mirror graph implies: probabilities, timescales and simulated paths."""

from functools import cached_property

import numpy as np

from msm_memory.core import spectrum
from msm_memory.core.arrays import Floats, Ints, log_sum_by, look_up, normalised, sum_equal
from msm_memory.core.graph import MirrorGraph
from msm_memory.core.kernels import kernel
from msm_memory.core.maximise import log_transitions
from msm_memory.core.words import Alphabet


class Dynamics:
    """Evaluates log flows on one graph. Edges are the last axis of a flow."""

    def __init__(self, graph: MirrorGraph) -> None:
        self.graph = graph

    @cached_property
    def stepper(self) -> spectrum.Stepper:
        graph = self.graph
        return spectrum.Stepper(graph.tail, graph.head, graph.emits >= 0, graph.is_context)

    def probabilities(self, log_flow: Floats) -> Floats:
        """Probability of each edge, given its tail."""
        return np.exp(log_transitions(self.graph, log_flow))

    def stationary(self, log_flow: Floats) -> Floats:
        """Stationary probability of each state."""
        graph = self.graph
        return normalised(log_sum_by(graph.emits + 1, log_flow, graph.alphabet.base)[..., 1:])

    def log_context_flow(self, log_flow: Floats) -> Floats:
        """Log stationary probability of each context, up to a constant."""
        graph = self.graph
        return log_sum_by(graph.tail, log_flow, graph.n_vertices)[..., graph.is_context]

    def timescales(self, log_flows: Floats, k: int) -> Floats:
        """The k slowest implied timescales of each row of flows, in steps, padded with NaN."""
        graph = self.graph
        log_p = log_transitions(graph, log_flows)
        if graph.memory.order == 1 and graph.n_vertices <= spectrum.SYMMETRIC_DENSE_UP_TO:
            values = np.exp(np.maximum((log_p + log_p[:, graph.edge_mirror]) / 2, -100.0))
            moduli = spectrum.symmetric_moduli(graph.tail, graph.head, values, graph.n_vertices, k)
        else:
            moduli = self.stepper.moduli(np.exp(np.maximum(log_p, -100.0), order="C"), k)
        return spectrum.timescales(moduli)

    def log_steps(self, log_flow: Floats, routes: tuple[Ints, Ints, Ints]) -> Floats:
        """Log probability of the last step of some words, given their ``graph.routes``."""
        log_p = log_transitions(self.graph, log_flow)
        own, into_hub, out_of_hub = (np.where(e >= 0, log_p[..., e], -np.inf) for e in routes)
        return np.logaddexp(own, into_hub + out_of_hub)

    def predict(self, log_flow: Floats, words: Ints) -> Floats:
        """Probability of each word's last state, given as much of the rest as the chain knows.

        Where that is too short to be a context, the stationary law supplies the older states.
        """
        graph, alphabet = self.graph, self.graph.alphabet
        out = graph.outflow(normalised(log_flow))
        contexts, zero_time = graph.is_context, ~graph.is_context & (graph.vertices > 0)
        known, weight = [graph.vertices[zero_time]], [out[zero_time]]
        for length in range(graph.memory.order + 1):
            long_enough = contexts & (alphabet.length(graph.vertices) >= length)
            known.append(graph.vertices[long_enough] % alphabet.powers[length])
            weight.append(out[long_enough])
        table = sum_equal(np.concatenate(known), np.concatenate(weight))
        while True:
            past = words // alphabet.base
            short = graph.memory.holds(past)
            lost = np.where(short, look_up(*table, past) == 0, graph.context(past) < 0)
            if not lost.any():
                break
            words = np.where(lost, alphabet.drop_first(words), words)
        result = np.exp(self.log_steps(log_flow, graph.routes(words)))
        result[short] = look_up(*table, words[short]) / look_up(*table, past[short])
        return result

    def simulate(
        self, log_flow: Floats, starts: Ints, steps: Ints, order: int, rng: np.random.Generator
    ) -> Ints:
        """A tape of runs, each a start of ``order`` states and then so many steps."""
        graph = self.graph
        edges = graph.first_edge, self.probabilities(log_flow), graph.head, graph.emits
        return walk(edges, graph.context(starts), graph.alphabet, starts, steps, order, rng)


def walk(
    edges: tuple[Ints, Floats, Ints, Ints],
    vertices: Ints,
    alphabet: Alphabet,
    starts: Ints,
    steps: Ints,
    order: int,
    rng: np.random.Generator,
) -> Ints:
    """A tape of walks from the given vertices, each written after its start of ``order`` states.

    ``edges`` holds each vertex's first edge, and each edge's probability, head and state or -1.
    """
    first_edge, p, head, emits = edges
    first = np.cumsum(steps + order + 1) - steps - order - 1
    tape = np.zeros(int((steps + order + 1).sum()), dtype=np.int32)
    for position in range(order):
        tape[first + position] = starts // alphabet.powers[order - 1 - position] % alphabet.base
    cumulative = cumulative_rows(first_edge, p)
    _walk(first_edge, cumulative, head, emits, vertices, first + order, steps, rng, tape)
    return tape


@kernel
def cumulative_rows(first: Ints, p: Floats) -> Floats:
    """Running sums of the probabilities of each vertex's edges."""
    cumulative = p.copy()
    for v in range(len(first) - 1):
        for e in range(first[v] + 1, first[v + 1]):
            cumulative[e] += cumulative[e - 1]
    return cumulative


@kernel
def pick_edge(first: Ints, cumulative: Floats, v: int, uniform: float) -> int:
    """The edge out of v that a uniform variate selects."""
    low, high = first[v], first[v + 1] - 1
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] > uniform:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def _walk(
    first: Ints,
    cumulative: Floats,
    head: Ints,
    emits: Ints,
    vertices: Ints,
    positions: Ints,
    steps: Ints,
    rng: np.random.Generator,
    tape: Ints,
) -> None:
    for run in range(len(vertices)):
        v, position = vertices[run], positions[run]
        while position < positions[run] + steps[run]:
            e = pick_edge(first, cumulative, v, rng.random())
            if emits[e] >= 0:
                tape[position] = emits[e] + 1
                position += 1
            v = head[e]


@kernel
def reinforced_walk(
    first: Ints,
    head: Ints,
    emits: Ints,
    mirror: Ints,
    weights: Floats,
    v: int,
    steps: int,
    rng: np.random.Generator,
) -> Ints:
    """The states visited by the walk of Definition 4.3. Each crossing raises ``weights``."""
    states, totals = np.empty(steps, dtype=np.int64), np.zeros(len(first) - 1)
    tail = np.empty(len(head), dtype=np.int64)
    for u in range(len(totals)):
        for e in range(first[u], first[u + 1]):
            tail[e] = u
            totals[u] += weights[e]
    done = 0
    while done < steps:
        e, left = first[v], rng.random() * totals[v]
        while e < first[v + 1] - 1 and left >= weights[e]:
            left -= weights[e]
            e += 1
        for crossed in (e, mirror[e]):
            weights[crossed] += 1
            totals[tail[crossed]] += 1
        if emits[e] >= 0:
            states[done] = emits[e]
            done += 1
        v = head[e]
    return states
