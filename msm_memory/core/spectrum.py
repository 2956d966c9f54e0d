"""The slowest eigenvalues of a chain on a graph in which some edges take no time."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from msm_memory.core.arrays import Bools, Floats, Ints
from msm_memory.core.kernels import kernel, vector_kernel

DENSE_UP_TO = 40
SYMMETRIC_DENSE_UP_TO = 200
DENSE_AT_MOST = 5000
STEPS_AT_ONCE = 4
LONGEST_BASIS = 60
ACCURACY = 1e-5  # relative, of a timescale from an iterative solver


class Stepper:
    """One step of time, on a graph whose edges are sorted by tail.

    A walk takes any number of timeless edges, then one timed edge. The timeless edges form no
    cycle. ``resting`` marks the vertices between steps, once forced edges have been followed.
    """

    def __init__(self, tail: Ints, head: Ints, timed: Bools, resting: Bools) -> None:
        self.tail, self.head, self.timed, self.resting = tail, head, timed, resting
        self.n_vertices = len(resting)
        self._first = np.searchsorted(tail, np.arange(self.n_vertices + 1)).astype(np.uint32)
        # A timed edge reads the old value at its head, and a timeless edge the new one.
        self._source = (head + self.n_vertices * ~timed).astype(np.uint32)
        depth = np.zeros(self.n_vertices, dtype=np.int64)
        while True:
            deeper = depth.copy()
            np.maximum.at(deeper, tail[~timed], depth[head[~timed]] + 1)
            if np.array_equal(deeper, depth):
                break
            depth = deeper
        self._order, self._depth = (
            np.lexsort((np.diff(self._first), depth)).astype(np.uint32),
            int(depth.max()),
        )
        self._start = np.random.default_rng(0).standard_normal(len(resting)) / len(resting) ** 0.5

    def matrix(self, p: Floats) -> sparse.csr_matrix:
        """Transition matrix between the resting vertices, for edge probabilities p."""
        n, timed = self.n_vertices, self.timed

        def part(edges: Bools) -> sparse.csr_matrix:
            return sparse.csr_matrix((p[edges], (self.tail[edges], self.head[edges])), (n, n))

        step, waiting, forced = part(timed), part(~timed), part(~timed & ~self.resting[self.tail])
        whole = step
        settle = arrive = sparse.diags(self.resting.astype(float), format="csr")
        for _ in range(self._depth):
            whole, settle = step + waiting @ whole, arrive + forced @ settle
        return (whole[self.resting] @ settle[:, self.resting]).tocsr()

    def expect(self, p: Floats, values: Floats, steps: int) -> Floats:
        """The expected value some steps on from each vertex."""
        return _expect(values, self._order, self._first, self._source, p, steps)

    def moduli(self, p: Floats, k: int) -> Floats:
        """Sizes of the k largest eigenvalues after the first, or NaN, for each row of p."""
        resting = np.flatnonzero(self.resting)
        if len(resting) <= max(DENSE_UP_TO, 2 * k + 2):
            matrices = _dense(self._order, self._first, self._source, p, resting)
            return _after_first(np.linalg.eigvals(matrices), k)
        start, sizes = self._start, np.empty((len(p), k))
        for row in range(len(p)):
            found, slow, converged = _arnoldi(
                start, self._order, self._first, self._source, p[row], k
            )
            sizes[row] = (
                found ** (1 / STEPS_AT_ONCE) if converged else self._arpack(p[row], k, slow)
            )
            # The next chain is a similar one, so these eigenvectors save it iterations.
            start = slow + 0.05 * self._start
        return sizes

    def _arpack(self, p: Floats, k: int, start: Floats) -> Floats:
        """For crowded spectra, which need restarts."""
        n, arrays = self.n_vertices, (self._order, self._first, self._source, p)
        operator = linalg.LinearOperator((n, n), lambda v: _advance(v, *arrays), dtype=float)
        for width in (30, 200):
            options = {"ncv": min(max(width, 2 * k + 4), n), "maxiter": 100, "tol": 1e-10, "rng": 0}
            try:
                values = linalg.eigs(operator, k, v0=start + 0.05 * self._start, **options)[0]
            except linalg.ArpackError:
                continue
            return np.sort(np.abs(values))[::-1] ** (1 / STEPS_AT_ONCE)
        if self.resting.sum() > DENSE_AT_MOST:
            return np.full(k, np.nan)
        return _after_first(np.linalg.eigvals(self.matrix(p).toarray()), k)


def symmetric_moduli(tail: Ints, head: Ints, values: Floats, n: int, k: int) -> Floats:
    """The same sizes for first-order chains, from their matrices in symmetric form."""
    matrices = np.zeros((len(values), n, n))
    matrices[:, tail, head] = values
    return _after_first(np.linalg.eigvalsh(matrices), k)


def timescales(moduli: Floats) -> Floats:
    """-1 / log|eigenvalue|, in steps. Infinite if the size is 1 to within rounding."""
    with np.errstate(divide="ignore"):
        return np.where(moduli > 1 - 1e-14, np.inf, -1 / np.log(moduli))


def _after_first(eigenvalues: np.ndarray, k: int) -> Floats:
    sizes = np.sort(np.abs(eigenvalues))[..., ::-1][..., 1:]
    return np.concatenate([sizes, np.full((*sizes.shape[:-1], k), np.nan)], axis=-1)[..., :k]


@kernel
def _advance(values: Floats, order: Ints, first: Ints, source: Ints, p: Floats) -> Floats:
    """The operator for the eigenvalues: a few steps, centred to remove the eigenvalue 1."""
    later = _expect(values, order, first, source, p, STEPS_AT_ONCE)
    return later - later.mean()


@vector_kernel
def _expect(
    values: Floats, order: Ints, first: Ints, source: Ints, p: Floats, steps: int
) -> Floats:
    n = len(order)
    both = np.empty(2 * n)
    new = both[n:]
    for v in range(n):
        new[v] = values[v]
    for _ in range(steps):
        for v in range(n):
            both[v] = new[v]
        for v in order:
            total = 0.0
            for e in range(first[v], first[v + 1]):
                total += p[e] * both[source[e]]
            new[v] = total
    return new


@vector_kernel
def _arnoldi(
    start: Floats, order: Ints, first: Ints, source: Ints, p: Floats, k: int
) -> tuple[Floats, Floats, bool]:
    """Sizes of the k leading eigenvalues of ``_advance``, a mixture of their vectors, and success.

    Arnoldi's method without restarts, compiled because a call to ARPACK costs more than the work.
    """
    n, most = len(start), min(max(LONGEST_BASIS, 3 * k + 10), len(start) - 2)
    basis, hessenberg = np.empty((most + 1, n)), np.zeros((most + 1, most))
    sizes, slow, check = np.zeros(k), start.copy(), k + 7
    new = _advance(start, order, first, source, p)
    norm = math.sqrt(np.dot(new, new))
    for m in range(1, most + 1):
        if not norm > 1e-13:
            break
        for v in range(n):
            basis[m - 1, v] = new[v] / norm
        new = _advance(basis[m - 1], order, first, source, p)
        for _ in range(2):
            for j in range(m):
                overlap = 0.0
                for v in range(n):
                    overlap += basis[j, v] * new[v]
                for v in range(n):
                    new[v] -= overlap * basis[j, v]
                hessenberg[j, m - 1] += overlap
        norm = hessenberg[m, m - 1] = math.sqrt(np.dot(new, new))
        if m == check or (m >= k and (m == most or norm <= 1e-13)):
            check += max(3, m // 4)
            values, vectors = np.linalg.eig(hessenberg[:m, :m].astype(np.complex128))
            free, mixture, converged = np.abs(values), np.zeros(m), True
            for rank in range(k):
                j = int(np.argmax(free))
                size = sizes[rank] = free[j]
                free[j] = -1.0
                allowed = max(ACCURACY * size * -math.log(size + 1e-300), 1e-14)
                converged &= norm * abs(vectors[m - 1, j]) <= allowed
                for row in range(m):
                    mixture[row] += vectors[row, j].real
            slow = np.dot(mixture, basis[:m])
            if converged:
                return sizes, slow, True
    return sizes, slow, False


@kernel
def _dense(order: Ints, first: Ints, source: Ints, p: Floats, resting: Ints) -> Floats:
    """The matrix of ``Stepper.matrix`` for each row of p, without the cost of sparse products."""
    n, size = len(order), len(resting)
    settled = np.full(n, -1)
    settled[resting] = np.arange(size)
    for v in order:
        if settled[v] < 0 and source[first[v]] >= n:
            settled[v] = settled[source[first[v]] - n]
    matrices = np.empty((len(p), size, size))
    for row in range(len(p)):
        step = np.zeros((n, size))
        for v in order:
            for e in range(first[v], first[v + 1]):
                if source[e] < n:
                    step[v, settled[source[e]]] += p[row, e]
                else:
                    for column in range(size):
                        step[v, column] += p[row, e] * step[source[e] - n, column]
        matrices[row] = step[resting]
    return matrices
