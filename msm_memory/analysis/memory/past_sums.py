"""The sums over the data on which the test of the whole past rests.

With psi a slow eigenvector, r = psi(next) - E[psi(next) | state] is what first order misses.
For each depth d, p is a moving average of psi before the present, with weight 1 / d on its newest
value, less its mean given the state. Without memory, r is uncorrelated with every such p.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msm_memory.support.arrays import Floats, Ints
from msm_memory.support.kernels import in_place_vector_kernel

BUFFERED_STEPS = 4096  # whose products are summed at once, by matrix multiplication


@dataclass(frozen=True, eq=False)
class PastSums:
    """For one process. The first three have shape (states, depths).

    ``products`` sums r p. ``expected`` sums Var(r | state) p**2 and ``observed`` r**2 p**2, which
    both estimate its variance. ``gram`` sums p p over pairs of depths, and ``weighted_gram`` does
    so with Var(r | state). ``slopes`` are those of each moving average on the present psi.
    """

    products: Floats
    expected: Floats
    observed: Floats
    gram: Floats
    weighted_gram: Floats
    slopes: Floats


def past_sums(tapes: Sequence[Ints], psi: Floats, depths: Ints) -> PastSums:
    """In two passes over the tapes, of which the first finds the means given the state."""
    psi, weights = np.r_[0.0, psi], 1 / depths  # by digit
    n, n_depths = len(psi), len(depths)
    moments, averages = np.zeros((n, 3)), np.zeros((n, n_depths))
    moving, buffer = np.zeros(n_depths), np.zeros((2, BUFFERED_STEPS, n_depths))
    for tape in tapes:
        _add_means(tape, psi, weights, moving, moments, averages)
    visits = moments[:, 0]
    following, squares = moments[:, 1:].T / np.maximum(visits, 1)
    variances = np.maximum(squares - following**2, 0.0)
    averages /= np.maximum(visits, 1)[:, None]
    sums, grams = np.zeros((n, 3, n_depths)), np.zeros((2, n_depths, n_depths))
    means = following.copy(), variances, averages
    for tape in tapes:
        for start in range(0, len(tape), BUFFERED_STEPS):
            rows = _add_products(tape, start, psi, weights, *means, moving, sums, buffer)
            grams += buffer[0, :rows].T @ buffer[:, :rows]
    centred = visits * (psi - visits @ psi / max(visits.sum(), 1))
    return PastSums(
        products=sums[1:, 0],
        expected=sums[1:, 1] * variances[1:, None],
        observed=sums[1:, 2],
        gram=grams[0],
        weighted_gram=grams[1],
        # In runs of a few frames, psi can be the same in every frame that has a past.
        slopes=centred @ averages / (centred @ psi if centred @ psi > 1e-12 else np.inf),
    )


@in_place_vector_kernel
def _add_means(
    tape: Ints, psi: Floats, weights: Floats, moving: Floats, moments: Floats, averages: Floats
) -> None:
    """By state: the steps, the next psi and its square, and the moving averages."""
    for t in range(len(tape) - 1):
        state, after = tape[t], tape[t + 1]
        if state == 0 or after == 0:
            continue
        if t == 0 or tape[t - 1] == 0:  # a run starts
            for j in range(len(weights)):
                moving[j] = psi[state]
            continue
        moments[state, 0] += 1
        moments[state, 1] += psi[after]
        moments[state, 2] += psi[after] ** 2
        for j in range(len(weights)):
            averages[state, j] += moving[j]
            moving[j] += weights[j] * (psi[state] - moving[j])


@in_place_vector_kernel
def _add_products(
    tape: Ints,
    start: int,
    psi: Floats,
    weights: Floats,
    following: Floats,
    variances: Floats,
    averages: Floats,
    moving: Floats,
    sums: Floats,
    buffer: Floats,
) -> int:
    """By state: r p, p**2 and r**2 p**2, for as many steps from ``start`` as the buffer holds.

    The buffer gets p and Var(r | state) p of each step with a past. Returns their number.
    """
    row = 0
    for t in range(start, min(start + BUFFERED_STEPS, len(tape) - 1)):
        state, after = tape[t], tape[t + 1]
        if state == 0 or after == 0:
            continue
        if t == 0 or tape[t - 1] == 0:  # a run starts
            for j in range(len(weights)):
                moving[j] = psi[state]
            continue
        r = psi[after] - following[state]
        for j in range(len(weights)):
            p = moving[j] - averages[state, j]
            sums[state, 0, j] += r * p
            sums[state, 1, j] += p * p
            sums[state, 2, j] += (r * p) ** 2
            buffer[0, row, j], buffer[1, row, j] = p, variances[state] * p
            moving[j] += weights[j] * (psi[state] - moving[j])
        row += 1
    return row
