"""The evenly spaced stretches of one run: repeats, restarts and gaps."""

import numpy as np

from msm_memory.inputs.runs import ReadingLog, TimeStep
from msm_memory.inputs.timeline.likeness import Compare, Likeness
from msm_memory.inputs.timeline.spacing import (
    Spacing,
    binary_grain,
    plainly_even,
    read_spacing,
    single_grain,
    step_of,
)
from msm_memory.support.errors import InputError, plural, some

# A clock that goes back over more of a run is likelier to start another run than to redo this one.
MOST_SUPERSEDED = 0.8

Rows = slice | np.ndarray


def even_stretches(
    source: str, stored: np.ndarray, resolution: float | np.ndarray, same: Compare, log: ReadingLog
) -> tuple[list[Rows], TimeStep | None]:
    """The frames of each stretch, and the step in the times' own unit if they have one."""
    if not np.isfinite(stored).all():
        raise InputError(
            f"{source}, frame {np.argmin(np.isfinite(stored)):,}: the time is NaN or infinite; "
            "mend it, or give --time-column none"
        )
    if stored.dtype.kind != "f":
        stored = stored.astype(float)
    if len(stored) < 2 or stored.min() == stored.max():
        return [slice(None)], None
    if plainly_even(stored):
        return [slice(None)], _step(stored, float(np.max(resolution)), rounded=False)
    times = stored.astype(float)
    if not (np.diff(times) > 0).any():
        raise InputError(
            f"{source}: time runs backwards; sort the frames, or give --time-column none"
        )
    spacing = read_spacing(stored, resolution, same)
    rows = _without_repeats(source, times, spacing, same, log)
    stretches = _split(source, times, rows, spacing, same, log)
    if spacing.rounded:
        _report_rounding(source, spacing, log)
    # The step comes from frames whose clock runs on, also where a stretch spans a clock's restart.
    even = max((part for rows in stretches for part in _unbroken(times, rows, spacing)), key=len)
    if times[even[-1]] <= times[even[0]]:
        return list(stretches), TimeStep(spacing.step, 0.0)
    grain = max(spacing.grain[even].max(), np.broadcast_to(resolution, len(times))[even].max())
    return list(stretches), _step(stored[even], float(grain), spacing.rounded)


def _step(even: np.ndarray, grain: float, rounded: bool) -> TimeStep:
    """Printed times are taken as exact unless their steps show the rounding."""
    shows = rounded or (grain > 0 and np.ptp(np.diff(even)) > grain / 2)
    few = np.r_[even[:10], even[-10:]]
    binary = np.maximum(binary_grain(few), single_grain(few.astype(float), 0.0)).max()
    return step_of(even, max(2 * binary, grain if shows else 0.0))


def _breaks(times: np.ndarray, rows: np.ndarray, spacing: Spacing) -> np.ndarray:
    """The places in ``rows`` of the frames that do not follow on the one before."""
    odd = np.abs(np.diff(times[rows]) - spacing.step) > spacing.slack[rows[1:]]
    return np.flatnonzero(odd) + 1


def _unbroken(times: np.ndarray, rows: np.ndarray, spacing: Spacing) -> list[np.ndarray]:
    return np.split(rows, _breaks(times, rows, spacing))


def _without_repeats(
    source: str, times: np.ndarray, spacing: Spacing, same: Compare, log: ReadingLog
) -> np.ndarray:
    odd = spacing.odd(times)
    repeated = odd & (np.abs(np.diff(times)) <= np.minimum(spacing.slack[1:], spacing.step / 2))
    if np.count_nonzero(odd & ~repeated) > max(3, np.count_nonzero(~repeated) / 2):
        raise InputError(
            f"{source}: the frames are not evenly spaced in time; resample them, or give "
            "--time-column none if these are not their times"
        )
    repeats = np.flatnonzero(repeated) + 1
    if len(repeats):
        what = "the repeated frame" if len(repeats) == 1 else f"{len(repeats):,} repeated frames"
        log.warnings.append(f"{source}: dropped {what} at {_places(times[repeats])}.")
    # Restarts repeat a few frames. Many times with several frames each mean something else.
    if len(repeats) > max(3, len(times) / 4) and same(repeats - 1, repeats) is Likeness.DIFFERENT:
        log.doubt(
            source,
            "frames with equal times hold different values, and only the first of each was kept",
            "give --run-column if they belong to several runs, or --time-column none if they "
            "follow each other",
        )
    return np.flatnonzero(np.r_[True, ~repeated])


def _split(
    source: str,
    times: np.ndarray,
    rows: np.ndarray,
    spacing: Spacing,
    same: Compare,
    log: ReadingLog,
) -> list[np.ndarray]:
    """Cut at the breaks, except where a restart takes up the run again."""
    first, *others = _unbroken(times, rows, spacing)
    # Each stretch is a list of parts. Those from ``since`` on are on the present clock.
    stretches, since = [[first]], 0
    cuts, resumed, restarts, superseded = [], [], [], 0
    for part in others:
        current, start = stretches[-1], times[part[0]]
        goes_back = start < times[current[-1][-1]]
        if goes_back and (lost := _supersede(current, since, part, times, spacing.step, same)):
            superseded += lost
            restarts.append(start)
            if abs(start - times[current[-1][-1]] - spacing.step) <= spacing.slack[part[0]]:
                current.append(part)
                continue
        elif goes_back and len(part) > 1 and same(current[-1][-1:], part[:1]) is Likeness.SAME:
            resumed.append(times[current[-1][-1]])
            since = len(current)
            current.append(part[1:])
            continue
        cuts.append(start)
        stretches.append([part])
        since = 0
    if restarts:
        blurred = spacing.rounded and spacing.grain.max() > spacing.step
        log.warnings.append(
            f"{source}: dropped {plural(superseded, 'frame')} superseded by a restart from "
            + _places(np.array(restarts))
            + (", as nearly as the rounded times tell" if blurred else "")
            + "; --time-column none keeps every frame."
        )
    if resumed:
        log.warnings.append(
            f"{source}: the clock starts again with a repeated frame after "
            f"{_places(np.array(resumed))}; the repeat was dropped, and the run goes on."
        )
    if cuts:
        log.warnings.append(
            f"{source}: the time step of {spacing.step:g} breaks at {_places(np.array(cuts))}; "
            "the run was split there. If the frames do follow evenly, give --time-column none."
        )
    return [np.concatenate(parts) for parts in stretches]


def _supersede(
    current: list[np.ndarray],
    since: int,
    part: np.ndarray,
    times: np.ndarray,
    step: float,
    same: Compare,
) -> int:
    """If ``part`` restarts from a checkpoint in ``current``, drop what it redoes and count that."""
    start, begin, end = times[part[0]], times[current[since][0]], times[current[-1][-1]]
    if start < begin + step / 2:
        return 0
    last = len(current) - 1
    while times[current[last][0]] >= start - step / 2 and last > since:
        last -= 1
    kept = max(1, int(np.searchsorted(times[current[last]], start - step / 2)))
    lost = np.concatenate([current[last][kept:], *current[last + 1 :]])
    if len(lost) == 0:
        return 0
    most = end - start > MOST_SUPERSEDED * (end - begin) or start < begin + 1.5 * step
    if most and same(lost[:1], part[:1]) is not Likeness.SAME:
        return 0
    current[last:] = [current[last][:kept]]
    return len(lost)


def _report_rounding(source: str, spacing: Spacing, log: ReadingLog) -> None:
    said = f"the times are rounded, to as much as {spacing.grain.max():.3g}"
    if spacing.exact_fit:
        log.decisions.append(f"{source}: {said}, and fit an even step.")
    else:
        log.doubt(
            source,
            f"{said}, which hides some repeated or missing frames; all were taken as even",
            "write the times with more digits, or give --time-column none and --dt",
        )


def _places(times: np.ndarray) -> str:
    # Single precision would print 0.4 as 0.400000006.
    shown = [float(str(np.float32(t))) if np.float32(t) == t < 2**24 else t for t in times[:6]]
    return "time " + some([f"{time:.10g}" for time in shown] + [""] * (len(times) - 6))
