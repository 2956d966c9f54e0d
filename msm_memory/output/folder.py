"""The files that --out writes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msm_memory.analysis.memory_test import MemoryTestResult
from msm_memory.analysis.scan import LagScanResult
from msm_memory.inputs.runs import Runs
from msm_memory.output import records, storage
from msm_memory.output.atomic import Content

FILES = [
    "report.html",
    "result.npz",
    "result.json",
    "dtrajs.npz",
    "states.csv",
    "timescales.csv",
    "evidence.csv",
    "lags.csv",
]


@dataclass(frozen=True, eq=False)
class Plane:
    """Two coordinates for each frame of each run, to draw the states on."""

    runs: Sequence[np.ndarray]
    labels: tuple[str, str]
    degrees: tuple[bool, bool] = (False, False)


def feature_plane(runs: Runs) -> Plane | None:
    """The features themselves if there are two: for a dipeptide, the Ramachandran plane."""
    if len(runs.names) != 2:
        return None
    x, y = (
        f"{name} (degrees)" if angle else name
        for name, angle in zip(runs.names, runs.angles, strict=True)
    )
    return Plane(runs, (x, y), (bool(runs.angles[0]), bool(runs.angles[1])))


def contents(
    result: MemoryTestResult | LagScanResult, dtrajs: Runs, plane: Plane | None
) -> dict[str, Content]:
    from msm_memory.output.report import report

    rows = (
        records.scan_rows(result)
        if isinstance(result, LagScanResult)
        else records.result_rows(result)
    )
    return {
        "report.html": report(result, dtrajs, plane),
        "result.npz": lambda file: storage.write(result, file),
        "result.json": records.as_json(result.to_dict()),
        "dtrajs.npz": lambda file: np.savez_compressed(file, *dtrajs),
        # The byte-order mark tells spreadsheets that names are in UTF-8.
        **{name: _marked(records.as_csv(table)) for name, table in rows.items()},
    }


def _marked(text: str) -> str:
    return text if text.isascii() else "\ufeff" + text
