"""One long-lag value as the cell of a table."""

from dataclasses import replace

import numpy as np

from msm_memory.analysis.kinetics.estimates import LongLagEstimate
from msm_memory.analysis.kinetics.quotients import value_or_bound
from msm_memory.support.constants import FEW_EVENTS

STAR = " *"
MARK = f"* Not converged: only a bound, under {FEW_EVENTS} events, or still changing with the lag."


def cell(found: LongLagEstimate) -> str:
    """With its interval, and marked unless it has converged."""
    if np.isnan(found.estimate):
        return "unknown"
    if found.low == found.high and found.converged:  # by definition
        return "no exit" if np.isinf(found.estimate) else f"{found.estimate:g}"
    if found.unit == "rate" and (found.estimate == 0 or found.low == found.events == 0):
        found = replace(found, estimate=found.high)  # which prints as a bound
    text = found.value_text() if found.unit in ("rate", "time") else value_or_bound(found)
    return text + ("" if found.converged else STAR)
