"""What to say about each kind of result, whether as text or as HTML."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from msm_memory.policy.levels import SURE
from msm_memory.render import tables
from msm_memory.render.tables import Table
from msm_memory.support.units import Clock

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
    named = result.state_memory(3) if result.memory_states else []
    places = [place.suggestion for place in named if place.probability >= SURE]
    return Page(
        tables.headline(result),
        [result.judgement.reason, result.advice],
        tables.findings(result),
        tables.result_tables(result, most),
        {"Where the memory sits": places, "Input": result.provenance.get("decisions", [])},
        result.warnings,
    )


def model_page(model: MemoryModel) -> Page:
    models = {"posterior": model}
    found = [tables.evidence_table({"this": model}), *tables.model_tables(models, Clock(None))]
    return Page(tables.model_headline(model), tables=found, warnings=model.warnings)


def scan_page(scan: LagScanResult) -> Page:
    return Page(
        scan.recommendation[0].removesuffix("."),
        scan.recommendation[1:],
        tables=tables.scan_tables(scan),
        lists={"Input": scan.provenance.get("decisions", [])},
        warnings=scan.warnings,
    )
