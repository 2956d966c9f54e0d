"""Relaxation rates from the ratio of correlations at two times, over a range of lags.

The covariance of any function of the state now with any other a time t later is a sum of terms
a exp(-rate t), however the runs start. A first-order model takes a = 1, which is wrong for states
with memory. The ratio of the covariances at two times cancels a, and leaves the slow rates as soon
as the fast terms have died away. See "The two-time estimator" in docs/method.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msm_memory.analysis.kinetics.basis import Basis, slow_basis
from msm_memory.analysis.kinetics.windows import (
    JACKKNIFE_BLOCKS,
    Windows,
    count_windows,
    jackknife_blocks,
    standard_error,
    typical_length,
)
from msm_memory.counting.encoding import EncodedRuns
from msm_memory.support.arrays import Floats, Ints
from msm_memory.support.progress import track

# Functions beyond the processes that are sought. They take up the next faster ones.
SPARE_FUNCTIONS = 3
# The cells follow at least so many functions, and the equilibrium weights may use them all.
FEWEST_FUNCTIONS = 12
# In standard errors. A correlation that one divides by must be this large, or the quotient has
# heavy tails. The largest of several that are only noise reaches about 4.
CLEAR_OF_NOISE = 6.0
# A process that keeps less of its variance when a block is left out lies in that block alone.
LEFT_OUT_WHOLE = 0.05
# The second time follows the first by this many lags. A longer gap dilutes the fast terms more.
GAP = 2
# A correlation over the lag that keeps a process in its place, however few its crossings.
STRONGLY_CORRELATED = 0.5
# A smaller correlation is not used, however precise: rounding and slow drifts can make it.
FAINTEST = 0.03
# Reversible dynamics has real rates. Equal ones get small imaginary parts from noise, and those
# above this share of the real part mean that noise has merged two unequal ones. A convention.
MERGED = 0.1

# The slow functions are made again each time the lag has grown by the first factor. They come from
# a lag that is shorter by at least the second, so that they cannot fit the noise at this one.
RENEWAL, HEAD_START = 8, 4


@dataclass(frozen=True, eq=False)
class RatioCurves:
    """exp(-rate * gap) for each lag and process, slowest first; NaN where noise hides a process.

    ``ratios`` has shape (lags, processes). ``replicates`` has one of those for each block left out.
    """

    lags: Ints
    gaps: Ints
    ratios: Floats
    replicates: Floats


class TwoTimeData:
    """The runs in cells and in blocks, ready to be counted at any wait."""

    def __init__(self, runs: EncodedRuns) -> None:
        self.runs, self.blocks = runs, jackknife_blocks(runs)
        self._bases: dict[tuple[int, int], Basis] = {}
        self._curves: dict[int, RatioCurves] = {}

    def longest_wait(self, timescale: float) -> int:
        """A third of a run, and a quarter of the timescale: beyond either, noise grows quickly.

        It also leaves each jackknife block the length of two waits.
        """
        lengths = np.sort(self.runs.lengths)
        median = lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)]  # of a frame's run
        return max(int(min(median / 3, timescale / 4, lengths.sum() / (2 * JACKKNIFE_BLOCKS))), 1)

    def basis(self, wait: int, n_functions: int = FEWEST_FUNCTIONS) -> Basis:
        made_at, k = 1, max(n_functions, FEWEST_FUNCTIONS)
        while wait >= HEAD_START * RENEWAL * made_at:
            made_at *= RENEWAL
        if (made_at, k) not in self._bases:
            self._bases[made_at, k] = slow_basis(self.runs, made_at, k)
        return self._bases[made_at, k]

    def ratio_curves(self, k: int) -> RatioCurves:
        """At lags 1, 2, 3, 4, 6, 8, 12 and so on, until the runs or the correlations end."""
        if k not in self._curves:
            self._curves[k] = self._follow(k)
        return self._curves[k]

    def _follow(self, k: int) -> RatioCurves:
        times, found = [], []
        for lag, gap in track(list(_lags_and_gaps(self.runs.lengths)), "long-lag timescales"):
            basis = self.basis(lag, k + SPARE_FUNCTIONS)
            windows = count_windows(self.runs, basis.cells, self.blocks, lag, gap)
            ratios = _ratios(covariances(windows, basis.functions[:, : k + SPARE_FUNCTIONS]), k)
            if np.isnan(ratios[0, 0]) and lag > 2:
                break
            times.append((lag, gap))
            found.append(ratios)
        lags, gaps = np.reshape(times, (-1, 2)).astype(np.int64).T
        table = np.reshape(found, (len(lags), 1 + JACKKNIFE_BLOCKS, k))
        return RatioCurves(lags, gaps, table[:, 0], table[:, 1:].transpose(1, 0, 2))


def _lags_and_gaps(lengths: Ints) -> Iterator[tuple[int, int]]:
    typical = typical_length(lengths)
    for lag in sorted({1} | {step * 2**power for power in range(40) for step in (2, 3)}):
        # In short runs, the gap and the frames to start from share what the lag leaves.
        gap = int(min(GAP * lag, max((typical - lag) // 2, 1)))
        windows = np.ceil(np.maximum(lengths - lag - gap, 0) / lag).sum()
        if 4 * gap < lag or windows < JACKKNIFE_BLOCKS:
            return
        yield lag, gap


@dataclass(frozen=True, eq=False)
class Covariances:
    """Of the functions at the start with themselves then, a lag later, and a gap after that.

    Each has one matrix for all the data, and then one for each block left out. ``shares`` are those
    of the states among the starts, and ``windows`` counts the starts that lie a lag apart.
    """

    own: Floats
    near: Floats
    far: Floats
    centred_functions: Floats
    shares: Floats
    windows: float


def covariances(windows: Windows, functions: Floats, centred: bool = True) -> Covariances:
    """Functions of a stopped process are not centred: they all decay to 0."""
    total = np.maximum(windows.starts.sum(axis=1), 1)[:, None]
    shares = windows.starts / total
    at_start = functions - centred * (shares @ functions)[:, None, :]
    before = at_start.transpose(0, 2, 1)
    near, far = (before @ n @ functions / total[:, :, None] for n in (windows.near, windows.far))
    own = before @ (shares[:, :, None] * at_start)
    return Covariances(own, near, far, at_start[0], shares[0], total[0, 0] / windows.wait)


def clear_functions(found: Covariances, errors: float = CLEAR_OF_NOISE) -> tuple[Floats, Floats]:
    """The pairs of functions, as columns, whose correlation over the lag stands out from noise.

    Dividing by a correlation that is only noise would give any rate at all.
    """
    variances, axes = np.linalg.eigh(found.own[0])
    real = variances > 1e-10  # the functions have a variance near 1, unless they are constant here
    white = axes[:, real] / np.sqrt(variances[real])
    if not real.any():
        return white, white
    left, sizes, right = np.linalg.svd(white.T @ found.near[0] @ white)
    left, right = white @ left, white @ right.T
    # Each replicate is scaled by its own variances, or a rare basin would look like noise.
    spreads = np.sqrt(np.abs(_forms(left, found.own, left) * _forms(right, found.own, right)))
    correlations = _forms(left, found.near, right) / np.maximum(spreads, LEFT_OUT_WHOLE)
    noise = standard_error(np.where(spreads > LEFT_OUT_WHOLE, correlations, sizes)[1:])
    # The jackknife misses the noise of functions that few blocks carry. Their fourth moment tells
    # how few of the windows those are. Half of that noise is the floor, as windows overlap.
    fourth = (
        found.shares @ ((found.centred_functions @ left) * (found.centred_functions @ right)) ** 2
    )
    floor = np.sqrt(np.abs(1 - sizes**2) * fourth / found.windows) / 2
    clear = (sizes > errors * np.maximum(noise, floor)) & (sizes > FAINTEST)
    return left[:, clear], right[:, clear]


def _ratios(found_at_lag: Covariances, k: int) -> Floats:
    """The eigenvalues of near^-1 far, for all the data and for each block left out."""
    ratios = np.full((len(found_at_lag.near), k), np.nan)
    left, right = clear_functions(found_at_lag)
    if left.shape[1] == 0:
        return ratios
    near, far = (left.T @ matrix @ right for matrix in (found_at_lag.near, found_at_lag.far))
    for n in range(left.shape[1], 0, -1):
        near, far = near[:, :n, :n], far[:, :n, :n]
        values, vectors = np.linalg.eig(np.linalg.solve(near[0], far[0]))
        # The faintest function goes if its noise has merged a process into a complex pair.
        leading = values[np.argsort(-values.real)[:k]]
        if np.all(np.abs(leading.imag) <= MERGED * np.abs(leading.real)):
            break
    duals = np.linalg.pinv(near[0] @ vectors)
    # With the vectors held fixed, an eigenvalue is right to first order in the change of the data.
    above, below = (_forms(duals.T, matrix, vectors) for matrix in (far, near))
    with np.errstate(divide="ignore", invalid="ignore"):
        found = (above / below).real
    found = np.where(np.isfinite(found), found, 0.0)
    # A process that lies in one block is seen about once. Doubling its rate where that block is
    # left out gives it the error of a count of one.
    found = np.where(np.abs(below) > LEFT_OUT_WHOLE, found, found[0] * np.abs(found[0]))
    # A noisy process must not outrank a sure one by chance.
    errors = standard_error(found[1:])
    # One that is strongly correlated is no noise, however rare, so its rate is at most tripled.
    is_strong = np.diag(near[0]) @ np.abs(vectors) ** 2 > STRONGLY_CORRELATED
    errors[is_strong] = np.minimum(errors, np.abs(1 - found[0]))[is_strong]
    order = np.argsort(2 * errors - found[0])[:k]
    ratios[:, : len(order)] = found[:, order]
    return ratios


def _forms(left: Floats, matrices: Floats, right: Floats) -> Floats:
    """left' M right, for each matrix (row) and each column of the vectors."""
    return np.sum(left * (matrices @ right), axis=1)
