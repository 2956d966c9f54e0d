"""Which basin each cell lies in, from where its frames were a wait earlier.

A basin forgets within a wait how it was entered. So the mean of any function of x0, over the
windows whose x1 is in a cell, mixes one value for each basin, in the proportions in which the cell
holds the basins. The cells thus lie in a simplex, as in PCCA+, with the purest at its corners. This
holds however the runs were started. See "Basins" in docs/method.md.
"""

import numpy as np

from msm_memory.analysis.kinetics.basin_model import (
    NEARLY_PURE,
    TooManyBasins,
    corners,
    proportions,
)
from msm_memory.analysis.kinetics.two_time import clear_functions, covariances
from msm_memory.analysis.kinetics.windows import T_95, Windows, standard_error
from msm_memory.support.arrays import Bools, Floats

# In standard errors. The largest of several correlations that are only noise reaches about this.
CLEAR = 4.0
# The weight of windows read backwards. They place a cell that runs only start from.
BACKWARDS = 1e-3
# Turns of the iteration for the equilibrium memberships. Each divides the error by two or more,
# unless most of a basin lies in mixed cells.
TURNS = 40


def find_cores(windows: Windows, functions: Floats, k: int) -> Bools:
    """The cells that lie wholly in each of k basins. Shape (cells, basins)."""
    found = covariances(windows, functions)
    slow = clear_functions(found, CLEAR)[0]
    if slow.shape[1] < k - 1:
        slow = clear_functions(found, 0.0)[0]
    if slow.shape[1] < k - 1:
        raise TooManyBasins
    earlier = np.c_[np.ones(len(functions)), found.centred_functions @ slow[:, : k - 1]]
    points, sizes = _mean_earlier(windows, earlier), windows.near[0].sum(axis=0)
    # Noise puts rare cells far out, so each is drawn in as if by one window from anywhere.
    cores = corners(points[0] * (sizes / (sizes + windows.wait))[:, None])
    for _ in range(2):
        shares = _in_simplex(windows, earlier, cores)
        # A jackknife finds no noise in a cell whose few windows all came from one basin.
        noise = np.maximum(
            T_95 * standard_error(shares[1:]), 1 / (1 + sizes / windows.wait)[:, None]
        )
        own = shares[0].argmax(axis=1)[:, None] == np.arange(k)
        purest = np.where(own, shares[0] - noise, -np.inf).max(axis=0)
        cores = own & (shares[0] + np.minimum(noise, 0.1) >= np.minimum(purest, 1) - NEARLY_PURE)
        if not (sizes @ cores).all():
            raise TooManyBasins
        earlier = proportions(shares[0], cores)
    return cores


def memberships(windows: Windows, cores: Bools, populations: Floats) -> tuple[Floats, Floats]:
    """The share of each cell in each basin: of its frames at x1, and of its ``populations``.

    Both have shape (replicates, cells, basins). The runs may hold too much of one basin, but they
    divide each basin rightly among the cells. So Bayes's rule gives the second from the first.
    """
    rough = proportions(_in_simplex(windows, cores.astype(float), cores)[0], cores)
    sampled = settled = proportions(_in_simplex(windows, rough, cores), cores)
    held = (windows.near.sum(axis=1) + BACKWARDS)[:, None, :] @ sampled
    for _ in range(TURNS):
        settled = sampled * (populations[:, None, :] @ settled / held)
        settled /= settled.sum(axis=2, keepdims=True)
    return sampled, settled


def _mean_earlier(windows: Windows, values: Floats) -> Floats:
    """Of values of the cells at x0, for each cell at x1. Shape (replicates, cells, values)."""
    arrivals = windows.near.transpose(0, 2, 1) + BACKWARDS * windows.near[0]
    arrivals += BACKWARDS**2 * np.eye(len(values))
    return arrivals @ values / arrivals.sum(axis=2, keepdims=True)


def _in_simplex(windows: Windows, values: Floats, cores: Bools) -> Floats:
    """Barycentric coordinates, with the mean of each core as a corner."""
    points = _mean_earlier(windows, values)
    # A replicate that lacks a core keeps the corner of all the data.
    weights = (windows.near.sum(axis=1) + BACKWARDS)[:, None, :] * cores.T
    return points @ np.linalg.pinv(weights @ points / weights.sum(axis=2, keepdims=True))
