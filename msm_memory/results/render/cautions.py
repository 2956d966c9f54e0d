"""Warnings and decisions about the input, abridged for one screen."""

from collections.abc import Iterable, Mapping
from typing import Any

from msm_memory.results.render.page import SETTINGS, Block, BriefWarnings, Bullets, Facts
from msm_memory.support.notes import Note

# Codes, the gravest first. A warning whose code is not listed comes before all of these.
BY_GRAVITY = (
    "dropped_states",
    "skipped_runs",
    "trap",
    "process_left_out",
    "hidden_process",
    "irreversible",
    "rare_process",
    "off_equilibrium",
    "approximate_evidence",
    "other_prior",
    "approximate_draws",
    "overlapping_timescales",
    "unresolved",
    "too_fast",
    "one_way",
    "runs_within_wait",
    "uncorrected_states",
    "weightless_states",
    "trap_within_a_basin",
    "basin_unlike_its_states",
)
# The verdict rests on the evidence of every model, so these matter whichever models are shown.
OF_THE_EVIDENCE = ("approximate_evidence", "unconverged_evidence")


def abridged(notes: Iterable[Note], shown: tuple[str, ...] = ("first",)) -> BriefWarnings:
    """Short warnings, gravest first. Those about models that are not ``shown`` are only counted.

    Of several with one code and about one process, the first stands for the rest.
    """
    ranks = {code: rank for rank, code in enumerate(BY_GRAVITY, 1)}
    alike: dict[object, list[str]] = {}
    unlisted = 0
    for note in sorted(notes, key=lambda note: ranks.get(note.code, 0)):
        is_general = not note.models or note.code in OF_THE_EVIDENCE
        models = [name for name in shown if is_general or name in note.models]
        if not models:
            unlisted += 1
            continue
        whose = f"{models[0].capitalize()} order" if len(models) < len(shown) else ""
        line = ": ".join(filter(None, [note.where, whose, note.in_brief()]))
        kind = note.in_full() if note.code == "text" else (note.code, note.values.get("process"))
        if line not in alike.setdefault(kind, []):
            alike[kind].append(line)
    lines = (
        first + (f" ({len(rest)} more like it.)" if rest else "") for first, *rest in alike.values()
    )
    return BriefWarnings(tuple(lines), unlisted)


def input_facts(provenance: Mapping[str, Any], room: int) -> Facts:
    """The gravest decisions about the input."""
    decisions = provenance.get("key_decisions", provenance.get("decisions", []))
    shown = decisions[: 1 + room]
    more = f" (And {len(decisions) - len(shown)} more.)" if len(decisions) > len(shown) else ""
    return Facts([("Input", " ".join(shown) + more)] if shown else [])


def input_block(provenance: Mapping[str, Any]) -> Block:
    """Every decision about the input."""
    return Block(full=lambda: Bullets("Input", provenance.get("decisions", [])), section=SETTINGS)
