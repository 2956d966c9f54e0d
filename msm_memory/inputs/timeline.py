"""Making runs evenly spaced in time: joining parts, splitting at breaks, and striding."""

import re
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from msm_memory.counting.runs import Origin, Runs
from msm_memory.inputs.runs import FileRun, ReadingLog, ReadOptions, TimeStep
from msm_memory.inputs.time_steps import (
    MOST_SUPERSEDED,
    FrameMatch,
    Rows,
    binary_grain,
    even_segments,
    same_frames,
)
from msm_memory.support.errors import InputError, plural, some

# Steps that differ by less are one step: no timescale is known to 1%.
ONE_STEP = 0.01


def even_runs(runs: list[FileRun], options: ReadOptions, dt: float | None, log: ReadingLog) -> Runs:
    """Evenly spaced, strided runs, with their sources and time step. ``dt`` is the one given."""
    if options.join:
        runs = [joined(runs, log, reorder=options.join != "given")]
    result, untimed = Runs(), False
    steps: dict[str, TimeStep] = {}
    counts: dict[str, TimeStep] = {}
    for run in runs:
        segments, step = _segments(run, log)
        if step is not None and run.unit is not None:
            steps[run.source] = step.times(run.unit)
        else:
            untimed = untimed or len(run.values) > 1
            if step is not None:
                counts[run.source] = step
        kept = slice(None, None, options.stride // run.stride)
        for rows in segments:
            piece = carry_forward(run.values[rows]) if options.core_sets else run.values[rows]
            result.append(piece[kept])
            result.origins.append(None if run.origin is None else run.origin[rows][kept])
            result.sources.append(run.source)
    if unequal := _unequal(counts):
        fast, slow = unequal
        log.doubt(
            slow,
            "unequal_frame_counters",
            f"its frames are {counts[slow].size:g} apart, and those of {fast} "
            f"{counts[fast].size:g}, yet they are taken as equally far apart in time",
            "bring the files to one time step, or give --time-column none if they have one",
        )
    between = _time_step(steps, dt, untimed, log)
    result.dt = None if between is None else between * options.stride
    return result


def carry_forward(states: np.ndarray) -> np.ndarray:
    """Give each unassigned frame the last core state visited."""
    if states.dtype.kind != "i":
        return states
    return states[np.maximum.accumulate(np.where(states == -1, 0, np.arange(len(states))))]


def _segments(run: FileRun, log: ReadingLog) -> tuple[list[Rows], TimeStep | None]:
    if run.times is None:
        return [slice(None)], run.step
    same = partial(same_frames, run.values.__getitem__, len(run.values))
    return even_segments(run.source, run.times, run.resolution, same, log)


def _unequal(steps: dict[str, TimeStep]) -> tuple[str, str] | None:
    """Two sources whose steps differ by more than their times' precision explains."""
    if not steps:
        return None
    fast = min(steps, key=lambda source: steps[source].size + steps[source].doubt)
    slow = max(steps, key=lambda source: steps[source].size - steps[source].doubt)
    most, least = steps[fast].size + steps[fast].doubt, steps[slow].size - steps[slow].doubt
    return (fast, slow) if least > (1 + ONE_STEP) * most else None


def _time_step(
    steps: dict[str, TimeStep], given: float | None, untimed: bool, log: ReadingLog
) -> float | None:
    if not steps:
        return given
    if unequal := _unequal(steps):
        fast, slow = unequal
        raise InputError(
            f"{fast} has {steps[fast].size:g} ps between frames, but {slow} has "
            f"{steps[slow].size:g} ps; bring the files to one time step, or give "
            "--time-column none and --dt if their times are wrong",
            flags=["--time-column"],
        )
    if given is not None:  # which settles it
        log.warnings = [note for note in log.warnings if note.code != "doubtful_time_unit"]
    stored = min(steps.values(), key=lambda step: step.doubt).size
    if given is not None and abs(given / stored - 1) > ONE_STEP:
        log.warn(
            "",
            "time_step_overridden",
            f"The files say {stored:g} ps between frames; the given {given:g} ps is used.",
        )
    elif given is None and untimed:
        log.warn(
            "",
            "time_step_of_some_files",
            f"Only some files give a time step; {stored:g} ps is used for all.",
        )
    elif given is None:
        log.decide("", "time_step", f"The files' times give {stored:g} ps between frames.")
    return given or stored


def joined(parts: list[FileRun], log: ReadingLog, *, reorder: bool) -> FileRun:
    """One run. Its clock runs on where a part's starts again, so that only true breaks remain."""
    parts = _on_one_clock([part for part in parts if len(part.values)] or parts)
    how = "in the order given"
    if reorder:
        parts, how = _ordered(parts, log)
    log.decide("", "joined_parts", f"Joined {plural(len(parts), 'part')} into one run, {how}.")
    values = np.concatenate([part.values for part in parts])
    starts = np.cumsum([len(part.values) for part in parts])[:-1]
    run = replace(
        parts[0],
        source=f"{parts[0].source} (joined)",
        values=values,
        origin=_origin(parts),
        box_volume=_box_volume(parts),
    )
    clocks = [part.times for part in parts if part.times is not None]
    if not clocks:
        repeats = [
            k for k in range(1, len(parts)) if _seam(values, starts[k - 1]) is FrameMatch.SAME
        ]
    else:
        if anew := _starting_anew(clocks):
            log.decide(
                "",
                "clock_restarts_in_parts",
                f"The clock starts again in {plural(len(anew), 'part')}; each was taken to go on "
                "from the part before.",
            )
        repeats = _repeating(anew, clocks, [_seam(values, starts[k - 1]) for k in anew])
        run = _with_clock(run, parts, clocks, anew, repeats)
    if not repeats:
        return run
    log.warn(
        "",
        "repeated_first_frames",
        f"Dropped the first frame of {some([parts[k].source for k in repeats])}, as it repeats "
        "the last frame of the part before.",
    )
    return run.part(run.source, np.delete(np.arange(len(values)), starts[np.array(repeats) - 1]))


def _box_volume(parts: list[FileRun]) -> float | None:
    volumes = [part.box_volume for part in parts if part.box_volume is not None]
    if len(volumes) < len(parts):
        return None
    return float(np.average(volumes, weights=[len(part.values) for part in parts]))


def _origin(parts: list[FileRun]) -> Origin | None:
    files, places = list[str](), []
    for part in parts:
        if part.origin is None:
            return None
        places.append(part.origin.places + np.array([len(files), 0], np.int32))
        files += part.origin.files
        last = part.origin
    return replace(last, files=tuple(files), places=np.concatenate(places))


def _on_one_clock(parts: list[FileRun]) -> list[FileRun]:
    """The parts with times in one unit, or all without times."""
    units = {part.unit for part in parts}
    if any(part.times is None for part in parts) or (None in units and len(units) > 1):
        return [replace(part, times=None, unit=None, resolution=0.0) for part in parts]
    if len(units) == 1:
        return parts
    return [
        replace(
            part, times=part.times * part.unit, resolution=part.resolution * part.unit, unit=1.0
        )
        for part in parts
        if part.times is not None and part.unit is not None
    ]


def _usual_step(clocks: list[np.ndarray]) -> float:
    """Good enough to tell which part follows which. It is 0 if no part's times rise."""
    steps = np.diff(max(clocks, key=len)[:10_000].astype(float))
    rising = steps[steps > 0]
    if len(rising) == 0:
        return 0.0
    return float(rising[rising <= 2 * np.median(rising)].mean())


def _ordered(parts: list[FileRun], log: ReadingLog) -> tuple[list[FileRun], str]:
    names = [part.source for part in parts]
    given, numbered = list(range(len(parts))), _by_number(names)
    clocks = [part.times for part in parts if part.times is not None]
    order, by = _by_time(clocks, numbered), "their times"
    if order is None:
        order, by = numbered, "the numbers in their names"
        if order != given and not _as_a_shell_sorts(names):
            log.warn(
                "",
                "order_of_parts",
                f"The parts were joined in the order given ({some(names)}), which is not that of "
                "their numbers; reorder them, or give --join-as-given if it is right.",
            )
            order = given
    if order == given:
        return parts, "in the order given"
    listed = some([names[k] for k in order], 3)
    return [
        parts[k] for k in order
    ], f"in the order of {by} ({listed}); --join-as-given keeps yours"


def _by_time(clocks: list[np.ndarray], otherwise: list[int]) -> list[int] | None:
    """The order in which each part goes on from the one before, if the times show one."""
    if len(clocks) < 2:
        return None
    order = sorted(otherwise, key=lambda k: float(clocks[k][0]))
    step, ranked = _usual_step(clocks), [clocks[k] for k in order]
    first = ranked[0]
    if ranked[1][0] - first[0] <= (1 - MOST_SUPERSEDED) * (first[-1] - first[0]):
        return None  # several parts start their clock anew
    gaps = sum(bool(0 < 2 * step < after[0] - before[-1]) for before, after in pairwise(ranked))
    # A part may be missing. But without a seam that fits, the times may be of unrelated clocks.
    return order if gaps < len(order) - 1 else None


def _by_number(names: list[str]) -> list[int]:
    """Names that differ only in their numbers swap places, so that md2 comes before md10."""
    places: dict[str, list[int]] = {}
    for k, name in enumerate(names):
        places.setdefault(re.sub(r"\d+", "0", name), []).append(k)
    order = list(range(len(names)))
    for alike in places.values():
        ranked = sorted(alike, key=lambda k: [int(n) for n in re.findall(r"\d+", names[k])])
        for place, k in zip(alike, ranked, strict=True):
            order[place] = k
    return order


def _as_a_shell_sorts(names: list[str]) -> bool:
    """By character, or without case and punctuation, as most locales do."""
    plain = [re.sub(r"[\W_]", "", name).casefold() for name in names]
    return names == sorted(names) or plain == sorted(plain)


def _starting_anew(clocks: list[np.ndarray]) -> list[int]:
    """The parts whose clock starts again, at its origin or one step after it."""
    step, origin, anew = _usual_step(clocks), float(clocks[0][0]), []
    for k in range(1, len(clocks)):
        start, end = float(clocks[k][0]), float(clocks[k - 1][-1])
        if start <= origin or (start <= origin + 1.5 * step and start < end):
            anew.append(k)
            origin = start
    return anew


def _seam(values: np.ndarray, start: int) -> FrameMatch:
    return same_frames(values.__getitem__, len(values), np.array([start - 1]), np.array([start]))


def _repeating(anew: list[int], clocks: list[np.ndarray], seams: list[FrameMatch]) -> list[int]:
    """Those of the parts ``anew`` that begin with the last frame of the part before.

    Equal states do not show that. They count if no seam differs, and the parts run from time 0 to
    a round number of steps, as do the 1,001 frames of a program that saves both ends.
    """
    both_ends = FrameMatch.DIFFERENT not in seams and all(
        clocks[k][0] == 0 and len(clocks[k - 1]) % 10 == 1 and len(clocks[k - 1]) > 1 for k in anew
    )
    return [k for k, seam in zip(anew, seams, strict=True) if both_ends or seam is FrameMatch.SAME]


def _with_clock(
    run: FileRun,
    parts: list[FileRun],
    clocks: list[np.ndarray],
    anew: list[int],
    repeats: list[int],
) -> FileRun:
    step, shift, shifted = _usual_step(clocks), 0.0, list[np.ndarray]()
    if anew and step == 0:
        return replace(run, times=None, unit=None, resolution=0.0)
    grains = [np.broadcast_to(part.resolution, len(part.values)) for part in parts]
    if not anew and len({clock.dtype for clock in clocks}) == 1:
        return replace(run, times=np.concatenate(clocks), resolution=np.concatenate(grains))
    for k, clock in enumerate(clocks):
        if k in anew:
            shift = shifted[-1][-1] + (0.0 if k in repeats else step) - float(clock[0])
        shifted.append(clock.astype(float) + shift)
    # Shifted times no longer show the precision that they were stored with.
    grains = [np.maximum(g, binary_grain(clock)) for g, clock in zip(grains, clocks, strict=True)]
    return replace(run, times=np.concatenate(shifted), resolution=np.concatenate(grains))
