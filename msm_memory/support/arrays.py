"""Array types and helpers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from msm_memory.support.kernels import in_place_kernel

Ints = NDArray[Any]  # of any integer width
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

# On fewer values than about this, the faster ways to search and group do not repay setting up.
MANY_VALUES = 1000
# exp(-40) is 4e-18, so a term this far below another in logarithms is lost in rounding their sum.
LOG_NEGLIGIBLE = -40.0


def distinct(values: Ints) -> Ints:
    """Sorted distinct values. Sorting is many times faster than the hashing in ``np.unique``."""
    ordered = np.sort(values)
    return ordered[np.r_[True, ordered[1:] != ordered[:-1]]] if len(ordered) else ordered


def find(keys: Ints, wanted: Ints) -> Ints:
    """Position of each wanted value among the sorted keys, or -1."""
    if len(keys) == 0:
        return np.full(np.shape(wanted), -1)
    if np.size(wanted) > MANY_VALUES and _fit_a_table(keys, np.size(wanted)):
        table = np.full(keys[-1] + 2, -1)
        table[keys] = np.arange(len(keys))
        return table[np.clip(wanted, -1, keys[-1] + 1)]
    position = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[position] == wanted, position, -1)


def look_up(keys: Ints, values: Floats, wanted: Ints) -> Floats:
    """Value under each wanted key, or 0."""
    return np.append(values, 0.0)[find(keys, wanted)]


def sum_by(index: Ints, values: Floats, size: int) -> Floats:
    """Sum of the values at each index."""
    return np.bincount(index, values, size).astype(np.float64, copy=False)


def group_equal(keys: Ints) -> tuple[Ints, Ints]:
    """Sorted distinct keys, and the place of each key among them."""
    bits = len(keys).bit_length()
    if len(keys) < MANY_VALUES or keys.min() < 0 or int(keys.max()).bit_length() + bits > 63:
        return np.unique(keys, return_inverse=True)
    # Sorting the keys with their positions in the low bits is far faster than an argsort.
    packed = np.sort(keys.astype(np.int64) << bits | np.arange(len(keys)))
    merged, places = np.empty_like(packed), np.empty_like(packed)
    return merged[: _unpack(packed, bits, merged, places)].copy(), places


@in_place_kernel
def _unpack(packed: Ints, bits: int, keys: Ints, places: Ints) -> int:
    n = 0
    for value in packed:
        if n == 0 or value >> bits != keys[n - 1]:
            keys[n] = value >> bits
            n += 1
        places[value & ((1 << bits) - 1)] = n - 1
    return n


def sum_equal(keys: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Sorted distinct keys, and the sum of the values under each."""
    if _fit_a_table(keys, len(keys)):
        present = np.flatnonzero(np.bincount(keys))
        return present, sum_by(keys, values, 0)[present]
    merged, index = group_equal(keys)
    return merged, sum_by(index, values, len(merged))


def _fit_a_table(keys: Ints, uses: int) -> bool:
    return len(keys) > 0 and keys.min() >= 0 and keys.max() < 8 * uses


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """The ranges ``start, ..., start + length - 1``, one after another."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


def in_runs(frames: Ints, lengths: Any) -> Ints:
    """The run and the place in it, of frames that are counted over all runs. Shape (frames, 2)."""
    ends = np.cumsum(lengths)
    runs = np.searchsorted(ends, frames, side="right")
    return np.column_stack([runs, frames - (ends - lengths)[runs]])


def systematic_sample(weights: Floats, n: int, offset: float) -> Ints:
    """The places at n even steps of the summed weights. The first is ``offset`` steps from 0."""
    sums = np.cumsum(weights)
    return np.searchsorted(sums, sums[-1] * (offset + np.arange(n)) / n)


def log_sum_by(index: Ints, log_values: Floats, size: int) -> Floats:
    """Log of the sum of ``exp(log_values)`` at each index, along the last axis."""
    rows = np.ascontiguousarray(log_values).reshape(-1, len(index))
    tops, totals = np.full((len(rows), size), -np.inf), np.zeros((len(rows), size))
    _log_sum_by(index, rows, tops, totals)
    return tops.reshape(*log_values.shape[:-1], size)


@in_place_kernel
def _log_sum_by(index: Ints, rows: Floats, tops: Floats, totals: Floats) -> None:
    """Leaves the result in ``tops``."""
    for row in range(len(rows)):
        values, top, total = rows[row], tops[row], totals[row]
        for k in range(len(index)):
            top[index[k]] = max(top[index[k]], values[k])
        for k in range(len(index)):
            if values[k] - top[index[k]] > LOG_NEGLIGIBLE:
                total[index[k]] += np.exp(values[k] - top[index[k]])
        for i in range(len(top)):
            if total[i] > 0:
                top[i] += np.log(total[i])


def normalised(log_values: Floats) -> Floats:
    """``exp(log_values)``, scaled to a sum of one along the last axis."""
    values = np.exp(log_values - log_values.max(axis=-1, keepdims=True))
    return values / values.sum(axis=-1, keepdims=True)


def log_sum(log_values: Floats, axis: int = -1) -> Floats:
    """Log of the sum of ``exp(log_values)`` along an axis."""
    return np.logaddexp.reduce(log_values, axis=axis)
