"""What was read, as text for a terminal or as plain data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from msm_memory.support.errors import plural, printable, some
from msm_memory.support.units import Clock
from msm_memory.support.wrapping import wrap

if TYPE_CHECKING:
    from msm_memory.inputs.runs import Runs

LISTED_SOURCES = 10


def as_record(runs: Runs) -> dict[str, Any]:
    return {
        "kind": runs.kind,
        "n_runs": len(runs),
        "n_frames": sum(map(len, runs)),
        "lengths": [len(run) for run in runs],
        "sources": list(runs.sources),
        "dt": runs.dt,
        "states": _states(runs) if runs.kind == "states" else None,
        "names": list(runs.names),
        "angles": runs.angles.tolist(),
        "roles": list(runs.roles),
        "files": runs.files,
        "decisions": list(runs.decisions),
        "warnings": list(runs.warnings),
    }


def as_overview(runs: Runs, warnings: bool) -> str:
    blocks = [_facts(runs), _lengths(runs), *_roles(runs)]
    for title, items in (
        ("Input", runs.decisions),
        ("Warnings", runs.warnings if warnings else []),
    ):
        blocks.append([title, *(wrap(item, "  - ") for item in items)] if items else [])
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _states(runs: Runs) -> list[Any]:
    return sorted({label for run in runs for label in np.unique(run).tolist()} - {-1})


def _facts(runs: Runs) -> list[str]:
    frames = sum(map(len, runs))
    facts = {"Time step": "unknown, so times are in frames; give --dt"}
    if runs.dt is not None:
        clock = Clock(runs.dt)
        facts["Time step"] = f"{clock.text(1)}, and {clock.time(frames)} in all"
    if runs.kind == "states":
        states = _states(runs)
        facts["States"] = f"{len(states):,} ({some(states, 12)})"
        if gaps := sum(np.count_nonzero(run == -1) for run in runs if run.dtype.kind == "i"):
            facts["Unassigned"] = plural(int(gaps), "frame")
    else:
        facts["Features"] = f"{len(runs.names):,} ({some(runs.names, 8)})"
        angles = [name for name, angle in zip(runs.names, runs.angles, strict=False) if angle]
        facts["Angles"] = "all" if len(angles) == len(runs.names) else some(angles, 8) or "none"
    lines = [wrap(text, f"{label}:".ljust(12)) for label, text in facts.items()]
    return [f"{plural(frames, 'frame')} of {runs.kind} in {plural(len(runs), 'run')}", *lines]


def _lengths(runs: Runs) -> list[str]:
    if len(runs) < 2:
        return []
    if len(runs) > LISTED_SOURCES or len(runs.sources) != len(runs):
        low, middle, high = np.quantile([len(run) for run in runs], [0, 0.5, 1], method="lower")
        return ["Runs", f"  {low:,} to {high:,} frames, with a median of {middle:,}"]
    rows = [[name, plural(len(run), "frame")] for name, run in zip(runs.sources, runs, strict=True)]
    return ["Runs", *_aligned(rows)]


def _roles(runs: Runs) -> list[list[str]]:
    """One table for all the sources that were read alike."""
    tables: dict[str, list[tuple[str, ...]]] = {}
    for role in runs.roles:
        tables.setdefault(role["source"], []).append((role["part"], role["role"], role["reason"]))
    alike: dict[tuple[tuple[str, ...], ...], list[str]] = {}
    for source, rows in tables.items():
        alike.setdefault(tuple(rows), []).append(source)
    return [
        [printable(f"Roles in {some(sources, 2)}"), *_aligned([list(row) for row in rows])]
        for rows, sources in alike.items()
    ]


def _aligned(rows: list[list[str]]) -> list[str]:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
