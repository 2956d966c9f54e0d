"""Differences and ratios of two independent estimates, either of which may be only a bound."""

from collections.abc import Callable

import numpy as np

from msm_memory.analysis.kinetics.estimates import Bounds, LongLagEstimate
from msm_memory.analysis.kinetics.intervals import LINEAR, LOG, Scale
from msm_memory.support.units import number, thermal_energy

UNKNOWN = Bounds.fixed(np.nan, np.nan, np.nan, events=0.0)


def difference(first: LongLagEstimate, second: LongLagEstimate, name: str) -> LongLagEstimate:
    found = _change(first, second, LINEAR)
    return found.described(name, first.unit, labels=first.labels, temperature=first.temperature)


def ratio(first: LongLagEstimate, second: LongLagEstimate, name: str) -> LongLagEstimate:
    """Rates are compared per time, as the frames of the two systems may be spaced differently."""
    found = _change(first, second, LOG)
    if first.unit == "rate" and first.dt and second.dt:
        found = Bounds._make([*(first.dt / second.dt * x for x in found[:3]), *found[3:]])
    return found.described(name, labels=first.labels)


def _change(first: LongLagEstimate, second: LongLagEstimate, scale: Scale) -> Bounds:
    """The second less the first on a scale.

    The two are independent, so the distances to the ends of their intervals add in quadrature: on
    each side, those that move the difference that way.
    """
    with np.errstate(all="ignore"):
        (a, a_low, a_high), (b, b_low, b_high) = (
            scale.to(np.array([x.estimate, x.low, x.high], float)) for x in (first, second)
        )
        below, above = np.hypot(b - b_low, a_high - a), np.hypot(b_high - b, a - a_low)
        numbers = scale.back(np.array([b - a, b - a - below, b - a + above]))
    settled = np.logical_and(first.settled, second.settled)
    return Bounds._make([*numbers, settled, np.minimum(first.events, second.events)])


def value_or_bound(found: LongLagEstimate) -> str:
    """A ratio or a free energy. If it comes from a bound, only one end of it means anything."""
    unit, scale = thermal_energy(found.temperature) if found.unit == "kT" else ("", 1.0)
    return bound_text(found, lambda x: number(scale * x) + unit) or found.value_text()


def bound_text(found: LongLagEstimate, as_text: Callable[[float], str]) -> str:
    """Empty unless the estimate rests on no event."""
    has_low = np.isfinite(found.low) and (found.low != 0 or found.unit == "kT")
    has_high = found.high < np.inf and (found.high != 1 or found.unit == "kT")  # as of a population
    if found.events > 0 or (has_low and has_high):
        return ""
    if has_low:
        return f"at least {as_text(found.low)}"
    return f"at most {as_text(found.high)}" if has_high else "unknown"
