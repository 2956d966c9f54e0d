"""The slow timescales of the underlying dynamics, each from the estimator that suits it."""

import numpy as np

from msm_memory.analysis.kinetics.estimators import WELL_RESOLVED, ModelEstimator
from msm_memory.analysis.kinetics.intervals import LOG
from msm_memory.analysis.kinetics.long_lag import LongLagTimescales
from msm_memory.analysis.kinetics.plateau import RateCurve, Reading
from msm_memory.analysis.kinetics.posterior.ladder import Choice
from msm_memory.analysis.kinetics.posterior.model import LagModel
from msm_memory.analysis.kinetics.two_time import TwoTimeData
from msm_memory.support.arrays import Bools, Floats
from msm_memory.support.constants import N_PROCESSES

# Each group of processes is this many times the last, so that few passes over the data suffice.
GROUP_GROWTH = 4
UNRESOLVED = Reading(0.0, 0.0, np.inf, 0.0, np.inf, -1, np.nan)


def two_time_readings(data: TwoTimeData, k: int) -> list[Reading]:
    """Of at least k processes, if there are so many, slowest first.

    A process's value depends a little on how many are sought with it. So they are sought in groups
    of fixed sizes, and each comes from the first group that has it, whatever k is.
    """
    most, size, found = len(data.runs.states) - 1, N_PROCESSES, list[Reading]()
    while len(found) < min(k, most):
        curves = data.ratio_curves(min(size, most))
        readings = [RateCurve(curves, process).read() for process in range(min(size, most))]
        found += sorted(readings, reverse=True)[len(found) :]
        size *= GROUP_GROWTH
    return found


def read_timescales(model: ModelEstimator, uses_model: bool, k: int) -> list[Reading]:
    """Of up to k processes. Unless it ``uses_model``, that only fills the gaps of the curves."""
    data, rows = model.choice.model.data, list[Reading]()
    # The curves, too, lose the arrivals of runs that were stopped.
    waiting = [] if model.method.reason == "stopped" else two_time_readings(data, k)
    for rank in range(min(k, len(data.runs.states) - 1)):
        reading, choice = (*waiting, UNRESOLVED)[0], model.ladder.resolving(rank, model.choice)
        if choice is None:
            rows.append(waiting.pop(0) if waiting else UNRESOLVED)
            continue
        is_sampled = uses_model and choice is model.choice
        own = _from_model(model, choice, rank, is_sampled)
        # The curves can miss a process, as one that lies in the ends of a few runs.
        if own.low > 2 * reading.timescale:
            rows.append(own)
            continue
        waiting = waiting[1:]
        if rank == 0:
            is_better = not uses_model
        elif is_sampled and own.timescale >= WELL_RESOLVED * choice.model.lagtime:
            is_better = reading.contradicts(own.timescale)
        else:
            is_better = np.isfinite(reading.high) or reading.contradicts(own.timescale)
        # No events mean that the process is seen in one direction, which the curves cannot tell.
        if is_better and own.events > 0:
            rows.append(reading)
            continue
        if reading.contradicts(own.timescale):
            own = own._replace(timescale=reading.low, high=max(own.high, reading.high))
        rows.append(own._replace(reach=max(own.reach, reading.reach)))
    return _in_order(rows)


def as_timescales(rows: list[Reading]) -> LongLagTimescales:
    columns: list[Floats] = list(np.array(rows, float).reshape(-1, 7).T.copy())
    timescale, low, high, reach, _, _, events = columns
    converged = np.isfinite(high)
    estimate = np.where(converged, timescale, low)
    return LongLagTimescales(estimate, low, high, converged, reach, events)


def _from_model(estimator: ModelEstimator, choice: Choice, rank: int, is_sampled: bool) -> Reading:
    """The interval is from the posterior samples, or else from the delta method.

    The states can only make a timescale too fast, so only its upper end allows for a drift.
    """
    model, others = choice.model, choice.neighbour.timescales
    timescale = float(model.timescales[rank])
    if is_sampled:
        now, _, rule = estimator.weights
        samples = now.timescales[:, rank]
        found = rule.bounds(samples, samples, LOG)
        low, high, events = float(found.low), float(found.high), float(found.events)
    else:
        error = min(max(model.log_error(rank), 1e-6), 10)
        low, high = timescale * np.exp([-1.96 * error, 1.96 * error])
        events = error**-2
    if rank < len(others):
        # Off the plateau the change counts once, as a timescale that keeps rising gets a bound.
        high *= max((others[rank] / timescale) ** max(choice.reach, -1), 1)
    if any(_process_of(model, sink) == rank for sink in estimator.sinks(model)):
        high, events = np.inf, 0.0
    elif rank == 0 and not choice.is_level and estimator.ladder.is_rising_freely(model):
        high = np.inf
    reach = 2.0 * (
        1 if estimator.method.reason == "stopped" else estimator.ladder.models[-1].lagtime
    )
    return Reading(timescale, low, high, reach, np.inf, -1, events)


def _process_of(model: LagModel, sink: Bools) -> int:
    """The process whose eigenvector is most like the indicator of the sink."""
    weights, inside = model.graph.outflow(model.flow), sink[model.present]
    return int(np.argmax(np.abs((weights * (inside - weights @ inside)) @ model.modes[1])))


def _in_order(rows: list[Reading]) -> list[Reading]:
    """No process is quoted as slower than the one before it, if that has an estimate."""
    for k in range(1, len(rows)):
        if np.isfinite(rows[k - 1].high) and rows[k].timescale > rows[k - 1].timescale:
            timescale = rows[k - 1].timescale
            rows[k] = rows[k]._replace(timescale=timescale, low=min(rows[k].low, timescale))
    # One that has only a bound keeps its place, so it is at least as slow as the next.
    for k in reversed(range(min(len(rows), N_PROCESSES) - 1)):
        if not np.isfinite(rows[k].high):
            rows[k] = rows[k]._replace(low=max(rows[k].low, rows[k + 1].low))
    return rows
