"""From the runs that the readers found to evenly spaced runs with one time step."""

from functools import partial

import numpy as np

from msm_memory.inputs.runs import FileRun, ReadingLog, ReadOptions, Runs, TimeStep
from msm_memory.inputs.timeline.joining import joined
from msm_memory.inputs.timeline.likeness import same_frames
from msm_memory.inputs.timeline.stretches import Rows, even_stretches
from msm_memory.support.errors import InputError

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
        stretches, step = _stretches(run, log)
        if step is not None and run.unit is not None:
            steps[run.source] = step.times(run.unit)
        else:
            untimed = untimed or len(run.values) > 1
            if step is not None:
                counts[run.source] = step
        kept = slice(None, None, options.stride // run.stride)
        for rows in stretches:
            piece = carry_forward(run.values[rows]) if options.core_sets else run.values[rows]
            result.append(piece[kept])
            result.origins.append(None if run.origin is None else run.origin[rows][kept])
            result.sources.append(run.source)
    if unequal := _unequal(counts):
        fast, slow = unequal
        log.doubt(
            slow,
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


def _stretches(run: FileRun, log: ReadingLog) -> tuple[list[Rows], TimeStep | None]:
    if run.times is None:
        return [slice(None)], run.step
    same = partial(same_frames, run.values.__getitem__, len(run.values))
    return even_stretches(run.source, run.times, run.resolution, same, log)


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
            "--time-column none and --dt if their times are wrong"
        )
    stored = min(steps.values(), key=lambda step: step.doubt).size
    if given is not None and abs(given / stored - 1) > ONE_STEP:
        log.warnings.append(
            f"The files say {stored:g} ps between frames; the given {given:g} ps is used."
        )
    elif given is None and untimed:
        log.warnings.append(f"Only some files give a time step; {stored:g} ps is used for all.")
    elif given is None:
        log.decisions.append(f"The files' times give {stored:g} ps between frames.")
    return given or stored
