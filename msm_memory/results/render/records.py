"""Strict JSON and CSV. Times are in ``time_unit``, except ``lagtime``."""

import csv
import io
import json
from typing import Any

import numpy as np

from msm_memory.analysis.kinetics.long_lag import LongLagTimescales
from msm_memory.models.intervals import Interval
from msm_memory.support.units import Clock

FORMAT_VERSION = 1  # of the JSON, which only gains keys
LONG_LAG_FILE = "long_lag_timescales.csv"
BOUNDS = ("median", "low", "high")

# The rows of each table, by file name.
CsvTables = dict[str, list[dict[str, Any]]]


def plain(value: Any) -> Any:
    """Lists, dictionaries and Python scalars, with None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def as_json(record: dict[str, Any]) -> str:
    return json.dumps(record, indent=2, allow_nan=False) + "\n"


def bounds(samples: np.ndarray) -> dict[str, np.ndarray]:
    interval = Interval(samples)
    return {name: getattr(interval, name) for name in BOUNDS}


def limit_record(limit: LongLagTimescales | None, clock: Clock) -> dict[str, Any] | None:
    if limit is None:
        return None
    times = {
        name: clock.scale * getattr(limit, name) for name in ("estimate", "low", "high", "reach")
    }
    events = np.full(len(limit.low), np.nan) if limit.events is None else limit.events
    return times | {"converged": limit.converged, "events": events}


def long_lag_rows(record: dict[str, Any]) -> list[dict[str, Any]]:
    limit = record["long_lag_timescales"] or {"estimate": []}
    return [
        {"process": k + 1, "time_unit": record["time_unit"]}
        | {key: limit[key][k] for key in ("estimate", "low", "high", "reach")}
        | {"converged": int(limit["converged"][k]), "events": limit["events"][k]}
        for k in range(len(limit["estimate"]))
    ]


def as_csv(rows: list[dict[str, Any]]) -> str:
    """A column for each key of any row. Text is quoted."""
    buffer, columns = io.StringIO(), list(dict.fromkeys(key for row in rows for key in row))
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    if rows:
        writer.writerow(columns)
    writer.writerows([_inert(row.get(column)) for column in columns] for row in rows)
    text = buffer.getvalue()
    # A byte-order mark tells spreadsheets that names are in UTF-8.
    return text if text.isascii() else "\ufeff" + text


def _inert(cell: Any) -> Any:
    """Text gets an apostrophe in front if a spreadsheet would run it as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@"))
    return f"'{cell}" if is_formula else cell
