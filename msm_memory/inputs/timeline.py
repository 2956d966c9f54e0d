"""Making runs evenly spaced in time: joining parts, dropping repeats and splitting at gaps."""

from dataclasses import replace

import numpy as np

from msm_memory.inputs.runs import FileRun, ReadingLog, ReadOptions, Runs
from msm_memory.support.errors import InputError, some


def even_runs(runs: list[FileRun], options: ReadOptions, dt: float | None, log: ReadingLog) -> Runs:
    """Evenly spaced, strided runs, with their sources and time step. ``dt`` is the one given."""
    if options.join:
        log.decisions.append(f"Joined {len(runs):,} parts into one run, in the order given.")
        runs = [join(runs)]
    result, steps = Runs(), {}
    for run in runs:
        pieces, step = regular_pieces(run, log)
        if step is not None:
            steps[run.source] = step / run.stride
        for piece in pieces:
            piece = carry_forward(piece) if options.core_sets else piece
            result.append(piece[:: options.stride // run.stride])
            result.sources.append(run.source)
    step = _time_step(steps, dt, len(steps) < sum(len(run.values) > 1 for run in runs), log)
    result.dt = None if step is None else step * options.stride
    return result


def _time_step(
    steps: dict[str, float], given: float | None, partial: bool, log: ReadingLog
) -> float | None:
    if not steps:
        return given
    fastest, slowest = min(steps, key=steps.__getitem__), max(steps, key=steps.__getitem__)
    stored = steps[fastest]
    if steps[slowest] > 1.01 * stored:
        raise InputError(
            f"{fastest} has {stored:g} ps between frames, but {slowest} has {steps[slowest]:g} ps; "
            "bring the files to one time step"
        )
    if given is not None and abs(given / stored - 1) > 0.01:
        log.warnings.append(
            f"The files say {stored:g} ps between frames; the given {given:g} ps is used."
        )
    elif given is None and partial:
        log.warnings.append(f"Only some files give a time step; {stored:g} ps is used for all.")
    elif given is None:
        log.decisions.append(f"The files' times give {stored:g} ps between frames.")
    return given or stored


def join(runs: list[FileRun]) -> FileRun:
    """The parts of one run, end to end. Their times are checked only if they go on counting."""
    values = np.concatenate([run.values for run in runs])
    joined = replace(runs[0], source=f"{runs[0].source} (joined)", values=values)
    clocks = [run.times for run in runs if run.times is not None]
    if len(clocks) < len(runs) or len({run.unit for run in runs}) > 1:
        return replace(joined, times=None, unit=None)
    for k in range(1, len(clocks)):
        if clocks[k][0] <= runs[0].times[0] and len(clocks[k - 1]) > 1:  # type: ignore[index]
            step = clocks[k - 1][-1] - clocks[k - 1][-2]
            clocks[k] = clocks[k] - clocks[k][0] + clocks[k - 1][-1] + step
    return replace(joined, times=np.concatenate(clocks))


def regular_pieces(run: FileRun, log: ReadingLog) -> tuple[list[np.ndarray], float | None]:
    """The evenly spaced stretches of a run, and the picoseconds between their frames."""
    if run.times is None or len(run.times) < 2 or np.ptp(run.times) == 0:
        return [run.values], None
    if _plainly_even(run.times):
        return [run.values], _picoseconds(run, run.times)
    times, values = run.times.astype(float), run.values
    steps = np.diff(times)
    if not (steps > 0).any():
        raise InputError(
            f"{run.source}: time runs backwards; sort the frames, or give --time-column none"
        )
    step = np.quantile(steps[steps > 0], 0.5, method="lower")
    slack = np.broadcast_to(0.05 * step + _rounding(run.times[1:]), steps.shape)
    odd = np.abs(steps - step) > slack
    if odd.sum() > max(3, len(steps) / 2):
        raise InputError(
            f"{run.source}: the frames are not evenly spaced in time; resample them, or give "
            "--time-column none if that column is not the time"
        )
    repeats = odd & (np.abs(steps) <= slack)
    if repeats.any():
        log.warnings.append(
            f"{run.source}: dropped the repeated frame at {_places(times[1:][repeats])}."
        )
    keep = np.r_[True, ~repeats]
    cuts = np.flatnonzero(np.r_[False, odd][keep])
    if len(cuts):
        log.warnings.append(
            f"{run.source}: the time step of {step:g} breaks at {_places(times[keep][cuts])}; "
            "the run was split there."
        )
    pieces = np.split(values[keep] if repeats.any() else values, cuts)
    return pieces, _picoseconds(run, max(np.split(run.times[keep], cuts), key=len))


def _plainly_even(times: np.ndarray) -> bool:
    """The usual case, found without the many arrays that locating breaks takes."""
    steps = np.diff(times)
    return bool(0 < steps.min() <= steps.max() <= 1.05 * steps.min())


def _rounding(times: np.ndarray) -> np.ndarray | float:
    """Single precision cannot tell the frames of a long run apart exactly."""
    return 2 * np.spacing(np.abs(times)) if times.dtype.kind == "f" else 0.0


def _picoseconds(run: FileRun, even: np.ndarray) -> float | None:
    """The step of evenly spaced times, as the shortest decimal that their rounding allows."""
    step = (float(even[-1]) - float(even[0])) / (len(even) - 1)
    doubt = np.max(_rounding(even[[0, -1]])) / (len(even) - 1) + 1e-6 * step
    step = next(x for n in range(1, 9) if abs((x := float(f"{step:.{n}g}")) - step) <= doubt)
    return None if run.unit is None else float(f"{step * run.unit:.9g}")


def carry_forward(states: np.ndarray) -> np.ndarray:
    """Give each unassigned frame the last core state visited."""
    if states.dtype.kind != "i":
        return states
    return states[np.maximum.accumulate(np.where(states == -1, 0, np.arange(len(states))))]


def _places(times: np.ndarray) -> str:
    return "time " + some([f"{time:.10g}" for time in times[:6]] + [""] * (len(times) - 6))
