"""Tables of timescales, evidences and stationary probabilities, which several results show."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from msm_memory.analysis.kinetics.estimates import events_text
from msm_memory.analysis.kinetics.long_lag import LongLagTimescales
from msm_memory.models.chain import ReversibleChain
from msm_memory.models.engine.evidence.marginal import EvidenceEstimate
from msm_memory.models.engine.sampling.posterior import SamplingRecord
from msm_memory.models.intervals import Interval
from msm_memory.results.render.page import Table
from msm_memory.support.arrays import Floats
from msm_memory.support.constants import SHORTEST_TIMESCALE
from msm_memory.support.units import Clock, number
from msm_memory.support.wrapping import clip

# The rows of a table of states. The CSV tables and the JSON have them all.
MOST_STATES = 50
# The characters of a state's name in a list: about five such names fill a line.
LONGEST_NAME = 18
# A model that misses a process altogether has a timescale near 0, and any factor at all.
MOST_FACTOR = 1000
# Log evidences that are closer than this differ only by rounding.
SAME_EVIDENCE = 1e-6
# Said beside a timescale whose eigenvalue is too small to measure it.
NOISE = "under half the lag"


class Model(Protocol):
    """What these tables read of a ``MemoryModel``."""

    states: np.ndarray
    lagtime: int
    evidence: EvidenceEstimate
    sampling: SamplingRecord | None
    stationary_samples: Floats
    timescale_samples: Floats

    @property
    def long_lag_timescales(self) -> LongLagTimescales | None: ...

    @property
    def point_estimate(self) -> ReversibleChain: ...

    def timescales(self) -> tuple[Floats, Floats]: ...


def chance(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def with_interval(value: float, low: float, high: float) -> str:
    return "-" if np.isnan(value) else f"{number(value)} ({number(low)} to {number(high)})"


def interval_cells(samples: np.ndarray) -> list[str]:
    interval = Interval(samples)
    return list(map(with_interval, interval.median, interval.low, interval.high))


def long_lag_cell(limit: LongLagTimescales, k: int, clock: Clock) -> str:
    if limit.converged[k]:
        found = limit.entry(k, clock.dt, clock.shown)
        return found.value_text() + ("" if found.converged else f"; {events_text(found.events)}")
    if limit.estimate[k] < SHORTEST_TIMESCALE:
        return "unresolved"
    return f"at least {clock.time(limit.estimate[k])}; not converged"


def reach_note(limit: LongLagTimescales, clock: Clock) -> str:
    """How far the plateau goes, for the slowest process that has one."""
    if not limit.converged.any():
        return ""
    k = int(np.argmax(limit.converged))
    note = f"Process {k + 1} is level up to {clock.time(limit.reach[k])}"
    if limit.reach[k] < limit.estimate[k]:
        return f"{note}, less than its timescale: longer runs could still show it to be slower."
    return f"{note}, beyond which the data show nothing."


def short_reach_note(limit: LongLagTimescales, clock: Clock, n: int) -> str:
    """Only if the data end before one of the first n timescales."""
    for k in np.flatnonzero(limit.converged & (limit.reach < limit.estimate)):
        if k < n:
            reach = clock.time(limit.reach[k])
            return (
                f"Process {k + 1} is followed for only {reach}; longer runs could show it slower."
            )
    return ""


def long_lag_table(
    limit: LongLagTimescales | None, clock: Clock, most: int | None = None
) -> Table | None:
    """Of all processes, or of the ``most`` slowest."""
    if limit is None:
        return None
    rows = [[str(k + 1), long_lag_cell(limit, k, clock)] for k in range(len(limit.estimate))][:most]
    note = reach_note(limit, clock) if most is None else short_reach_note(limit, clock, len(rows))
    header = ["process", "timescale (95% interval)"]
    return Table("Long-lag timescales, to quote", header, rows, note, ragged=True)


def evidence_table(models: Mapping[str, Model]) -> Table:
    first, rows = next(iter(models.values())), []
    for name, model in distinct_models(models).items():
        found, sampling = model.evidence, model.sampling
        route = found.route + (f" (+-{found.error:.2g})" if found.error >= 0.01 else "")
        draws = (
            "none" if sampling is None else f"{sampling.route} ({sampling.effective_samples:,.0f})"
        )
        gain = found.value - first.evidence.value
        rows.append([name, f"{found.value:z,.1f}", f"{gain:z,.1f}", route, draws])
    n, footnote = first.evidence.n_offsets, ""
    if first.lagtime > 1:
        footnote = (
            f"Means over {n} offsets of the lag, with a spread of {first.evidence.spread:.3g}."
        )
    header = ["model", "log evidence", "over first", "route", "draws (effective)"]
    keep = [k for k in range(5) if k != 2 or len(models) > 1]
    return Table(
        "Evidence", [header[k] for k in keep], [[row[k] for k in keep] for row in rows], footnote
    )


def stationary_table(models: Mapping[str, Model]) -> Table | None:
    first, models = next(iter(models.values())), distinct_models(models)
    if first.sampling is None:
        return None
    shown = np.sort(np.argsort(-first.stationary_samples.mean(axis=0), kind="stable")[:MOST_STATES])
    columns = [interval_cells(model.stationary_samples[:, shown]) for model in models.values()]
    rows = [
        [str(state), *cells] for state, *cells in zip(first.states[shown], *columns, strict=True)
    ]
    footnote = cut_note(len(shown), len(first.states), "likeliest")
    return Table(
        "Stationary probabilities: median (95% interval)", ["state", *models], rows, footnote
    )


def likeliest_states(model: Model, most: int, whose: str = "") -> Table:
    if model.sampling:
        samples, notes = model.stationary_samples, ["95% intervals"]
    else:
        samples, notes = model.point_estimate.stationary_distribution[None], []
    shown = np.argsort(-np.median(samples, axis=0), kind="stable")[:most]
    cells = interval_cells(samples[:, shown]) if notes else map(number, samples[0, shown])
    rows = [
        [f"state {clip(str(state), 2 * LONGEST_NAME)}", cell]
        for state, cell in zip(model.states[shown], cells, strict=True)
    ]
    part = f", top {len(shown)} of {len(model.states):,}" if len(shown) < len(model.states) else ""
    title = f"Stationary probabilities{whose}{part}{''.join(f' ({note})' for note in notes)}"
    return Table(title, [], rows, ragged=True)


def without_frames(cell: str) -> str:
    """For a table whose title gives that unit, as a line has no room to say it three times."""
    return cell.replace(" frames", "").replace(" frame", "")


def n_processes(model: Model) -> int:
    """The most that a table beside the long-lag timescales can have."""
    limit = model.long_lag_timescales
    lacking = 0 if limit is None or limit.left_out is None else int(limit.left_out.sum())
    return len(model.states) - 1 + lacking


def shown_timescales(model: Model) -> Floats:
    """At first order those of the ordinary MSM, which users can check; else the medians."""
    if model.sampling and model.point_estimate.order > 1:
        return Interval(model.timescale_samples).median
    return model.point_estimate.timescales(model.timescale_samples.shape[1])


def too_fast(model: Model, tolerance: float) -> Floats:
    """The factor by which each timescale surely falls short of the long-lag one, or NaN."""
    interval = Interval(model.timescale_samples) if model.sampling else None
    return _shortfall(model, shown_timescales(model), interval, tolerance)


def _shortfall(model: Model, values: Floats, interval: Interval | None, tolerance: float) -> Floats:
    if (limit := model.long_lag_timescales) is None:
        return np.full(len(values), np.nan)
    return limit.shortfall(values, tolerance, interval.high if interval else None)


def timescale_cells(model: Model, clock: Clock, tolerance: float, terse: bool = False) -> list[str]:
    """Each timescale, with the factor by which it falls short of the long-lag one.

    They are numbered like the long-lag ones. With ``terse``, mere noise is given no number.
    """
    interval = Interval(model.timescale_samples) if model.sampling else None
    return _cells(model, shown_timescales(model), interval, clock, tolerance, terse)


def estimate_cells(model: Model, n: int, clock: Clock, tolerance: float) -> list[str]:
    """The same, tersely, for n timescales of the point estimate. It reads no draws."""
    return _cells(model, model.point_estimate.timescales(n), None, clock, tolerance, terse=True)


def _cells(
    model: Model,
    values: Floats,
    interval: Interval | None,
    clock: Clock,
    tolerance: float,
    terse: bool,
) -> list[str]:
    limit, factors = model.long_lag_timescales, _shortfall(model, values, interval, tolerance)
    converged = limit.in_model().converged if limit else np.zeros(len(values), dtype=bool)
    cells = []
    for k, value in enumerate(values):
        if np.isnan(value):
            cell = "unresolved" if k < len(model.states) - 1 else "-"
        elif interval:
            cell = clock.interval(value, interval.low[k], interval.high[k])
        else:
            cell = clock.time(value)
        if limit is not None and np.isfinite(factors[k]):
            factor = f"{factors[k]:.1f}" if factors[k] < MOST_FACTOR else f"{MOST_FACTOR:,}"
            over = "" if converged[k] and factors[k] < MOST_FACTOR else "over "
            cell += f", {over}{factor}x too fast"
        elif value < SHORTEST_TIMESCALE * model.lagtime:
            cell = NOISE if terse else f"{cell}, {NOISE}"
        cells.append(cell)
    for k in (
        np.flatnonzero(limit.left_out).tolist() if limit and limit.left_out is not None else []
    ):
        cells.insert(k, "left out" if terse else "left out, with the states that were dropped")
    return cells


def timescale_table(models: Mapping[str, Model], clock: Clock, tolerance: float) -> Table | None:
    """A row for each process and model, as the cells are too wide to stand side by side."""
    if next(iter(models.values())).sampling is None:
        return None
    models = distinct_models(models)
    columns = {name: timescale_cells(model, clock, tolerance) for name, model in models.items()}
    rows = [
        [str(k + 1), name, cells[k]]
        for k in range(max(map(len, columns.values())))
        for name, cells in columns.items()
        if k < len(cells) and cells[k] != "-"
    ]
    header = ["process", "model", "timescale (95% interval)"]
    footnote = "First order is the maximum-likelihood MSM; the others are posterior medians."
    return Table("Implied timescales", header, rows, footnote, ragged=True)


def distinct_models(models: Mapping[str, Model]) -> Mapping[str, Model]:
    """Without the variable-order model, if it is the same as one of a full order.

    Equal evidence means that their words differ only where the data leave no choice.
    """
    others = {name: model for name, model in models.items() if name != "variable"}
    if (variable := models.get("variable")) is None:
        return models
    gaps = [abs(model.evidence.value - variable.evidence.value) for model in others.values()]
    return others if min(gaps) < SAME_EVIDENCE else models


def cut_note(shown: int, total: int, which: str) -> str:
    return f"The {which} {shown} of {total:,} states." if shown < total else ""
