"""The basins and their rates by the two-time estimator, for each jackknife replicate.

Take functions d of the cells whose mean is 1 in their own basin and 0 in the others. After the
wait, d(x2) follows from d(x1) by the basins' transition matrix over the gap, whatever x0 was. So
that matrix is the ratio of the correlations at the two times. See "Basins" in docs/method.md.
"""

from dataclasses import replace

import numpy as np

from msm_memory.analysis.kinetics.basin_model import BasinModel, matrix_log, without_rates
from msm_memory.analysis.kinetics.memberships import find_cores, memberships
from msm_memory.analysis.kinetics.two_time import TwoTimeData
from msm_memory.analysis.kinetics.windows import Windows, count_windows
from msm_memory.support.arrays import Floats

# Keeps the rates out of a basin finite if the long-lag populations give it no weight. In frames.
LEAST_WEIGHT = 1e-3


def two_time_basins(
    data: TwoTimeData, k: int, waits: list[int], populations: list[Floats]
) -> list[BasinModel | None]:
    """The basins of the first wait, at each of the waits. ``populations`` are the states'."""
    basis = data.basis(waits[0])
    windows = [count_windows(data.runs, basis.cells, data.blocks, w, w) for w in waits]
    member = np.eye(basis.n_cells)[basis.cell_of]
    weights = [np.maximum(each @ member, LEAST_WEIGHT / len(basis.cells)) for each in populations]
    weights = [each / each.sum(axis=1, keepdims=True) for each in weights]
    cores = find_cores(windows[0], basis.functions, k)
    cores = cores[:, np.argsort(-weights[0][0] @ memberships(windows[0], cores, weights[0])[1][0])]
    found: list[BasinModel | None] = []
    for each, weight in zip(windows, weights, strict=True):
        in_sample, in_equilibrium = memberships(each, cores, weight)
        duals, frames = _duals(each, in_sample), np.bincount(basis.cells) @ in_sample[0]
        rates = _rates(each, in_sample, duals)
        # The first wait of each run is left out of the overlap.
        runs = replace(
            data.runs, first=data.runs.first + each.wait, lengths=data.runs.lengths - each.wait
        )
        late = count_windows(runs, basis.cells, data.blocks, each.wait, 0)
        overlap = _overlap(late, duals, rates)
        found.append(BasinModel(basis.cell_of, frames, weight, in_equilibrium, rates, overlap))
    return found


def _duals(windows: Windows, shares: Floats) -> Floats:
    """The functions d. Shape (replicates, cells, basins)."""
    within = shares.transpose(0, 2, 1) * (windows.near.sum(axis=1) + 1e-9)[:, None, :]
    within /= within.sum(axis=2, keepdims=True)
    return shares @ np.linalg.pinv(within @ shares)


def _rates(windows: Windows, shares: Floats, duals: Floats) -> Floats:
    """The logarithm of near^-1 far, over the gap."""
    # A trace of all the data stands in where a replicate lacks a basin.
    near, far = (
        shares[0].T @ (counts + 1e-6 * counts[0]) @ duals for counts in (windows.near, windows.far)
    )
    return matrix_log(np.linalg.pinv(near, 1e-13) @ far) / windows.gap


def _overlap(windows: Windows, duals: Floats, rates: Floats) -> Floats:
    """The transition matrix over a wait, with what the rates explain undone."""
    seen = duals.transpose(0, 2, 1) @ windows.near @ duals
    seen /= np.maximum(seen.sum(axis=2, keepdims=True), 1e-9)
    return without_rates(seen, rates, windows.wait)
