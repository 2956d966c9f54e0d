"""Each long-lag quantity at several lags, which shows whether it has settled."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from msm_memory.analysis.kinetics.basin_schemes import frame_sets, scheme_of
from msm_memory.analysis.kinetics.basins import Basins
from msm_memory.analysis.kinetics.between import TransitionSummary
from msm_memory.analysis.kinetics.estimates import LongLagEstimate
from msm_memory.analysis.kinetics.estimators import TwoTimeEstimator
from msm_memory.analysis.kinetics.intervals import IntervalRule
from msm_memory.analysis.kinetics.long_lag import LongLagTimescales
from msm_memory.analysis.kinetics.plateau import RateCurve
from msm_memory.analysis.kinetics.posterior.coarse_graining import model_basins
from msm_memory.analysis.kinetics.posterior.milestoning import Milestones
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.analysis.kinetics.two_time_basins import two_time_basins
from msm_memory.support.arrays import Bools, Floats
from msm_memory.support.constants import N_PROCESSES

MOST_CURVES = 5  # of one quantity

# The replicates of one value, by lag.
ByLag = dict[int, Floats]


class Curve(NamedTuple):
    """A value at some lags with its standard error, and the estimate that is quoted for it."""

    name: str
    waits: list[int]
    values: Floats
    errors: Floats
    quoted: LongLagEstimate


def against_wait(
    dynamics: SlowDynamics,
    timescales: LongLagTimescales,
    basins: Basins,
    asked: TransitionSummary | None,
) -> dict[str, list[Curve]]:
    """The curves of each quantity. Those that no event informs are left out."""
    lags: list[Any] = list(dynamics.estimator.against_lag())
    rule = dynamics.estimator.weights.rule
    found = {"timescale": list(_timescales(dynamics, timescales, basins.rates))}
    with np.errstate(divide="ignore", invalid="ignore"):
        if len(basins.timescales):
            shares = basins.memberships[dynamics.linked.places].T[:MOST_CURVES]
            found["population"] = [
                _curve(name, {x.wait: x.populations @ own for x in lags}, rule, quoted)
                for k, own in enumerate(shares)
                for name, quoted in [(f"basin {basins.names[k]}", basins.populations.entry(k))]
            ]
            found["rate"] = list(_rates(dynamics, basins, lags))
        # Between whole basins, a passage follows from the populations and the rates.
        if asked and not all(_is_basins(dynamics, basins, x) for x in (asked.source, asked.target)):
            found |= _passages(dynamics, asked, lags)
    # A timescale's events are NaN if they are too faint to count. Its curve is still shown.
    return {
        quantity: kept
        for quantity, curves in found.items()
        if (kept := [c for c in curves if c.quoted.events != 0 and np.isfinite(c.values).any()])
    }


def _curve(name: str, by_lag: ByLag, rule: IntervalRule, quoted: LongLagEstimate) -> Curve:
    values, errors = ([f(x) for x in by_lag.values()] for f in (lambda x: x[0], rule.error))
    return Curve(name, list(by_lag), np.array(values), np.array(errors), quoted)


def _timescales(
    dynamics: SlowDynamics, limit: LongLagTimescales, like: LongLagEstimate
) -> Iterator[Curve]:
    """The curves that the timescales were read from, in the units of ``like``."""
    for k, reading in enumerate(dynamics.readings(min(N_PROCESSES, len(limit.estimate)))):
        if reading.column >= 0:
            curves = dynamics.data.ratio_curves(min(N_PROCESSES, len(dynamics.runs.states) - 1))
            waits, values, errors = RateCurve(curves, reading.column).points()
        else:
            models = dynamics.model.models_against_lag(k)
            waits = np.array([model.lagtime for model in models], dtype=int)
            values = np.array([model.timescales[k] for model in models])
            errors = values * [model.log_error(k) for model in models]
        if limit.estimate[k] > 0:
            quoted = limit.entry(k, like.dt, like.time_unit)
            yield Curve(f"process {k + 1}", waits.tolist(), values, errors, quoted)


def _rates(dynamics: SlowDynamics, basins: Basins, lags: list[Any]) -> Iterator[Curve]:
    """Out of the later basin of the busiest pairs, at the lags that are short enough for them."""
    if (behind := scheme_of(dynamics, basins)) is None:
        return
    scheme, order, k = behind.intervals.scheme, behind.places, len(basins.names)
    if scheme.cores is not None:
        cores, lags = dynamics.own(scheme.cores), list(dynamics.model.against_lag())
        waits = [each.wait for each in lags]
        found = [None, *(Milestones(x, cores).basins(scheme.recrossings.wait) for x in lags)]
    elif isinstance(estimator := scheme.estimator, TwoTimeEstimator):
        waits, populations = estimator.waits_around(scheme.wait), estimator.weights.now.populations
        found = two_time_basins(
            dynamics.data, k, [scheme.wait, *waits], [populations] * (1 + len(waits))
        )
    else:
        own = estimator.at(estimator.ladder.resolving(k - 2, estimator.choice) or estimator.choice)
        waits, found = [each.wait for each in lags], model_basins(own.now, lags, k)
    matrices = {w: scheme.rates_of(x) for w, x in zip(waits, found[1:], strict=True) if x}
    flow = basins.populations.estimate[:, None] * basins.rates.estimate
    pairs = sorted(combinations(np.flatnonzero(order >= 0), 2), key=lambda pair: -flow[pair])
    for i, j in sorted(pairs[:MOST_CURVES]):
        by_lag = {wait: each[:, order[j], order[i]] for wait, each in matrices.items()}
        name = f"basin {basins.names[j]} to {basins.names[i]}"
        yield _curve(name, by_lag, scheme.rule, basins.rates.entry((j, i)))


def _is_basins(dynamics: SlowDynamics, basins: Basins, mask: Bools) -> bool:
    numbers = frame_sets(dynamics, basins)
    return np.array_equal(mask, np.isin(numbers, np.unique(numbers[mask])) & (numbers >= 0))


def _passages(
    dynamics: SlowDynamics, asked: TransitionSummary, lags: list[Any]
) -> dict[str, list[Curve]]:
    estimator, sets = dynamics.estimator, [dynamics.own(x) for x in (asked.source, asked.target)]
    rates, times, rule = [], [], estimator.weights.rule
    for name, ends, rate, time in (
        ("forward", sets, asked.forward_rate, asked.forward_time),
        ("back", sets[::-1], asked.backward_rate, asked.backward_time),
    ):
        if rate.events > 0:
            passages = ((x.wait, estimator.passage_at(x, *ends)) for x in lags)
            found = {wait: (own.rate(), own.time()) for wait, own in passages if own}
            rates.append(_curve(name, {wait: x[0] for wait, x in found.items()}, rule, rate))
            times.append(_curve(name, {wait: x[1] for wait, x in found.items()}, rule, time))
    logs = {x.wait: np.log(x.average(1.0 * sets[0]) / x.average(1.0 * sets[1])) for x in lags}
    return {
        "free-energy difference": [_curve("target less source", logs, rule, asked.free_energy)],
        "rate between the sets": rates,
        "passage time": times,
    }
