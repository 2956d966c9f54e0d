"""The page of a KineticsResult."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from msm_memory.analysis.kinetics.between import TransitionSummary
from msm_memory.analysis.kinetics.estimates import LongLagEstimate, events_text
from msm_memory.results.render.basin_tables import (
    basin_table,
    count_facts,
    member_facts,
    passage_table,
    rate_table,
    short_names,
    validation_facts,
    validation_line,
)
from msm_memory.results.render.cautions import abridged, input_block, input_facts
from msm_memory.results.render.cells import MARK, STAR, cell
from msm_memory.results.render.comparison_tables import comparison_blocks
from msm_memory.results.render.kinetics_method import memory_facts, method_text
from msm_memory.results.render.long_lag import population_table
from msm_memory.results.render.next_runs import restart_table, sampling_facts
from msm_memory.results.render.page import ANSWER, HEADER, Block, Facts, Page, Table, Text, always
from msm_memory.results.render.tables import (
    LONGEST_NAME,
    MOST_STATES,
    evidence_table,
    long_lag_table,
    short_reach_note,
)
from msm_memory.support.constants import MOST_LABELLED, SHORTEST_TIMESCALE
from msm_memory.support.errors import plural
from msm_memory.support.notes import Note
from msm_memory.support.units import Clock
from msm_memory.support.wrapping import clip

if TYPE_CHECKING:
    from msm_memory.results.kinetics import KineticsResult

# Sections of the report.
TRANSITION, STATES, EVIDENCE = "From one set to another", "States", "The evidence"
VALIDATION, NEXT_RUNS = "Validation", "The next runs"
ALL_PAIRS = "Rates and passage times of all pairs"
# The codes of notes that put all numbers in doubt, and so come before them, with their headlines.
LEADING = {
    "no_transition": "Too few events: no run changes its state",
    "irreversible": "The dynamics is not reversible: these numbers do not describe it",
    "lost_passages": "Unassigned frames hide passages: the rates are too slow",
    "few_events": "Too few events: the slowest kinetics are only bounded",
    "lost_slow_process": "The states miss a slow process: the rates may be far too fast",
}


def all_notes(result: KineticsResult) -> list[Note]:
    parts = result, result.transition, result.comparison
    return [note for part in parts if part for note in part.notes]


def kinetics_page(result: KineticsResult) -> Page:
    basins, source = result.basins, result.provenance
    clock, mark = Clock(result.dt, basins.rates.time_unit), MARK if _has_marks(result) else ""
    notes, asked, versus = all_notes(result), result.transition, result.comparison
    leading = [note for code in LEADING for note in notes if note.code == code]
    in_brief = [": ".join(filter(None, [note.where, note.in_brief()])) for note in leading]
    data = f"{source['n_frames']:,} frames in {plural(source['n_runs'], 'run')}"
    data += ", for the first system" if versus else ""
    if result.method is None:
        data += f", with a wait of {clock.text(result.wait)}"
    elif result.method.order:
        data += "; the posterior samples are approximate"
    is_busy = bool(asked or versus)
    # Between two basins, a passage time is the lifetime.
    lists_passages = len(basins.given_names or ()) > 2 and not is_busy
    pairs_section = ALL_PAIRS if len(basins.names) > MOST_LABELLED else ANSWER
    populations = result.long_lag_populations
    has_only_states = basins.memberships.shape[1] == 1 and not is_busy
    blocks = [
        Block(lambda room: Text(in_brief), lambda: Text(list(map(str, leading))), HEADER),
        *_method_blocks(result, clock),
        Block(
            lambda room: basin_table(result, mark, (2 if versus else 3 if asked else 6) + 2 * room),
            lambda: basin_table(result, mark),
        ),
        Block(
            lambda room: rate_table(basins, 2 * room + (0 if is_busy else 4)),
            lambda: rate_table(basins),
            pairs_section,
        ),
        Block(
            lambda room: passage_table(basins, 1 + room) if lists_passages else None,
            lambda: passage_table(basins),
            pairs_section,
        ),
        *(_transition_blocks(asked, fewest_pathways=0 if versus else 1) if asked else []),
        *(comparison_blocks(versus, short_names(basins)) if versus else []),
        Block(
            lambda room: _timescale_facts(result, clock, min((1 if is_busy else 2) + room, 3)),
            lambda: long_lag_table(result.long_lag_timescales, clock),
        ),
        Block(
            lambda room: count_facts(basins) if room or not is_busy else None,
            lambda: count_facts(basins),
        ),
        Block(
            lambda room: validation_line(result.validation),
            lambda: validation_facts(result.validation, source["n_runs"]),
            VALIDATION,
        ),
        Block(full=lambda: sampling_facts(result), section=NEXT_RUNS),
        Block(full=lambda: restart_table(result.restarts), section=NEXT_RUNS),
        Block(full=lambda: member_facts(result), section=STATES),
        Block(
            lambda room: population_table(populations, 3 + 3 * room) if has_only_states else None,
            lambda: population_table(populations),
            STATES,
        ),
        always(Facts([("Data", data)])),
        Block(lambda room: input_facts(source, room)),
        input_block(source),
    ]
    others = [note for note in notes if note.code not in LEADING]
    return Page(_headline(result, leading), blocks, list(map(str, notes)), abridged(others))


def _headline(result: KineticsResult, leading: list[Note]) -> str:
    n, asked = result.basins.memberships.shape[1], result.transition
    what = f"{plural(n, 'basin')} of {plural(len(result.states), 'state')}"
    if leading:
        return f"{LEADING[leading[0].code]} ({what})"
    if asked and min(asked.forward_rate.events, asked.backward_rate.events) == 0:
        return f"Too few events between the two sets: their kinetics are only bounded ({what})"
    return f"Long-lag kinetics: {what}"


def _method_blocks(result: KineticsResult, clock: Clock) -> list[Block]:
    """A result of release 0.3.0 has neither its method nor a test."""
    if result.method is None:
        return []
    facts = [("Model", method_text(result.method, clock)), *memory_facts(result.memory, clock)]
    test = result.memory
    return [
        # Where a second system fills the screen, the last two facts give way.
        Block(
            lambda room: Facts(facts if room or not result.comparison else facts[:2]),
            lambda: Facts(facts),
        ),
        Block(full=lambda: evidence_table(test.models) if test else None, section=EVIDENCE),
    ]


def _has_marks(result: KineticsResult) -> bool:
    basins = result.basins if result.basins.memberships.shape[1] > 1 else None  # one is exact
    parts = filter(None, [basins, result.transition, result.comparison])
    found = [x for part in parts for x in vars(part).values() if isinstance(x, LongLagEstimate)]
    found += _timescales(result)
    found += result.comparison.transition_changes.values() if result.comparison else []
    return not all(np.all(x.converged | np.isnan(x.estimate)) for x in found)


def _timescales(result: KineticsResult) -> list[LongLagEstimate]:
    """Up to the first that is too fast to be resolved."""
    limit = result.long_lag_timescales
    n = np.argmin(np.r_[limit.converged | (limit.estimate >= SHORTEST_TIMESCALE), False])
    return [limit.entry(k, result.dt, result.basins.rates.time_unit) for k in range(n)]


def _timescale_facts(result: KineticsResult, clock: Clock, most: int) -> Facts:
    facts = [(f"Timescale {k}", cell(x)) for k, x in enumerate(_timescales(result)[:most], 1)]
    reach = short_reach_note(result.long_lag_timescales, clock, len(facts))
    return Facts([*facts, *[("Reach", reach)] * bool(reach)])


def _transition_blocks(asked: TransitionSummary, fewest_pathways: int) -> list[Block]:
    blocks = [always(_transition_table(asked), TRANSITION)]
    if binding := asked.binding:
        rows = [list(fact) for fact in binding.facts(STAR)]
        title = f"Binding: the bound set is {binding.bound_name}"
        blocks.append(always(Table(title, [], rows, binding.convention(), ragged=True), TRANSITION))
    return [
        *blocks,
        Block(
            lambda room: _pathway_facts(asked, fewest_pathways + room),
            lambda: _pathways(asked),
            TRANSITION,
        ),
        Block(full=lambda: _committor_table(asked.committor), section=TRANSITION),
    ]


def _transition_table(asked: TransitionSummary) -> Table:
    rates = asked.forward_rate, asked.backward_rate
    rows = [
        ["rate", *map(cell, rates)],
        ["passage time", cell(asked.forward_time), cell(asked.backward_time)],
        ["ΔG", cell(asked.free_energy), ""],
        ["rests on", *map(_basis, rates, (asked.forward_passages, asked.backward_passages))],
    ]
    title = f"From {asked.source_name} to {asked.target_name}"
    return Table(title, ["", "forward", "back"], rows, ragged=True)


def _basis(rate: LongLagEstimate, passages: int | None) -> str:
    """The passages that were counted, and then the events that the interval is worth."""
    if passages is None:
        return rate.basis_text()
    if rate.events == 0:
        return f"{plural(passages, 'passage')} counted; a bound"
    counted = f"{plural(passages, 'passage')} counted" if passages else "pieced together"
    return f"{counted}; worth {events_text(rate.events).removeprefix('about ')}"


def _pathway_facts(asked: TransitionSummary, most: int) -> Facts:
    facts = []
    for k, path in enumerate(asked.pathways[:most], 1):
        stops = " -> ".join(clip(step, 2 * LONGEST_NAME) for step in path.steps[1:-1])
        route = f"through {stops}" if stops else "directly"
        facts.append((f"Pathway {k}", f"{path.share_text()} of the flux, {route}"))
    return Facts(facts)


def _pathways(asked: TransitionSummary) -> Table:
    rows = [[path.share_text(), " -> ".join(path.steps)] for path in asked.pathways]
    return Table("Main pathways", ["share of the flux", "route"], rows, ragged=True)


def _committor_table(committor: LongLagEstimate) -> Table:
    """Of the states that are nearest to a half."""
    nearest = np.argsort(np.abs(committor.estimate - 0.5), kind="stable")[:MOST_STATES]
    labels, order = committor.labels or [], np.argsort(committor.estimate[nearest], kind="stable")
    rows = [[clip(labels[k], 2 * LONGEST_NAME), cell(committor.entry(k))] for k in nearest[order]]
    part = f", the {len(rows)} of {len(labels):,} nearest to 1/2" if len(rows) < len(labels) else ""
    return Table(f"Committor: the chance to reach the target first{part}", [], rows, ragged=True)
