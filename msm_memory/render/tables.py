"""A result as sentences and tables of text, shared by the terminal, notebooks and the report."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from msm_memory.models.intervals import Interval
from msm_memory.support.errors import plural, some
from msm_memory.support.units import Clock
from msm_memory.verdict.localise import ranking

if TYPE_CHECKING:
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


def number(value: float) -> str:
    """Three significant digits, or all the whole ones."""
    if np.isnan(value):
        return "-"
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e7 else f"{value:#.3g}".removesuffix(".")


def with_interval(value: float, low: float, high: float) -> str:
    return "-" if np.isnan(value) else f"{number(value)} ({number(low)} to {number(high)})"


def _cells(samples: np.ndarray, scale: float = 1.0) -> list[str]:
    interval = Interval(scale * samples)
    return list(map(with_interval, interval.median, interval.low, interval.high))


def p_value(p: float, n_copies: int) -> str:
    lowest = p * (n_copies + 1) < 1.5
    return f"none of {n_copies} memoryless copies came as far" if lowest else f"p = {p:.2g}"


def _largest(ratios: TimescaleRatios) -> int:
    """The slow process whose ratio is most surely away from 1, or else the slowest."""
    return int(np.argmax(np.maximum(np.maximum(ratios.low, 1 / ratios.high), 1) * ratios.slow))


def ranked_places(result: MemoryTestResult) -> np.ndarray:
    """The places of the states, from most memory to least."""
    return ranking(result.state_log_bayes_factors, result.state_memory_probabilities)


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
    ratios, size = result.timescale_ratios, f"{result.nats_per_step:.2g} nats a step"
    if len(ratios.ratio):
        k = _largest(ratios)
        ratio = with_interval(ratios.ratio[k], ratios.low[k], ratios.high[k])
        size = f"{f'timescale {k + 1}' if k else 'slowest timescale'} x {ratio}; {size}"
    return [
        (
            "Data",
            f"{source['n_frames']:,} frames in {plural(source['n_runs'], 'run')}; "
            f"{result.n_transitions:,.0f} usable transitions "
            f"among {len(result.states):,} states",
        ),
        ("Log Bayes factor", factor),
        ("Size of the effect", size),
        (
            "States with memory",
            states or ("none stands out" if result.verdict == "memory" else "none found"),
        ),
    ]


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


def timescale_table(models: dict[str, MemoryModel], clock: Clock) -> Table:
    columns = [_cells(model.timescale_samples, clock.scale) for model in models.values()]
    rows = [[str(k + 1), *cells] for k, cells in enumerate(zip(*columns, strict=True))]
    rows = [row for row in rows if set(row[1:]) != {"-"}]
    return Table(
        f"Implied timescales in {clock.unit}: median (95% interval)", ["process", *models], rows
    )


def model_tables(
    models: dict[str, MemoryModel], clock: Clock, most: int = MOST_ROWS
) -> list[Table]:
    if next(iter(models.values())).sampling is None:
        return []
    return [stationary_table(models, most), timescale_table(models, clock)]


def result_tables(result: MemoryTestResult, most: int = MOST_ROWS) -> list[Table]:
    tables = [evidence_table(result.models), ratio_table(result), memory_table(result, most)]
    tables += model_tables(result.models, Clock(result.dt), most)
    return [table for table in tables if table.rows]


def scan_tables(scan: LagScanResult) -> list[Table]:
    clock, rows = Clock(scan.dt), []
    for lag in scan.lagtimes:
        cells = ["not tested", "-", "-", "-"]
        if result := scan.results.get(lag):
            ratios = result.timescale_ratios
            worst = [_largest(ratios)] if len(ratios.ratio) else []
            ratio = [with_interval(ratios.ratio[k], ratios.low[k], ratios.high[k]) for k in worst]
            counts = f"{result.n_transitions:,.0f}"
            cells = [
                str(result.verdict),
                f"{result.log_bayes_factor:z,.1f}",
                counts,
                *(ratio or "-"),
            ]
        rows.append([clock.text(lag), *cells])
    header = [
        "lag",
        "verdict",
        "log Bayes factor",
        "usable transitions",
        "timescale ratio (95%)",
    ]
    tables = [Table("Verdicts", header, rows)]
    by_lag = {lag: timescale_table(r.models, clock) for lag, r in scan.results.items()}
    example = next(iter(by_lag.values()))
    for k in range(max(len(table.rows) for table in by_lag.values())):
        rows = [[clock.text(lag), *t.rows[k][1:]] for lag, t in by_lag.items() if k < len(t.rows)]
        title = f"Timescale {k + 1} in {clock.unit}: median (95% interval)"
        tables.append(Table(title, ["lag", *example.header[1:]], rows))
    return tables


def model_headline(model: MemoryModel) -> str:
    memory = model.memory
    states = "every state" if memory is None else some(memory, MOST_ROWS) or "no state"
    return (
        f"Reversible model of order {model.order} on {len(model.states):,} states, "
        f"at a lag of {Clock(None).text(model.lagtime)}, with memory in {states}"
    )


def _cut(shown: int, total: int, which: str) -> str:
    return f"The {which} {shown} of {total:,} states." if shown < total else ""
