"""A long-lag quantity with its interval."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from msm_memory.support.arrays import Bools, Floats
from msm_memory.support.constants import FEW_EVENTS
from msm_memory.support.errors import plural
from msm_memory.support.exports import public
from msm_memory.support.units import Clock, number, thermal_energy
from msm_memory.support.wrapping import wrap

# Of an array that is printed.
MOST_ROWS = 20


@public
@dataclass(frozen=True, eq=False, repr=False)
class LongLagEstimate:
    """A quantity of the dynamics itself, which does not depend on a lag.

    Times are in frames, rates are per frame, and free energies are in kT. Printing gives physical
    units where they are known. The first six attributes are numbers, or arrays of one shape.

    Attributes
    ----------
    estimate : float or ndarray
        The value to quote. For a time or a rate that has only a bound, it is that bound.
    low, high : float or ndarray
        A 95% interval, which allows for the noise and for what still changes with the lag.
    converged : bool or ndarray
        Whether it has settled, and rests on at least 15 events.
    settled : bool or ndarray
        Whether it has stopped changing with the lag.
    events : float or ndarray
        The number of independent events that would leave the same uncertainty. It is 0 if the
        value depends on a direction that the data do not show, and then one end is open.
    notes : list of str
        What else limits it.

    Examples
    --------
    >>> import numpy as np
    >>> from msm_memory import LongLagKinetics
    >>> basin = np.cumsum(np.random.default_rng(0).random(100_000) < 0.01) % 2
    >>> time = LongLagKinetics().fit(basin).fetch_model().mean_first_passage_time(0, 1)
    >>> time.converged and time.low < 100 < time.high
    True
    """

    estimate: Any
    low: Any
    high: Any
    converged: Any
    settled: Any
    events: Any
    notes: list[str] = field(default_factory=list)
    # For the package's own use: how to print it. ``unit`` is "time", "rate", "kT" or "", and
    # ``labels`` names the entries of an array, row by row.
    name: str = ""
    unit: str = ""
    labels: list[str] | None = None
    dt: float | None = None
    temperature: float | None = None
    time_unit: str | None = None  # that of all times in its result; None fits it to the value

    def entry(self, index: Any) -> "LongLagEstimate":
        """For the package's own use: some entries of the arrays."""
        names = "estimate", "low", "high", "converged", "settled", "events"
        parts = {name: np.asarray(getattr(self, name))[index] for name in names}
        labels = np.reshape(self.labels, np.shape(self.estimate))[index] if self.labels else []
        return replace(self, **parts, labels=np.ravel(labels).tolist())

    def shown_unit(self) -> tuple[str, float]:
        """For the package's own use: the unit of text, figures and tables, and the factor to it."""
        if self.unit == "kT":
            name, scale = thermal_energy(self.temperature)
            return name.strip(), scale
        values = np.abs(np.ravel(self.estimate))
        values = values[np.isfinite(values) & (values > 0)]
        typical = np.exp(np.log(values).mean()) if len(values) else 1.0
        clock = Clock(self.dt, self.time_unit)
        if self.unit == "rate":
            name, scale = clock.for_rates(typical)
            return f"per {name.replace('frames', 'frame')}", 1 / scale
        return clock.fitted_to(typical) if self.unit == "time" else ("", 1.0)

    def value_text(self) -> str:
        """For the package's own use: a single value with its interval and unit."""
        clock, values = Clock(self.dt, self.time_unit), (self.estimate, self.low, self.high)
        if self.unit == "time":
            is_bound = np.isinf(self.high) and self.estimate == self.low
            return f"at least {clock.time(self.low)}" if is_bound else clock.interval(*values)
        name, scale = self.shown_unit()
        unit = f" {name}".rstrip()
        if self.unit == "rate" and self.low == 0 and self.estimate == self.high > 0:
            return f"at most {number(scale * self.high)}{unit}"
        estimate, low, high = (number(scale * value + 0.0) for value in values)
        return f"{estimate}{unit} ({low} to {high})"

    def basis_text(self) -> str:
        """For the package's own use: what a single value rests on."""
        if np.isinf(self.events):
            return "by definition" if self.low == self.high else "many events"
        text = "no event" if self.events == 0 else events_text(self.events)
        if self.converged or self.events == 0:
            return text
        return f"{text}, too few" if self.events < FEW_EVENTS else f"{text}, not settled"

    def __repr__(self) -> str:
        if np.ndim(self.estimate) == 0:
            state = ", settled" if self.converged and np.isfinite(self.events) else ""
            lines = [f"{self.name}: {self.value_text()}; {self.basis_text()}{state}."]
        else:
            size, lines = np.size(self.estimate), [f"{self.name} (95% intervals):"]
            for k, index in zip(range(MOST_ROWS), np.ndindex(self.estimate.shape), strict=False):
                one, label = self.entry(index), self.labels[k] if self.labels else k
                lines.append(f"  {label}: {one.value_text()}; {one.basis_text()}")
            lines += [f"  and {size - MOST_ROWS:,} more"] if size > MOST_ROWS else []
        return "\n".join(map(wrap, [*lines, *self.notes]))


def events_text(events: float) -> str:
    """To two digits, as the number is inferred from the noise."""
    rounded = round(float(f"{events:.2g}"))
    return f"about {plural(rounded, 'event')}" if rounded else "under 1 event"


class Bounds(NamedTuple):
    """The numbers of a ``LongLagEstimate``."""

    estimate: Floats
    low: Floats
    high: Floats
    settled: Bools
    events: Floats

    @classmethod
    def fixed(cls, estimate: Any, low: Any, high: Any, events: float) -> "Bounds":
        """Known by definition, with infinitely many events, or else only bounded, with none."""
        estimate, low, high = np.broadcast_arrays(estimate, low, high)
        return cls(estimate, low, high, np.full(low.shape, events > 0), np.full(low.shape, events))

    @classmethod
    def stacked(cls, parts: list["Bounds"]) -> "Bounds":
        """Along a new first axis."""
        return cls(*map(np.array, zip(*parts, strict=True)))

    def clipped(self, lowest: float, highest: float) -> "Bounds":
        estimate, low, high = np.clip(self[:3], lowest, highest)
        return self._replace(estimate=estimate, low=low, high=high)

    def inverse(self) -> "Bounds":
        with np.errstate(divide="ignore"):
            estimate, high, low = 1 / np.array(self[:3])
        return self._replace(estimate=estimate, low=low, high=high)

    def opened(self, below: Any, above: Any, lowest: float, highest: float) -> "Bounds":
        """With no lower or no upper limit, where the data lack the events that would set one."""
        is_open = np.logical_or(below, above)
        events = np.where(is_open, 0.0, self.events)
        low, high = np.where(below, lowest, self.low), np.where(above, highest, self.high)
        return Bounds(self.estimate, low, high, self.settled & ~is_open, events)

    def as_bound(self) -> "Bounds":
        """For a time or a rate. If one end is open, the other is the value to quote."""
        bound = np.where(np.isinf(self.high), self.low, self.high)
        return self._replace(estimate=np.where(self.events == 0, bound, self.estimate))

    def described(
        self, name: str, unit: str = "", is_biased: bool = False, **printing: Any
    ) -> LongLagEstimate:
        """If the data are known to bias the estimates, only those by definition are settled."""
        settled = self.settled & (np.isinf(self.events) | (not is_biased))
        converged = settled & (self.events >= FEW_EVENTS)
        arrays = self._asdict() | {"settled": settled, "converged": converged}
        parts: dict[str, Any] = {
            key: x if np.ndim(x) else np.asarray(x).item() for key, x in arrays.items()
        }
        return LongLagEstimate(**parts, name=name, unit=unit, **printing)
