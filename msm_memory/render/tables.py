"""A result as sentences and tables of text, shared by the terminal, notebooks and the report."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from msm_memory.models.intervals import Interval
from msm_memory.policy.levels import SHORTEST_TIMESCALE, STRONG
from msm_memory.support.errors import plural, some
from msm_memory.support.units import Clock, number

if TYPE_CHECKING:
    from msm_memory.kinetics.long_lag import LongLagTimescales
    from msm_memory.results.memory_test import MemoryTestResult
    from msm_memory.results.model import MemoryModel
    from msm_memory.results.scan import LagScanResult
    from msm_memory.verdict.ratios import TimescaleRatios

MOST_ROWS = 12


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    footnote: str = ""


def with_interval(value: float, low: float, high: float) -> str:
    return "-" if np.isnan(value) else f"{number(value)} ({number(low)} to {number(high)})"


def _cells(samples: np.ndarray, scale: float = 1.0) -> list[str]:
    interval = Interval(scale * samples)
    return list(map(with_interval, interval.median, interval.low, interval.high))


def p_value(p: float, n_copies: int) -> str:
    lowest = p * (n_copies + 1) < 1.5
    if n_copies and lowest:
        return f"none of {n_copies} memoryless copies came as far"
    return "p < 1e-15" if p < 1e-15 else f"p = {p:.2g}"


def _largest(ratios: TimescaleRatios) -> int:
    """The slow process whose ratio is most surely away from 1, or else the slowest."""
    return int(np.argmax(np.maximum(np.maximum(ratios.low, 1 / ratios.high), 1) * ratios.slow))


def ranked_places(result: MemoryTestResult) -> np.ndarray:
    """The places of the states, from most memory to least."""
    factors, judgement = result.state_log_bayes_factors, result.judgement
    if judgement.past is None:
        return np.lexsort((-factors, -np.round(result.state_memory_probabilities, 4)))
    if result.log_bayes_factor > STRONG:
        probabilities = np.round(result.state_memory_probabilities, 4)
        return np.lexsort((-factors, -probabilities, ~judgement.memory_states))
    return np.lexsort((-factors, -judgement.past.state_scores))


def headline(result: MemoryTestResult) -> str:
    return f"Verdict at a lag of {Clock(result.dt).text(result.lagtime)}: {result.verdict}"


def findings(result: MemoryTestResult) -> list[tuple[str, str]]:
    """Short labelled statements: the data, the evidence, and the size of the effect."""
    factor = f"{result.log_bayes_factor:,.1f} for memory over first order"
    if result.log_bayes_factor_error >= 0.05:
        factor += f", give or take {result.log_bayes_factor_error:.2g}"
    if result.bayes_factor_p_value is not None:
        factor += f"; p = {result.bayes_factor_p_value:.2g} against memoryless copies"
    states, source = some(result.memory_states, MOST_ROWS), result.provenance
    return [
        (
            "Data",
            f"{source['n_frames']:,} frames in {plural(source['n_runs'], 'run')}; "
            f"{result.n_transitions:,.0f} usable transitions "
            f"among {len(result.states):,} states",
        ),
        ("Log Bayes factor", factor),
        *past_findings(result),
        ("Size of the effect", effect_size(result)),
        (
            "States with memory",
            states or ("none stands out" if result.verdict == "memory" else "none found"),
        ),
    ]


def effect_size(result: MemoryTestResult) -> str:
    """The long-lag timescale against the first-order one, for the process that it changes most."""
    limit, past, clock = result.long_lag_timescales, result.whole_past, Clock(result.dt)
    if limit is None or past is None:
        ratios = result.timescale_ratios
        if not len(ratios.ratio):
            return "none to measure"
        k = _largest(ratios)
        ratio = with_interval(ratios.ratio[k], ratios.low[k], ratios.high[k])
        return f"{_process(k)} x {ratio}, from one step back; fit again to test the whole past"
    n = min(len(limit.estimate), len(past.first_order))
    first = np.maximum(past.first_order[:n], SHORTEST_TIMESCALE)
    known = limit.converged[:n] | (limit.low[:n] > first)
    slow = known & (limit.estimate[:n] > result.lagtime)
    if not slow.any():
        return "unknown, as no timescale has converged that outlasts the lag"
    # The slowest process whose change is sure, or else the slowest.
    k = int(np.argmax(slow.astype(int) + (slow & (limit.low[:n] > first))))
    return (
        f"{_process(k)} x {'' if limit.converged[k] else 'at least '}"
        f"{number(limit.estimate[k] / first[k])}, from {clock.time(first[k])} at first order to "
        f"{clock.time(limit.estimate[k])} at long lags"
    )


def _process(k: int) -> str:
    return f"timescale {k + 1}" if k else "slowest timescale"


def past_findings(result: MemoryTestResult) -> list[tuple[str, str]]:
    past, clock = result.whole_past, Clock(result.dt)
    if past is None or not past.scores.size:
        return []
    p = "p < 1e-15" if past.p_value < 1e-15 else f"p = {past.p_value:.2g}"
    found = "no memory" if past.depth is None else f"memory about {clock.time(past.depth)} deep"
    return [("Whole past", f"{found} ({p}), tested as far back as {clock.time(past.depths[-1])}")]


def long_lag_cell(limit: LongLagTimescales, k: int, clock: Clock) -> str:
    if limit.converged[k]:
        return clock.interval(limit.estimate[k], limit.low[k], limit.high[k])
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


def long_lag_table(limit: LongLagTimescales | None, clock: Clock) -> Table:
    title, header = "Long-lag timescales, to quote", ["process", "timescale (95% interval)"]
    if limit is None:
        return Table(title, header, [])
    rows = [[str(k + 1), long_lag_cell(limit, k, clock)] for k in range(len(limit.estimate))]
    return Table(title, header, rows, reach_note(limit, clock))


def evidence_table(models: dict[str, MemoryModel]) -> Table:
    first, rows = next(iter(models.values())), []
    for name, model in models.items():
        found, sampling = model.evidence, model.sampling
        route = found.route + (f" (+-{found.error:.2g})" if found.error >= 0.01 else "")
        draws = (
            "none" if sampling is None else f"{sampling.route} ({sampling.effective_samples:,.0f})"
        )
        gain = found.value - first.log_evidence
        rows.append([name, f"{found.value:,.1f}", f"{gain:,.1f}", route, draws])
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


def ratio_table(result: MemoryTestResult) -> Table:
    ratios = result.timescale_ratios
    cells = map(with_interval, ratios.ratio, ratios.low, ratios.high)
    rows = [
        [
            str(k + 1),
            cell,
            f"{ratios.crossings[k]:,.0f}",
            "" if ratios.slow[k] else "fast",
        ]
        for k, cell in enumerate(cells)
    ]
    footnote = f"Test of the ratios: {p_value(ratios.p_value, ratios.n_copies)}."
    header = ["process", "ratio (95%)", "crossings", ""]
    return Table("Second-order over first-order timescales", header, rows, footnote)


def memory_table(result: MemoryTestResult, most: int = MOST_ROWS) -> Table:
    shown = ranked_places(result)[:most]
    rows = [
        [
            str(result.states[k]),
            f"{result.state_log_bayes_factors[k]:z,.1f}",
            f"{result.state_memory_probabilities[k]:.2f}",
        ]
        for k in shown
    ]
    header = ["state", "log Bayes factor", "probability"]
    return Table("Memory by state", header, rows, _cut(len(shown), len(result.states), "first"))


def stationary_table(models: dict[str, MemoryModel], most: int = MOST_ROWS) -> Table:
    first = next(iter(models.values()))
    shown = np.sort(np.argsort(-first.stationary_samples.mean(axis=0), kind="stable")[:most])
    columns = [_cells(model.stationary_samples[:, shown]) for model in models.values()]
    rows = [
        [str(state), *cells] for state, *cells in zip(first.states[shown], *columns, strict=True)
    ]
    footnote = _cut(len(shown), len(first.states), "likeliest")
    return Table(
        "Stationary probabilities: median (95% interval)", ["state", *models], rows, footnote
    )


def timescale_cells(model: MemoryModel, clock: Clock, tolerance: float) -> list[str]:
    """Each posterior timescale, with the factor by which it falls short of the long-lag one."""
    interval, limit = Interval(model.timescale_samples), model.long_lag_timescales
    cells = []
    for k, median in enumerate(interval.median):
        if np.isnan(median):
            cells.append("unresolved" if k < len(model.states) - 1 and model.sampling else "-")
            continue
        cells.append(clock.interval(median, interval.low[k], interval.high[k]))
        if limit is not None and np.isfinite(
            factor := limit.shortfall(interval.median, tolerance)[k]
        ):
            cells[-1] += f", {'' if limit.converged[k] else 'over '}{factor:.1f}x too fast"
    return cells


def timescale_table(models: dict[str, MemoryModel], clock: Clock, tolerance: float) -> Table:
    """A row for each process and model, as the cells are too wide to stand side by side."""
    columns = {name: timescale_cells(model, clock, tolerance) for name, model in models.items()}
    rows = [
        [str(k + 1), name, cells[k]]
        for k in range(len(next(iter(columns.values()))))
        for name, cells in columns.items()
        if cells[k] != "-"
    ]
    return Table("Implied timescales", ["process", "model", "median (95% interval)"], rows)


def distinct_models(models: dict[str, MemoryModel]) -> dict[str, MemoryModel]:
    """Without the variable-order model, if it is the same as one of a full order."""
    words = {name: model.ensemble.definition.memory for name, model in models.items()}
    repeats = "variable" in words and list(words.values()).count(words["variable"]) > 1
    return {name: model for name, model in models.items() if name != "variable" or not repeats}


def model_tables(
    models: dict[str, MemoryModel], clock: Clock, tolerance: float, most: int = MOST_ROWS
) -> list[Table]:
    if next(iter(models.values())).sampling is None:
        return []
    models = distinct_models(models)
    return [stationary_table(models, most), timescale_table(models, clock, tolerance)]


def result_tables(result: MemoryTestResult, most: int = MOST_ROWS) -> list[Table]:
    tables = [long_lag_table(result.long_lag_timescales, Clock(result.dt))]
    tables += [evidence_table(result.models), ratio_table(result), memory_table(result, most)]
    tables += model_tables(result.models, Clock(result.dt), result.settings["tolerance"], most)
    return [table for table in tables if table.rows]


def scan_tables(scan: LagScanResult) -> list[Table]:
    clock, rows = Clock(scan.dt), []
    for lag in scan.lagtimes:
        cells = ["not tested", "-", "-", "-"]
        if result := scan.results.get(lag):
            past = result.whole_past
            cells = [
                str(result.verdict),
                f"{result.log_bayes_factor:z,.1f}",
                clock.time(past.depth) if past and past.depth else "-",
                f"{result.n_transitions:,.0f}",
            ]
        rows.append([clock.text(lag), *cells])
    header = ["lag", "verdict", "log Bayes factor", "depth of memory", "usable transitions"]
    tables = [long_lag_table(scan.long_lag_timescales, clock), Table("Verdicts", header, rows)]
    names = [name for name in next(iter(scan.results.values())).models if name != "variable"]
    by_lag = {
        lag: [timescale_cells(r.models[name], clock, scan.settings["tolerance"]) for name in names]
        for lag, r in scan.results.items()
    }
    for k in range(scan.settings["n_timescales"]):
        rows = [[clock.text(lag), *(cells[k] for cells in row)] for lag, row in by_lag.items()]
        rows = [row for row in rows if set(row[1:]) != {"-"}]
        tables.append(Table(f"Timescale {k + 1}: median (95% interval)", ["lag", *names], rows))
    return [table for table in tables if table.rows]


def model_headline(model: MemoryModel) -> str:
    memory, order = model.memory, model.ensemble.definition.memory.order
    text = (
        f"Reversible model of order {order} on {len(model.states):,} states, "
        f"at a lag of {model_clock(model).text(model.lagtime)}"
    )
    if order == 1:
        return f"{text}, without memory"
    return f"{text}, with memory in {'every state' if memory is None else some(memory, MOST_ROWS)}"


def model_clock(model: MemoryModel) -> Clock:
    return Clock(model.provenance.get("dt"))


def _cut(shown: int, total: int, which: str) -> str:
    return f"The {which} {shown} of {total:,} states." if shown < total else ""
