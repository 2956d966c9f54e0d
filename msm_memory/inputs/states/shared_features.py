"""The features that two systems share, and states that are made on both together."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from msm_memory.counting.runs import Runs, Sites, as_states
from msm_memory.inputs.states.alignment import matched_residues
from msm_memory.support.constants import STATES_MADE
from msm_memory.support.errors import InputError, plural, some

# Two sequences are unrelated if more than this share of their residues differ, and more than in a
# triple mutant. Their alignment would then be arbitrary.
MOST_RENAMED, FEW_MUTATIONS = 0.5, 3
# A residue in the name of a column, as in "phi ALA2", or "phi ALA-2" from gmx rama.
NAMED_RESIDUE = re.compile(r"\b([A-Z]{3})[-_:]?(\d+)")


def shared_features(first: Runs, second: Runs) -> tuple[Runs, Runs]:
    """Both with the same columns, named as in the first. Residues are matched by sequence."""
    if any(role["role"] == "aligned coordinates" for role in [*first.roles, *second.roles]):
        raise InputError(
            "coordinates are aligned within each system, so they do not compare between two; use "
            "dihedrals, distances or contacts"
        )
    keys, renamed = _keys(first, second)
    own, other = map(_columns, keys)
    pairs = [(column, other[key]) for key, column in own.items() if key in other]
    if not pairs:
        raise InputError(
            f"the two systems share no feature: one has {some(first.names, 3)}, and the other "
            f"{some(second.names, 3)}; name their columns alike, or select the same atoms"
        )
    for i, j in pairs:
        if first.angles[i] != second.angles[j]:
            raise InputError(f"{first.names[i]} is an angle in one system only; give --angles")
    decision = (
        f"The states rest on the {plural(len(pairs), 'feature')} that the systems share, of "
        f"{len(first.names):,} and {len(second.names):,}."
    )
    if renamed:
        decision += f" Residues are matched by sequence: {some(renamed)}."
    columns, names = np.array(pairs).T, [first.names[i] for i, _ in pairs]
    return _taken(first, columns[0], names, decision), _taken(second, columns[1], names, decision)


def _keys(first: Runs, second: Runs) -> tuple[list[Sequence[Hashable]], list[str]]:
    """For each system, a key for each feature that is the same for its match in the other.

    Also the residues that the second system names or numbers otherwise, as "ALA2 with GLY2".
    """
    own, other = _sites(first), _sites(second)
    if own is None or other is None:
        _check_names_can_match(first.names, second.names)
        return [first.names, second.names], []
    matches = matched_residues(own.residues, other.residues)
    residues = {residue.place: residue for residue in own.residues}
    pairs = [(residues[matches[r.place]], r) for r in other.residues if r.place in matches]
    mutated = [(a, b) for a, b in pairs if a.name != b.name]
    moved = [(a, b) for a, b in pairs if a.name == b.name and a.number != b.number]
    renamed = [f"{a.name}{a.number} with {b.name}{b.number}" for a, b in mutated + moved]
    if len(mutated) > max(FEW_MUTATIONS, MOST_RENAMED * len(pairs)):
        raise InputError(
            f"residues are matched by sequence, but the two sequences are unrelated: that pairs "
            f"{some(renamed, 3)}; give tables of features, with one name for those that match"
        )
    keys = [tuple(sorted(own.of_feature[name])) for name in first.names]
    sites = (other.of_feature[name] for name in second.names)
    matched = [tuple(sorted((matches.get(k, -1), part) for k, part in site)) for site in sites]
    return [keys, matched], renamed


def _sites(runs: Runs) -> Sites | None:
    """None unless the features are those that were read from MD files."""
    sites = next((origin.sites for origin in runs.origins if origin), None)
    return sites if sites and set(runs.names) <= sites.of_feature.keys() else None


def _check_names_can_match(first: list[str], second: list[str]) -> None:
    """A missing column would shift every later one, if columns are only numbered."""
    stems = {name.rstrip("0123456789") for name in first + second}
    if len(first) != len(second) and stems <= {"column ", "phi ", "psi "}:
        raise InputError(
            f"the two systems have {len(first):,} and {len(second):,} features, which are only "
            "numbered, so they cannot be matched; name the columns, or keep the same in both"
        )
    own, other = (
        {number: name for name, number in NAMED_RESIDUE.findall(" ".join(names))}
        for names in (first, second)
    )
    differing = [k for k in own if own[k] != other.get(k, own[k])]
    if len(differing) > FEW_MUTATIONS:
        pairs = [f"{own[k]}{k} against {other[k]}{k}" for k in differing]
        raise InputError(
            f"the columns name residues that are numbered differently ({some(pairs, 3)}), and "
            "columns are matched by name; rename them, or give the MD files to match by sequence"
        )


def _columns(keys: Sequence[Hashable]) -> dict[tuple[Hashable, int, int], int]:
    """Keys that repeat, as in equal chains, match in order if both systems have as many."""
    counts, seen, columns = Counter(keys), Counter[Hashable](), {}
    for column, key in enumerate(keys):
        columns[key, seen[key], counts[key]] = column
        seen[key] += 1
    return columns


def _taken(runs: Runs, columns: np.ndarray, names: list[str], decision: str) -> Runs:
    """Those columns, with the history of the runs."""
    taken = as_states(runs, [run[:, columns] for run in runs], decision)
    del taken.codes[decision]  # it does not say how states were made
    taken.kind, taken.names, taken.angles = "features", names, runs.angles[columns]
    return taken


def common_states(first: Runs, second: Runs, discretizer: Any) -> tuple[Runs, Runs]:
    """From one fit to the runs of both, which have the same columns."""
    pooled = Runs([*first, *second])
    pooled.kind, pooled.names, pooled.angles = "features", first.names, first.angles
    pooled.dt, pooled.sources = first.dt, [*first.sources, *second.sources]
    # The discretizer withdraws those of the readers' warnings that do not apply to its states.
    pooled.warnings = list(dict.fromkeys(first.warnings + second.warnings))
    pooled.codes = first.codes | second.codes
    states = discretizer.fit_transform(pooled)
    how = " ".join(getattr(states, "decisions", [])) or "States: made on both systems."
    warnings, runs = getattr(states, "warnings", pooled.warnings), list(states)
    new = [text for text in warnings if text not in pooled.warnings]
    own = as_states(first, runs[: len(first)], how, new, STATES_MADE)
    own.codes |= getattr(states, "codes", {})
    other = as_states(second, runs[len(first) :], how)
    for each in (own, other):
        each.warnings = [text for text in each.warnings if text in warnings]
    return own, other
