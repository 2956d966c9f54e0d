"""From the sets and observables that users give, to arrays with an entry for each frame."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from msm_memory.counting.frames import Frames
from msm_memory.counting.labels import name_states, refuse_numeric_mask, state_mask
from msm_memory.support.arrays import Bools, Floats, in_runs
from msm_memory.support.errors import InputError, plural, some


def frame_mask(frames: Frames, given: Any, role: str) -> tuple[Bools, str]:
    """A set as a mask of the frames that have a state, and its name in text."""
    given = list(given) if _is_iterable(given) and not hasattr(given, "ndim") else given
    assigned = frames.digits > 0
    if _is_by_frame(frames, given):
        mask, name = _by_frame(frames, given, role), f"the {role}'s frames"
        if mask.dtype != bool:
            raise InputError(
                f"the {role} is given frame by frame, but holds {mask.dtype} values; a mask holds "
                "True and False, and labels go in one flat list"
            )
        mask = mask[assigned]
    else:
        refuse_numeric_mask(given, len(frames.digits))
        states = state_mask(given, frames.states)
        mask, name = states[frames.digits[assigned] - 1], name_states(frames.states[states], 4)
    if not mask.any():
        raise InputError(f"the {role} is empty: no frame that has a state lies in it")
    return mask, name


def refuse_overlap(frames: Frames, start: Bools, goal: Bools) -> None:
    if (both := start & goal).any():
        states = frames.states[np.unique(frames.digits[frames.digits > 0][both]) - 1]
        raise InputError(
            f"the source and the target overlap in {plural(int(both.sum()), 'frame')} of "
            f"{name_states(states, 4)}; leave those out of one"
        )


def frame_values(frames: Frames, values: Any) -> Floats:
    """An observable on the frames that have a state. Shape (frames,) or (frames, columns)."""
    if not _is_iterable(values):
        raise InputError(f"expected a value for each frame, not {values!r}")
    values = values if hasattr(values, "ndim") else list(values)
    found = _by_frame(frames, values, "observable", most_dimensions=2)
    if found.dtype.kind not in "biuf":
        raise InputError(f"the observable holds {found.dtype} values, and needs real numbers")
    is_bad = ~np.isfinite(found).reshape(len(found), -1).all(axis=1) & (frames.digits > 0)
    for run, frame in in_runs(np.flatnonzero(is_bad)[:1], frames.lengths):
        raise InputError(
            f"the observable is not finite in run {run}, frame {frame}; give a number for every "
            "frame with a state"
        )
    return found[frames.digits > 0].astype(float)


def _is_iterable(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes) and _has_length(value)


def _has_length(value: Any) -> bool:
    return getattr(value, "ndim", 1) > 0


def _is_by_frame(frames: Frames, given: Any) -> bool:
    """Nested, or booleans that are not one for each state."""
    if not _is_iterable(given) or len(given) == 0:
        return False
    first = next(iter(given))
    is_flat_mask = isinstance(first, bool | np.bool_) and len(given) != len(frames.states)
    return _is_iterable(first) or is_flat_mask


def _by_frame(frames: Frames, given: Any, role: str, most_dimensions: int = 1) -> np.ndarray:
    """Runs like those of the fit, or all their frames end to end, as one array."""
    lengths = frames.lengths.tolist()
    is_nested = len(given) == len(lengths) and _is_iterable(next(iter(given)))
    try:
        runs = [np.asarray(run) for run in given] if is_nested else [np.asarray(given)]
        own = [len(run) for run in runs]
        found = np.concatenate([run for run in runs if len(run)] or runs)
    except (TypeError, ValueError):
        own, found = [np.size(run) for run in given], np.zeros(0)
    if found.ndim == 2 and found.shape[1] == 1:
        found = found[:, 0]
    if own != (lengths if is_nested else [sum(lengths)]) or len(found) != sum(lengths):
        states = (
            f", or a mask one for each of the {frames.n} states" if most_dimensions == 1 else ""
        )
        raise InputError(
            f"the {role} has {some(own)} entries, but the runs of the fit have {some(lengths)} "
            f"frames; it needs one entry for each frame, in the same runs{states}"
        )
    if found.ndim > most_dimensions:
        raise InputError(f"the {role} has the shape {found.shape[1:]} in each frame: too many axes")
    return found
