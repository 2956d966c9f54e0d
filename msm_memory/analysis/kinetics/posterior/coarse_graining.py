"""The basins of a model and their rates, in each posterior sample.

As in PCCA+, the k - 1 slowest eigenfunctions place the cells in a simplex whose corners are the
cores of k basins. With Q the means of those functions and the constant over the cores, and L their
eigenvalues, the memberships are the functions times Q^-1, and the rate matrix is
Q log(L) Q^-1 / lag. It has the model's slow timescales. See "Basins" in docs/method.md.
"""

import numpy as np

from msm_memory.analysis.kinetics.basin_model import (
    NEARLY_PURE,
    BasinModel,
    TooManyBasins,
    corners,
    matrix_log,
    proportions,
)
from msm_memory.analysis.kinetics.posterior.ladder import resolves
from msm_memory.analysis.kinetics.posterior.samples import Posterior, sum_columns
from msm_memory.support.arrays import Bools, Floats, sum_by

# A core holds at least this share of its basin, so that one rare, outlying cell is not the core.
SMALLEST_CORE = 0.25


def model_basins(now: Posterior, others: list[Posterior], k: int) -> list[BasinModel | None]:
    """Of one model, and then the same basins in others; None where a lag is too long for them."""
    weights = _cell_weights(now)[0]
    cores = _cores(_points(now, k)[0], weights)
    order = np.argsort(-_on_cores(now, cores * weights[:, None], cores).populations[0])
    # The share of each state in each core, by which another model's cells are weighed.
    frames = np.bincount(now.runs.digits)[1:, None]
    by_state = (cores[:, order] * (weights / np.bincount(now.model.cells))[:, None])[now.cell_of]
    found: list[BasinModel | None] = []
    for each in (now, *others):
        held = np.transpose([sum_by(each.cell_of, x, 0) for x in (by_state * frames).T])
        pure = (held > 0) & (np.count_nonzero(held, axis=1) == 1)[:, None]
        is_usable = resolves(each.model, k - 2) and pure.any(axis=0).all()
        found.append(_on_cores(each, held, pure) if is_usable else None)
    return found


def _on_cores(posterior: Posterior, held: Floats, cores: Bools) -> BasinModel:
    """``held`` has the weight of each cell in each core."""
    model, k = posterior.model, cores.shape[1]
    (steps, products, _), points = posterior.slow_dynamics(k - 1), _points(posterior, k)
    means = (held / held.sum(axis=0)).T @ points
    inverse, weights = np.linalg.pinv(means), _cell_weights(posterior)
    memberships = proportions(points @ inverse, cores)
    slow = means[:, :, 1:]
    rates = slow @ matrix_log(steps) @ inverse[:, 1:] / model.lagtime
    # The slow processes' part of the correlation between the cores, taken back to a time of 0.
    amplitudes = np.linalg.matrix_power(steps, model.order - 1) @ np.linalg.pinv(products)
    overlap = (1 + slow @ amplitudes @ slow.transpose(0, 2, 1)) * (weights[:, None] @ memberships)
    frames = np.bincount(model.cells) @ memberships[0]
    return BasinModel(model.cell_of, frames, weights, memberships, rates, overlap)


def _points(posterior: Posterior, k: int) -> Floats:
    """The constant and the slow functions of each cell. Shape (replicates, cells, k)."""
    means = posterior.slow_dynamics(k - 1)[2]
    return np.concatenate([np.ones((*means.shape[:2], 1)), means], axis=2)


def _cell_weights(posterior: Posterior) -> Floats:
    model, flows = posterior.model, posterior.flows[: 1 + posterior.n_samples]
    return sum_columns(model.present[model.graph.tail], flows, model.n_cells)


def _cores(points: Floats, weights: Floats) -> Bools:
    """The purest cells of each basin. Shape (cells, basins)."""
    cores = corners(points)
    for _ in range(2):
        held = cores.T * weights
        shares = points @ np.linalg.pinv(held @ points / held.sum(axis=1, keepdims=True))
        for basin, purity in enumerate(shares.T):
            own = np.flatnonzero(shares.argmax(axis=1) == basin)
            if not len(own):
                raise TooManyBasins
            own = own[np.argsort(-purity[own], kind="stable")]
            last = own[np.searchsorted(np.cumsum(weights[own]), SMALLEST_CORE * weights[own].sum())]
            is_pure = purity >= min(purity[last], 1) - NEARLY_PURE
            cores[:, basin] = is_pure & (shares.argmax(axis=1) == basin)
    return cores
