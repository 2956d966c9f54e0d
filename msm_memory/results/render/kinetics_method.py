"""Which model gave the numbers of a KineticsResult, and what the test for memory found."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from msm_memory.analysis.kinetics.estimators import Method
from msm_memory.counting.labels import ORDER_NAMES
from msm_memory.support.constants import SHORTEST_TIMESCALE, TOLERANCE
from msm_memory.support.units import Clock

if TYPE_CHECKING:
    from msm_memory.results.memory_test import MemoryTestResult

# By ``Method.reason``: why the model has its lag and order, and why no model was used.
MODEL_REASONS = {
    "plateau": "as longer lags agree within the noise",
    "no memory": "as neither memory nor a longer lag changes it",
    "stopped": "as the runs were stopped on arrival",
    "no plateau": "the best there is: no lag levels off",
    "contradicted": "the best there is, though still too fast",
}
TWO_TIME_REASONS = {
    "no plateau": "the data are ample, and no model's lag levels off",
    "contradicted": "the data are ample, and show every model too fast",
}


def method_text(method: Method, clock: Clock) -> str:
    lag = clock.text(method.lagtime)
    if method.order == 0:
        return f"two-time estimator, waiting {lag}; {TWO_TIME_REASONS[method.reason]}"
    name = ORDER_NAMES[method.order - 1]
    return f"Bayesian {name} order at a lag of {lag}, {MODEL_REASONS[method.reason]}"


def method_record(method: Method) -> dict[str, Any]:
    return {
        "estimator": "model" if method.order else "two-time",
        "order": method.order or None,
        "lagtime": method.lagtime,
        "reason": method.reason,
    }


def memory_facts(test: MemoryTestResult | None, clock: Clock) -> list[tuple[str, str]]:
    """The verdict with the evidences, and what an ordinary MSM at that lag would say."""
    if test is None:
        return [("Verdict", "none, as no run returns to a state that it has left")]
    evidence = test.log_evidence
    gains = ", ".join(
        f"{name} order {evidence[name] - evidence['first']:+z,.0f}"
        for name in ("variable", "second")
    )
    facts = [
        ("Verdict", f"{test.verdict}, for these states at a lag of {clock.text(test.lagtime)}"),
        ("Log evidence", f"first order {evidence['first']:z,.0f}; relative to that, {gains}"),
    ]
    ordinary = _ordinary_text(test, clock)
    return facts + [("Ordinary MSM", ordinary)] * bool(ordinary)


def memory_record(test: MemoryTestResult) -> dict[str, Any]:
    own = ordinary_timescale(test)
    return {
        "lagtime": test.lagtime,
        "verdict": str(test.verdict),
        "log_evidence": test.log_evidence,
        "log_bayes_factor": test.log_bayes_factor,
        "first_order_timescale": own and own * Clock(test.dt).scale,
    }


def ordinary_timescale(test: MemoryTestResult) -> float | None:
    """The slowest of the reversible maximum-likelihood MSM, if that has the slowest process."""
    limit = test.long_lag_timescales
    if limit is None or len(test.states) == 1 or (limit.left_out is not None and limit.left_out[0]):
        return None
    own = float(test.models["first"].point_estimate.timescales(1)[0])
    return own if np.isfinite(own) else 0.0


def _ordinary_text(test: MemoryTestResult, clock: Clock) -> str:
    own, limit = ordinary_timescale(test), test.long_lag_timescales
    if limit is None or not len(limit.estimate) or limit.estimate[0] < SHORTEST_TIMESCALE:
        return ""
    if own is None:
        return "at that lag it would drop the states of the slowest process"
    if own < SHORTEST_TIMESCALE * test.lagtime:
        return "at that lag it would miss the slowest process"
    factor, text = (
        limit.estimate[0] / own,
        f"at that lag its slowest timescale is {clock.time(own)}",
    )
    if factor <= 1 + TOLERANCE:
        return f"{text}, which is not too fast" if limit.converged[0] else text
    return f"{text}, {'' if limit.converged[0] else 'at least '}{factor:,.1f} times too fast"
