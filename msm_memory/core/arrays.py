"""Array types and helpers, and the decorator for compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Ints = NDArray[Any]  # of any integer width
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F, **options: Any) -> F:
    """Compile with numba, cached on disk wherever a folder is writable."""
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**options)(function))


def vector_kernel(function: F) -> F:
    """The same, but sums may be reordered so that they vectorise."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def distinct(values: Ints) -> Ints:
    """Sorted distinct values. Sorting is many times faster than the hashing in ``np.unique``."""
    ordered = np.sort(values)
    return ordered[np.r_[True, ordered[1:] != ordered[:-1]]] if len(ordered) else ordered


def find(keys: Ints, wanted: Ints) -> Ints:
    """Position of each wanted value among the sorted keys, or -1."""
    if len(keys) == 0:
        return np.full(np.shape(wanted), -1)
    position = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[position] == wanted, position, -1)


def look_up(keys: Ints, values: Floats, wanted: Ints) -> Floats:
    """Value under each wanted key, or 0."""
    return np.append(values, 0.0)[find(keys, wanted)]


def sum_by(index: Ints, values: Floats, size: int) -> Floats:
    """Sum of the values at each index."""
    return np.bincount(index, values, size).astype(np.float64, copy=False)


def sum_equal(keys: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Sorted distinct keys, and the sum of the values under each."""
    if len(keys) and keys.min() >= 0 and keys.max() < 8 * len(keys):
        present = np.flatnonzero(np.bincount(keys))
        return present, sum_by(keys, values, 0)[present]
    merged, index = np.unique(keys, return_inverse=True)
    return merged, sum_by(index, values, len(merged))


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """The ranges ``start, ..., start + length - 1``, one after another."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


def log_sum_by(index: Ints, log_values: Floats, size: int) -> Floats:
    """Log of the sum of ``exp(log_values)`` at each index, along the last axis."""
    rows = np.ascontiguousarray(log_values).reshape(-1, len(index))
    return _log_sum_by(index, rows, size).reshape(*log_values.shape[:-1], size)


@kernel
def _log_sum_by(index: Ints, rows: Floats, size: int) -> Floats:
    result = np.full((len(rows), size), -np.inf)
    for row in range(len(rows)):
        values, top, total = rows[row], result[row], np.zeros(size)
        for k in range(len(index)):
            top[index[k]] = max(top[index[k]], values[k])
        for k in range(len(index)):
            if values[k] - top[index[k]] > -40.0:
                total[index[k]] += np.exp(values[k] - top[index[k]])
        for i in range(size):
            if total[i] > 0:
                top[i] += np.log(total[i])
    return result


def normalised(log_values: Floats) -> Floats:
    """``exp(log_values)``, scaled to a sum of one along the last axis."""
    values = np.exp(log_values - log_values.max(axis=-1, keepdims=True))
    return values / values.sum(axis=-1, keepdims=True)


def log_sum(log_values: Floats, axis: int = -1) -> Floats:
    """Log of the sum of ``exp(log_values)`` along an axis."""
    return np.logaddexp.reduce(log_values, axis=axis)
