"""The reversible chain of highest likelihood, for counts on the edges of a mirror graph.

The maximiser is y[i, j] = m / (lambda[i] + lambda[j*]), where m counts the edge and its mirror.
Write lambda[i] = p[i] exp(sigma[i]), with sigma shared by i and i*, and p[i] + p[i*] = 1. Then

    sum over vertex pairs of n sigma  -  sum over edge pairs of m log(lambda[i] + lambda[j*])

is concave in sigma and convex in p, where n counts the departures from both vertices. Newton's
method finds its saddle. Adding half of each gradient's size to the diagonal bounds the steps far
from the solution and keeps the quadratic convergence near it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from msm_memory.core.arrays import Floats, Ints, kernel, log_sum_by
from msm_memory.core.graph import MirrorGraph

DENSE_UP_TO = 200
MAX_STEPS = 300
# Weight of a pretended edge from a vertex to its mirror, relative to the vertex. It keeps p > 0.
U_TURN = 1e-9


@dataclass(frozen=True, eq=False)
class Maximum:
    """The log flow, up to scale, and the solver's variables, which can start a similar solve."""

    log_flow: Floats
    variables: Floats
    log_lambda: Floats
    converged: bool


class Maximiser:
    """Solves for any positive counts on one graph."""

    def __init__(self, graph: MirrorGraph) -> None:
        self.graph = graph
        self._mirror = graph.vertex_mirror
        self._edges = np.flatnonzero(np.arange(graph.n_edges) <= graph.edge_mirror)
        self._twins = graph.edge_mirror[self._edges]
        tail, other = graph.tail[self._edges], self._mirror[graph.head[self._edges]]
        self._moving = tail != other
        self._i, self._k = tail[self._moving], other[self._moving]
        self._ends = tail, other
        self._lacks_turn = self._mirror != np.arange(graph.n_vertices)
        self._lacks_turn[tail[~self._moving]] = False

    def __call__(self, counts: Floats, start: Floats | None = None) -> Maximum:
        graph, mirror = self.graph, self._mirror
        counts = self._pad_forced(counts)
        both = counts[self._edges] + counts[self._twins]
        # A palindromic edge keeps its count at its own vertex. At a palindromic vertex it cancels.
        turning = np.where(self._moving, 0.0, counts[self._edges])
        fixed = np.bincount(self._ends[0], turning, graph.n_vertices).astype(float)
        moved = np.where(graph.edge_mirror == np.arange(graph.n_edges), 0.0, counts)
        moved = graph.outflow(moved)
        fixed[mirror == np.arange(graph.n_vertices)] = 0.0
        fixed += U_TURN * self._lacks_turn * (moved + moved[mirror])
        own = moved + fixed
        if start is None:
            is_logit = np.arange(graph.n_vertices) > mirror
            start = np.zeros(graph.n_vertices)
            start[is_logit] = np.log(own[mirror][is_logit] / own[is_logit])
        variables, log_lambda, converged = self._newton(both[self._moving], fixed, own, start)
        log_flow = np.empty(graph.n_edges)
        i, k = self._ends
        log_flow[self._edges] = np.log(both) - np.logaddexp(log_lambda[i], log_lambda[k])
        log_flow[self._twins] = log_flow[self._edges]
        if graph.memory.order > 2:
            log_flow = rebalance(graph, log_flow)
        return Maximum(log_flow, variables, log_lambda, converged)

    def _pad_forced(self, counts: Floats) -> Floats:
        """Raise the counts of forced edges, which the likelihood ignores, so that lambda > 0."""
        graph = self.graph
        for _ in range(graph.memory.order - 1 if graph.forced.any() else 0):
            weight = graph.outflow(counts + counts[graph.edge_mirror])
            counts = np.where(graph.forced, weight[self._mirror[graph.tail]], counts)
        return counts

    def _newton(
        self, m: Floats, fixed: Floats, own: Floats, start: Floats
    ) -> tuple[Floats, Floats, bool]:
        x, i, k, mirror = start.copy(), self._i, self._k, self._mirror
        small = len(x) <= DENSE_UP_TO
        floor, tolerance = (1e-200, 1e-11) if small else (1e-4, 1e-7)
        for step in range(MAX_STEPS):
            damping = 0.5 * 2 ** (step // 75)
            log_lambda, slope, links, gradient, diagonal, scale, error = _linearise(
                x, i, k, m, fixed, own, mirror, damping, floor
            )
            if error < tolerance:
                return x, log_lambda, True
            system = i, k, links, slope, diagonal, mirror, scale
            if small:
                move = np.linalg.solve(_matrix(*system), gradient * scale)
            else:
                operator = linalg.LinearOperator(
                    (len(x), len(x)), lambda v, system=system: _apply(v, *system), dtype=float
                )
                move = linalg.minres(operator, gradient * scale, rtol=1e-5, maxiter=2000)[0]
            x += _bounded(move * scale, mirror)
        return x, log_lambda, error < 1e3 * tolerance


def log_transitions(graph: MirrorGraph, log_flow: Floats) -> Floats:
    """Log probability of each edge, given its tail."""
    return log_flow - log_sum_by(graph.tail, log_flow, graph.n_vertices)[..., graph.tail]


def rebalance(graph: MirrorGraph, log_flow: Floats) -> Floats:
    """Mend a flow that leans on pretended edges: take its chain's stationary flow, symmetrised.

    Above order 2, a context seen only at the end of a run can leave the maximiser without a real
    edge for its out-flow. The result is then a reversible chain near the maximum, not at it.
    """
    log_out = log_sum_by(graph.tail, log_flow, graph.n_vertices)
    if np.abs(log_out - log_out[graph.vertex_mirror]).max() < 1e-10:
        return log_flow
    log_p = log_flow - log_out[graph.tail]
    guess = np.maximum(log_out, log_out[graph.vertex_mirror])
    # Solve for stationary / guess, which is of order one however small the flow is.
    scaled = np.exp(log_p + guess[graph.tail] - guess[graph.head])
    n, anchor = graph.n_vertices, int(np.argmax(guess))
    scaled[graph.head == anchor] = 0.0
    system = sparse.identity(n) - sparse.csc_matrix((scaled, (graph.head, graph.tail)), (n, n))
    unit = (np.arange(n) == anchor).astype(float)
    if n <= 3000:
        ratio = linalg.spsolve(system.tocsc(), unit)
    else:
        ratio = linalg.lgmres(system, unit, x0=np.ones(n), rtol=1e-9, maxiter=300)[0]
    log_flow = log_p + (guess + np.log(np.maximum(ratio, 1e-12)))[graph.tail]
    return np.logaddexp(log_flow, log_flow[graph.edge_mirror])


@kernel
def _linearise(
    x: Floats,
    i: Ints,
    k: Ints,
    m: Floats,
    fixed: Floats,
    own: Floats,
    mirror: Ints,
    damping: float,
    floor: float,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, float]:
    """The Newton system at x, which holds sigma at a pair's lower index and logit p at its upper.

    A step d changes log lambda[v] by d[lower] + slope[v] * d[upper].
    """
    n = len(x)
    log_lambda, slope, p = np.empty(n), np.zeros(n), np.ones(n)
    for v in range(n):
        low, high = min(v, mirror[v]), max(v, mirror[v])
        if low == high:
            log_lambda[v] = x[v] - math.log(2.0)
        else:
            sign = 1.0 if v == low else -1.0
            p[v] = 1 / (1 + math.exp(-sign * x[high]))
            slope[v] = sign / (1 + math.exp(sign * x[high]))
            log_lambda[v] = x[low] + math.log(p[v])
    lam = np.exp(np.maximum(log_lambda - log_lambda.max() + 300.0, -700.0))
    share, degree, links = fixed.copy(), np.zeros(n), np.empty(len(m))
    for e in range(len(m)):
        inverse = 1 / (lam[i[e]] + lam[k[e]])
        forward, backward = lam[i[e]] * inverse, lam[k[e]] * inverse
        share[i[e]] += m[e] * forward
        share[k[e]] += m[e] * backward
        links[e] = m[e] * forward * backward
        degree[i[e]] += links[e]
        degree[k[e]] += links[e]
    gradient, diagonal, scale = np.zeros(n), np.zeros(n), np.ones(n)
    error = 0.0
    for v in range(n):
        u = mirror[v]
        total = own[v] if u == v else own[v] + own[u]
        error = max(error, abs(share[v] - total * p[v]) / (total * p[v] + floor))
        if v <= u:
            gradient[v] = total - share[v] - (share[u] if u != v else 0.0)
            diagonal[v] = damping * abs(gradient[v]) + 1e-13 * total + 1e-300
            scale[v] = (degree[v] + (degree[u] if u != v else 0.0) + diagonal[v]) ** -0.5
        else:
            gradient[v] = -share[v] * slope[v] - share[u] * slope[u]
            curvature = share[v] * slope[v] ** 2 + share[u] * slope[u] ** 2
            diagonal[v] = -(1 + 1e-13) * curvature - damping * abs(gradient[v]) - 1e-300
            linked = degree[v] * slope[v] ** 2 + degree[u] * slope[u] ** 2
            scale[v] = (-diagonal[v] - 0.9 * linked) ** -0.5
    return log_lambda, slope, links, gradient, diagonal, scale, error


@kernel
def _apply(
    step: Floats,
    i: Ints,
    k: Ints,
    links: Floats,
    slope: Floats,
    diagonal: Floats,
    mirror: Ints,
    scale: Floats,
) -> Floats:
    """The scaled Newton matrix times a vector."""
    n = len(step)
    d = step * scale
    change, pull = np.empty(n), np.zeros(n)
    for v in range(n):
        change[v] = d[min(v, mirror[v])] + slope[v] * d[max(v, mirror[v])]
    for e in range(len(links)):
        force = links[e] * (change[i[e]] - change[k[e]])
        pull[i[e]] += force
        pull[k[e]] -= force
    result = diagonal * d
    for v in range(n):
        result[min(v, mirror[v])] += pull[v]
        result[max(v, mirror[v])] += slope[v] * pull[v]
    return result * scale


@kernel
def _matrix(
    i: Ints, k: Ints, links: Floats, slope: Floats, diagonal: Floats, mirror: Ints, scale: Floats
) -> Floats:
    """The matrix that ``_apply`` applies."""
    n = len(slope)
    matrix = np.zeros((n, n))
    for v in range(n):
        matrix[v, v] = diagonal[v] * scale[v] ** 2
    for e in range(len(links)):
        a, b = i[e], k[e]
        slots = (min(a, mirror[a]), max(a, mirror[a]), min(b, mirror[b]), max(b, mirror[b]))
        parts = (1.0, slope[a], -1.0, -slope[b])
        for row in range(4):
            weight = links[e] * parts[row] * scale[slots[row]]
            for column in range(4):
                matrix[slots[row], slots[column]] += weight * parts[column] * scale[slots[column]]
    return matrix


@kernel
def _bounded(move: Floats, mirror: Ints) -> Floats:
    """The step without its part that only rescales the flow, and with no entry above 4."""
    total = number = 0.0
    for v in range(len(move)):
        if v <= mirror[v]:
            total, number = total + move[v], number + 1
    for v in range(len(move)):
        move[v] = min(max(move[v] - (total / number if v <= mirror[v] else 0.0), -4.0), 4.0)
    return move
