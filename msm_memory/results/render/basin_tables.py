"""The basins of a KineticsResult, their rates and their validation, as parts of its page."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from msm_memory.analysis.kinetics.basin_validation import Validation
from msm_memory.analysis.kinetics.basins import Basins
from msm_memory.analysis.kinetics.estimates import LongLagEstimate
from msm_memory.counting.labels import name_states
from msm_memory.results.render.cells import cell
from msm_memory.results.render.page import Facts, Table
from msm_memory.results.render.tables import LONGEST_NAME, MOST_STATES
from msm_memory.support.errors import either
from msm_memory.support.wrapping import WIDTH, clip

if TYPE_CHECKING:
    from msm_memory.results.kinetics import KineticsResult

LONGEST_LABEL = len("Timescale 1: ")


def basin_table(result: KineticsResult, footnote: str, most: int | None = None) -> Table:
    basins, names = result.basins, short_names(result.basins)
    columns = basins.populations, basins.free_energies, basins.lifetimes
    rows = [[name, *(cell(x.entry(k)) for x in columns)] for k, name in enumerate(names)][:most]
    for k in (k for k in basins.traps or [] if k < len(rows)):
        rows[k][0] += ", trap"
    header = ["basin", "population", "free energy", "lifetime"]
    spare = WIDTH - sum(2 + max(map(len, column)) for column in zip(header, *rows, strict=True)) - 2
    for row, states in zip(rows, _members(result), strict=False):
        row.append(_listed(states, spare))
    header.append("states")
    first = "first" if basins.given_names else "top"
    part = f", {first} {len(rows)} of {len(names)}" if len(rows) < len(names) else ""
    title = f"Basins{' of the first system' if result.comparison else ''}{part} (95% intervals)"
    if basins.cores is not None and (outside := np.mean(basins.cores < 0)):
        title += f"; the {100 * outside:.2g}% of frames in none count with the one visited last"
    return Table(title, header, rows, footnote, ragged=True)


def _listed(states: np.ndarray, width: int) -> str:
    """As many states as fit in that width, and at least one, as "0, 3 +12" if 12 more do not."""
    names = [clip(str(state), LONGEST_NAME) for state in states]
    lists = [
        ", ".join(names[:count]) + (f" +{len(names) - count}" if count < len(names) else "")
        for count in range(1, min(len(names), WIDTH) + 1)
    ]
    return next((text for text in reversed(lists) if len(text) <= width), "".join(lists[:1]))


def member_facts(result: KineticsResult) -> Facts:
    pairs = zip(short_names(result.basins), _members(result), strict=True)
    return Facts([(f"Basin {name}", name_states(states, MOST_STATES)) for name, states in pairs])


def short_names(basins: Basins) -> list[str]:
    return [clip(name, LONGEST_NAME) for name in basins.names]


def rate_table(basins: Basins, most: int | None = None) -> Table:
    return _by_pair(basins, basins.rates, "Direct rates", most)


def passage_table(basins: Basins, most: int | None = None) -> Table | None:
    if (times := basins.passage_times) is None:
        return None
    return _by_pair(basins, times, "Mean first-passage times, by any route", most)


def count_facts(basins: Basins) -> Facts:
    """How well the data support the number of automatic basins."""
    if basins.other_counts is None:
        return Facts([])
    others = basins.other_counts
    allowed = f"the data also allow {either(others)}" if others else "no other number has a gap"
    if basins.gap is None:
        return Facts([("Basins", f"1; {allowed}")] if others else [])
    gap, low, high = (f"{float(f'{x:.2g}'):,g}" for x in basins.gap)
    support = f"{len(basins.names)}, with a gap of {gap} ({low} to {high}) in the timescales"
    return Facts([("Basins", f"{support}; {allowed}")])


def validation_line(found: Validation | None) -> Facts:
    """As much as fits on one line of a screen. A run that changes the answer has a warning."""
    if found is None:
        return Facts([])
    text = f"{found.verdict}: {found.reason}"
    whole = f"{text}; {_half(found)}"
    return Facts([("Validation", whole if len(whole) <= WIDTH - LONGEST_LABEL else text)])


def validation_facts(found: Validation | None, n_runs: int) -> Facts:
    if found is None:
        return Facts([])
    text = f"{found.verdict}: {found.reason}. Within the noise, {_half(found)}."
    if n_runs > 1:
        run = "No single run" if found.key_run is None else f"Run {found.key_run}, counted from 0,"
        text += f" {run} changes them if it is left out."
    return Facts([("Validation", text)])


def _half(found: Validation) -> str:
    return f"half the data gives {'the same' if found.same_at_half else 'other'} numbers"


def _members(result: KineticsResult) -> list[np.ndarray]:
    """The states of each basin; for one that was given, those with frames in its set."""
    basins, numbers = result.basins, range(len(result.basins.names))
    if basins.cores is None:
        return [result.states[basins.assignments == k] for k in numbers]
    digits, states = result.frames.digits[result.frames.digits > 0], result.frames.states
    return [states[np.flatnonzero(np.bincount(digits[basins.cores == k])) - 1] for k in numbers]


def _by_pair(basins: Basins, values: LongLagEstimate, title: str, most: int | None) -> Table:
    """Of the pairs with the most traffic."""
    flow = np.nan_to_num(basins.populations.estimate[:, None] * basins.rates.estimate)
    pairs = sorted(combinations(range(len(flow)), 2), key=lambda pair: -(flow + flow.T)[pair])
    names = short_names(basins)
    rows = [
        [f"{names[i]} to {names[j]}", cell(values.entry((i, j))), cell(values.entry((j, i)))]
        for i, j in sorted(pairs[:most])
    ]
    part = f", the busiest {len(rows)} of {len(pairs)} pairs" if len(rows) < len(pairs) else ""
    return Table(title + part, ["basins", "forward", "back"], rows, ragged=True)
