"""The result of a LagScan, and its saved form."""

from dataclasses import dataclass
from typing import Any

from msm_memory.models.trees import (
    Tree,
    attributes,
    entries,
)
from msm_memory.render.page import Page, scan_page
from msm_memory.render.records import scan_record
from msm_memory.results import archive
from msm_memory.results.base import SavedResult, extras, restore
from msm_memory.results.memory_test import MemoryTestResult, result_from_tree, result_tree
from msm_memory.results.model import join_deeptime
from msm_memory.support.exports import public
from msm_memory.support.units import Clock


@public
@dataclass(eq=False, repr=False)
class LagScanResult(SavedResult):
    """The outcome of a ``LagScan``. Printing it gives a table of the lags.

    Attributes
    ----------
    lagtimes : all that were tried, in frames.
    results : the ``MemoryTestResult`` of each lag that could be tested.
    skipped : the reason, for each lag that could not.
    first_order_lagtime, memory_lagtime : the shortest lag that qualifies for a first-order and for
        a second-order model, or None.
    recommendation : the same in words, with its limits.
    """

    lagtimes: list[int]
    results: dict[int, MemoryTestResult]
    skipped: dict[int, str]
    dt: float | None
    first_order_lagtime: int | None
    memory_lagtime: int | None
    recommendation: list[str]
    settings: dict[str, Any]
    provenance: dict[str, Any]
    notes: list[str]  # for the package's own use: the warnings that belong to no one lag

    @property
    def warnings(self) -> list[str]:
        """Each lag's warnings, with the lags that they apply to."""
        lags: dict[str, list[int]] = {}
        for lag, result in self.results.items():
            for note in result.warnings:
                lags.setdefault(note, []).append(lag)
        for lag, reason in self.skipped.items():
            lags[f"Not tested: {reason}."] = [lag]
        clock = Clock(self.dt)
        return self.notes + [
            note
            if which == list(self.results)
            else f"At lag {', '.join(map(clock.text, which))}: {note}"
            for note, which in lags.items()
        ]

    def to_dict(self) -> dict[str, Any]:
        """What ``msm-memory scan --json`` prints."""
        return scan_record(self)

    def _page(self) -> Page:
        return scan_page(self)

    def __getstate__(self) -> Tree:
        return archive.index("scan", scan_tree(self), extras(self))

    def __setstate__(self, index: Tree) -> None:
        restore(self, index, scan_from_tree)
        join_deeptime()


_SCAN = "lagtimes dt first_order_lagtime memory_lagtime recommendation settings provenance notes"


def scan_tree(scan: LagScanResult) -> Tree:
    results = [result_tree(result) for result in scan.results.values()]
    return attributes(scan, _SCAN) | {"results": results, "skipped": list(scan.skipped.items())}


def scan_from_tree(tree: Tree) -> LagScanResult:
    results = {result["lagtime"]: result_from_tree(result) for result in tree["results"]}
    return LagScanResult(**entries(tree, _SCAN), results=results, skipped=dict(tree["skipped"]))
