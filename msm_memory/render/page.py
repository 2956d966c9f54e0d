"""What to say about each kind of result, whether as text or as HTML."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from msm_memory.policy.levels import TOLERANCE
from msm_memory.render import tables
from msm_memory.render.tables import Table

if TYPE_CHECKING:
    from msm_memory.results.memory_test import MemoryTestResult
    from msm_memory.results.model import MemoryModel
    from msm_memory.results.scan import LagScanResult


@dataclass(frozen=True)
class Page:
    headline: str
    lead: list[str] = field(default_factory=list)
    findings: list[tuple[str, str]] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    lists: dict[str, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def result_page(result: MemoryTestResult, most: int = tables.MOST_ROWS) -> Page:
    named = min(len(result.memory_states), 3)
    places = [place.suggestion for place in result.state_memory(named)] if named else []
    return Page(
        tables.headline(result),
        [result.judgement.reason, result.advice],
        tables.findings(result),
        tables.result_tables(result, most),
        {"Where the memory sits": places, "Input": result.provenance.get("decisions", [])},
        result.warnings,
    )


def model_page(model: MemoryModel) -> Page:
    clock = tables.model_clock(model)
    found = [tables.evidence_table({"this": model})]
    found += tables.model_tables({"posterior": model}, clock, TOLERANCE)
    if model.sampling is not None:
        found.append(tables.long_lag_table(model.long_lag_timescales, clock))
    found = [table for table in found if table.rows]
    return Page(tables.model_headline(model), tables=found, warnings=model.warnings)


def scan_page(scan: LagScanResult) -> Page:
    return Page(
        scan.recommendation[0].removesuffix("."),
        scan.recommendation[1:],
        tables=tables.scan_tables(scan),
        lists={"Input": scan.provenance.get("decisions", [])},
        warnings=scan.warnings,
    )
