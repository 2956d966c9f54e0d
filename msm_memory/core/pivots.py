"""The random pivots of the elimination. Every quantity here is held as its logarithm.

A vertex's pivot b turns its row of weights into the coefficients that give its h from the h of the
vertices that remain. The formulas hold only sums of positive terms, so nothing cancels, whether
the weights are exp(-1e6) or 1e8. docs/method.md derives them.
"""

import math

import numpy as np

from msm_memory.core.kernels import kernel

LOG2 = math.log(2.0)


@kernel
def add(a: float, b: float) -> float:
    """log(exp(a) + exp(b))."""
    if a < b:
        a, b = b, a
    return a + math.log1p(math.exp(b - a)) if b - a > -40.0 else a


@kernel
def palindrome_pivot(eta: float, normal: float, uniform: float) -> float:
    """An inverse-Gaussian pivot for a vertex that is its own mirror and has out-weight eta."""
    z = math.log(max(normal * normal, 1e-300))
    g = add(add(eta, z - LOG2), (z + add(eta, z - 2 * LOG2)) / 2)
    return g if uniform * (1 + math.exp(eta - g)) < 1 else 2 * eta - g


@kernel
def _branch(p: float, q: float, o: float, s: float) -> tuple[float, float, float]:
    """One candidate pivot b, with sqrt(b^2 - pq) and its weight; swapping sides gives the other.

    With z = b + sqrt(b^2 - pq) and g = sqrt(pq), it is the one root above max(p, g) of
    (z - p)(z - g)(z + g) = 2z(oz + ps). Newton's method finds x = z - max(p, g).
    """
    g = (p + q) / 2
    top, gap = max(p, g), -np.inf
    if min(p, g) < top:
        gap = top + math.log(-math.expm1(min(p, g) - top))
    constant = add(o + top, p + s)
    x = max(o, min(constant - gap, constant / 2)) if constant > -np.inf else o
    z = z_plus_g = right = slope = 0.0
    for _ in range(30):
        z, x_plus_gap = add(top, x), add(x, gap)
        z_plus_g, right = add(z, g), add(o + z, p + s)
        slope = 1 + math.exp(x - x_plus_gap) + math.exp(x - z_plus_g)
        slope -= math.exp(x - z) + math.exp(o + x - right)
        step = (x + x_plus_gap + z_plus_g - LOG2 - z - right) / slope
        if not abs(step) > 1e-14 * (10 + abs(x) + abs(z)):
            break
        x -= step
    root = (add(x, gap) if p > g else x) + z_plus_g - z - LOG2
    weight = add(z, p) + root + x - z - right - math.log(slope)
    return add(z, 2 * g - z) - LOG2, root, weight


@kernel
def pair_pivot(p: float, q: float, o: float, s: float, uniform: float) -> tuple[float, float]:
    """The pivot b and b^2 - pq for a vertex and its mirror.

    They send the weights p and q to each other, and o and s to the rest.
    """
    b, root, weight = _branch(p, q, o, s)
    other_b, other_root, other_weight = _branch(q, p, s, o)
    if uniform * (1 + math.exp(min(other_weight - weight, 700.0))) < 1:
        return b, 2 * root
    return other_b, 2 * other_root
