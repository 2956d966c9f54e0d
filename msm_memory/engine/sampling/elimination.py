"""Exact, independent draws of a reversible chain from the law of a reinforced walk.

Draw a Gamma weight W for each mirror pair of edges. Gaussian elimination with random pivots then
gives a positive vector h for which y[i, j] = h[i*] W[i, j] h[j] is a balanced flow with the wanted
law. This rests on the random Schroedinger representation of reinforced walks (Sabot, Tarres and
Zeng, doi:10.1214/16-AOP1155; Sabot and Tarres, arXiv:2102.08988).

A draw runs in plain arithmetic, and again in logarithms if it comes near underflow. The steps and
symbols are those of "Exact draws" in docs/method.md.
"""

import math

import numpy as np

from msm_memory.engine.sampling.ordering import EliminationPattern
from msm_memory.engine.sampling.pivots import LOG2, add, pair_pivot, palindrome_pivot
from msm_memory.policy.routes import LOG_COST
from msm_memory.support.arrays import Floats
from msm_memory.support.kernels import kernel

SAFE = 100.0  # |log| of the pivots and of h within which an underflowed weight cannot matter


def slowdown(out_weights: Floats) -> float:
    """The mean cost of a draw over that of a plain one, given each vertex's total weight.

    A Gamma variate of a small shape a lies below exp(-SAFE) with probability exp(-SAFE * a).
    """
    # 1 + LOG_COST * P(some vertex underflows), with P = 1 - exp(-sum of those probabilities)
    return 1 - LOG_COST * math.expm1(-np.exp(-SAFE * out_weights).sum())


@kernel
def draw(
    pattern: EliminationPattern,
    alpha: Floats,
    tilt: Floats,
    rng: np.random.Generator,
    flows: Floats,
) -> Floats:
    """Fill each row of ``flows`` with a log flow, up to scale; return ``tilt . log h`` of each.

    ``alpha`` holds the edge weights and ``tilt`` one exponent for each vertex. If ``flows`` has no
    columns, only the second result is computed.
    """
    n, edges = len(pattern.mirror), pattern.edges
    log_w, log_h = np.empty(len(edges)), np.empty(n)
    normals, uniforms = np.empty(n), np.empty(n)
    a, r = np.empty(len(pattern.rows)), np.empty(len(pattern.rows))
    log_weights = np.zeros(len(flows))
    for sample in range(len(flows)):
        # Step 1: W ~ Gamma(alpha), or 2 Gamma(alpha / 2) for a palindromic edge.
        for k in range(len(edges)):
            palindrome = edges[k] == pattern.twins[k]
            shape = alpha[edges[k]] / 2 if palindrome else alpha[edges[k]]
            log_w[k] = log_gamma_variate(shape, rng) + (LOG2 if palindrome else 0.0)
        for j in range(n):
            normals[j], uniforms[j] = rng.standard_normal(), rng.random()
        # Steps 2 and 3. A second try reuses the variates, so it does not bias the draw.
        for logs in (False, True):
            if _factor(pattern, log_w, normals, uniforms, a, r, logs) and _substitute(
                pattern, a, r, log_h, logs
            ):
                break
        # The importance weight of "Several runs" is the product of h ** tilt.
        for vertex in range(n):
            log_weights[sample] += tilt[vertex] * log_h[pattern.place[vertex]]
        if flows.shape[1]:
            for k in range(len(edges)):
                # y[i, j] = h[i*] W[i, j] h[j]
                flow = log_w[k] + log_h[pattern.left[k]] + log_h[pattern.right[k]]
                flows[sample, edges[k]] = flows[sample, pattern.twins[k]] = flow
    return log_weights


@kernel
def log_gamma_variate(shape: float, rng: np.random.Generator) -> float:
    """Log of a Gamma variate, which stays finite for shapes whose variates underflow."""
    if shape >= 1:
        return math.log(rng.standard_gamma(shape))
    # Gamma(a) has the law of Gamma(a + 1) U^(1 / a), and -log U is exponential.
    return math.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential() / max(shape, 1e-12)


@kernel
def _log(value: float, logs: bool) -> float:
    if logs:
        return value
    return math.log(value) if value > 0 else -np.inf


@kernel
def _log_total(values: Floats, logs: bool) -> float:
    total = -np.inf if logs else 0.0
    for value in values:
        total = add(total, value) if logs else total + value
    return _log(total, logs)


@kernel
def _update_column(
    pattern: EliminationPattern, j: int, a: Floats, r: Floats, work: Floats, logs: bool
) -> None:
    """Add to column j the paths through the vertices eliminated before it."""
    first, rows = pattern.first, pattern.rows
    for entry in range(first[j], first[j + 1]):
        work[rows[entry]] = a[entry]
    for update in range(pattern.first_update[j], pattern.first_update[j + 1]):
        column, start = pattern.update_column[update], pattern.update_entry[update]
        stop = first[column + 1]
        # A path through an eliminated vertex adds (the weight into it) * (its coefficient r).
        factor = a[start - first[column] + first[pattern.mirror[column]]]
        if logs:
            for entry in range(start, stop):
                work[rows[entry]] = add(work[rows[entry]], factor + r[entry])
        elif rows[stop - 1] - j == stop - 1 - start:  # no gaps, so the loop vectorises
            target, source = work[j : j + stop - start], r[start:stop]
            for k in range(stop - start):
                target[k] += factor * source[k]
        else:
            for entry in range(start, stop):
                work[rows[entry]] += factor * r[entry]
    for entry in range(first[j], first[j + 1]):
        a[entry] = work[rows[entry]]


@kernel
def _factor(
    pattern: EliminationPattern,
    log_w: Floats,
    normals: Floats,
    uniforms: Floats,
    a: Floats,
    r: Floats,
    logs: bool,
) -> bool:
    """Eliminate all but the root: ``a`` gets the reduced weights and ``r`` the coefficients of h.

    Returns False if plain arithmetic is not safe.
    """
    first, n = pattern.first, len(pattern.mirror)
    a[:] = -np.inf if logs else 0.0
    for k in range(len(log_w)):
        if pattern.entry[k] >= 0 and (logs or log_w[k] > -3 * SAFE):
            a[pattern.entry[k]] = log_w[k] if logs else math.exp(log_w[k])
    work = np.empty(n)
    j = 0
    while j < n:
        width = 1 if pattern.mirror[j] == j else 2
        for column in range(j, j + width):
            _update_column(pattern, column, a, r, work, logs)
        if j + width == n:
            break
        rest, stop = first[j] + width, first[j + 1]
        o = _log_total(a[rest:stop], logs)
        if width == 1:
            if not (logs or abs(o) < SAFE):
                return False
            # b h[i] = sum of W[i, j] h[j], so r = W / b. Here o is the out-weight eta.
            b = palindrome_pivot(o, normals[j], uniforms[j])
            inverse = 0.0 if logs else math.exp(-b)
            for entry in range(rest, stop):
                r[entry] = a[entry] - b if logs else a[entry] * inverse
        else:
            shift = stop - first[j]
            s = _log_total(a[rest + shift : stop + shift], logs)
            p, q = _log(a[first[j]], logs), _log(a[stop + 1], logs)
            if not (logs or max(abs(add(o, p)), abs(add(s, q)), abs(add(o, s))) < SAFE):
                return False
            # Solve b h[i] = p h[i*] + sum of W[i, j] h[j], and likewise for i*:
            #   r[i]  = (b W[i] + p W[i*]) / (b^2 - pq)
            #   r[i*] = (q W[i] + b W[i*]) / (b^2 - pq)
            b, determinant = pair_pivot(p, q, o, s, uniforms[j])
            b, p, q = b - determinant, p - determinant, q - determinant
            if not logs:
                b, p, q = math.exp(b), math.exp(p), math.exp(q)
            for entry in range(rest, stop):
                own, other = a[entry], a[entry + shift]
                r[entry] = add(b + own, p + other) if logs else b * own + p * other
                r[entry + shift] = add(q + own, b + other) if logs else q * own + b * other
        j += width
    return True


@kernel
def _substitute(
    pattern: EliminationPattern, a: Floats, r: Floats, log_h: Floats, logs: bool
) -> bool:
    """Find log h from the root backwards. Returns False if plain arithmetic is not safe."""
    first, mirror, n = pattern.first, pattern.mirror, len(pattern.mirror)
    root = mirror[n - 1]
    h = np.empty(n)
    for j in range(n - 1, -1, -1):
        if j >= root:
            # A pair of roots balances if h[i]^2 is in proportion to the weight from i to i*.
            weight = _log(a[first[j] + j - root], logs) if root < n - 1 else 0.0
            log_h[j] = weight / 2
        else:
            # h[i] = sum of r[i, j] h[j], over the vertices that were eliminated later.
            total = -np.inf if logs else 0.0
            for entry in range(first[j] + (1 if mirror[j] == j else 2), first[j + 1]):
                known = h[mirror[pattern.rows[entry]]]
                total = add(total, r[entry] + known) if logs else total + r[entry] * known
            log_h[j] = _log(total, logs)
        if not (logs or abs(log_h[j]) < SAFE):
            return False
        h[j] = log_h[j] if logs else math.exp(log_h[j])
    return True
