"""How a second system differs, as tables."""

from dataclasses import replace
from itertools import combinations, permutations

from msm_memory.analysis.kinetics.comparison import Comparison
from msm_memory.results.render.cells import STAR, cell
from msm_memory.results.render.page import Block, Facts, Table, always
from msm_memory.results.render.tables import long_lag_table
from msm_memory.support.errors import plural, some
from msm_memory.support.units import Clock

COMPARISON = "Two systems"  # its section of the report
CHANGES = {
    "forward_rate": "forward rate, ratio",
    "backward_rate": "rate back, ratio",
    "free_energy": "ΔΔG",
    "k_on": "k_on, ratio",
    "k_off": "k_off, ratio",
    "dissociation_constant": "K_d, ratio",
    "standard_free_energy": "standard ΔΔG",
}


def comparison_blocks(found: Comparison, names: list[str]) -> list[Block]:
    asked = bool(found.transition_changes)
    timescales = long_lag_table(
        found.second_timescales, Clock(found.second_rates.dt, found.second_rates.time_unit)
    )
    title = "Long-lag timescales of the second system"
    return [
        Block(
            lambda room: _basins(found, names, 2 + 2 * room),
            lambda: _basins(found, names),
            COMPARISON,
        ),
        Block(
            lambda room: None if asked else _ratios(found, names, 3 + room),
            lambda: _rates(found, names),
            COMPARISON,
        ),
        always(_changes(found), COMPARISON),
        Block(full=lambda: timescales and replace(timescales, title=title), section=COMPARISON),
        Block(full=lambda: _data(found), section=COMPARISON),
    ]


def _basins(found: Comparison, names: list[str], most: int | None = None) -> Table:
    columns = found.second_populations, found.population_differences, found.free_energy_differences
    n = len(found.second_populations.estimate)
    rows = [[names[k], *(cell(column.entry(k)) for column in columns)] for k in range(n)][:most]
    part = f", top {len(rows)} of {n}" if len(rows) < n else ""
    header = ["basin", "population", "less the first's", "ΔΔG"]
    return Table(f"The second system on the same basins{part}", header, rows, ragged=True)


def _ratios(found: Comparison, names: list[str], most: int) -> Table:
    ratios, pairs = found.rate_ratios, list(combinations(range(len(found.rate_ratios.low)), 2))
    rows = [
        [f"{names[i]} to {names[j]}", cell(ratios.entry((i, j))), cell(ratios.entry((j, i)))]
        for i, j in pairs[:most]
    ]
    part = f", {len(rows)} of {len(pairs)} pairs" if len(rows) < len(pairs) else ""
    title = f"Rates by any route, second over first{part}"
    return Table(title, ["basins", "forward", "back"], rows, ragged=True)


def _rates(found: Comparison, names: list[str]) -> Table:
    columns = found.first_rates, found.second_rates, found.rate_ratios
    rows = [
        [f"{names[i]} to {names[j]}", *(cell(column.entry((i, j))) for column in columns)]
        for i, j in permutations(range(len(found.rate_ratios.low)), 2)
    ]
    header = ["basins", "first", "second", "second over first"]
    return Table("Rates by any route", header, rows, ragged=True)


def _changes(found: Comparison) -> Table:
    """With binding, its constants say the same as the rest."""
    changes = found.transition_changes
    names = list(changes)[3:] or list(changes)
    rows = [[CHANGES[name], cell(changes[name])] for name in names]
    return Table("Between the two sets, the second system against the first", [], rows, ragged=True)


def _data(found: Comparison) -> Facts:
    source, asked = found.second_provenance, found.second_transition
    data = f"{source['n_frames']:,} frames in {plural(source['n_runs'], 'run')}"
    files = some([file["name"] for file in source.get("files", [])], 3)
    facts = asked.binding.facts(STAR) if asked and asked.binding else []
    return Facts(
        [
            ("Second system", f"{data}, from {files}" if files else data),
            *((f"Its {name}", text) for name, text in facts),
        ]
    )
