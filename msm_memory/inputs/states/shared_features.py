"""The features that two systems share, and states that are made on both together."""

import re
from collections import Counter
from typing import Any

import numpy as np

from msm_memory.counting.runs import Runs, as_states
from msm_memory.support.constants import STATES_MADE
from msm_memory.support.errors import InputError, plural, some

# The name of a residue before its number, as in "phi ALA2" or "ALA2-CA to GLY5-CA".
RESIDUE = re.compile(r"(?<!\S)([A-Z0-9]*[A-Z])(-?\d+)")
# With more than this share of the residues renamed, and more than a triple mutant has, it is
# likelier that the two topologies are numbered differently.
MOST_RENAMED, FEW_MUTATIONS = 0.5, 3


def shared_features(first: Runs, second: Runs) -> tuple[Runs, Runs]:
    """Both with the same columns, named as in the first. A residue is known by its number."""
    if any(role["role"] == "aligned coordinates" for role in [*first.roles, *second.roles]):
        raise InputError(
            "coordinates are aligned within each system, so they do not compare between two; use "
            "dihedrals, distances or contacts"
        )
    own, other = _columns(first), _columns(second)
    pairs = [(column, other[key]) for key, column in own.items() if key in other]
    if not pairs:
        raise InputError(
            f"the two systems share no feature: one has {some(first.names, 3)}, and the other "
            f"{some(second.names, 3)}; name their columns or number their residues alike"
        )
    for i, j in pairs:
        if first.angles[i] != second.angles[j]:
            raise InputError(f"{first.names[i]} is an angle in one system only; give --angles")
    decision = (
        f"The states rest on the {plural(len(pairs), 'feature')} that the systems share, of "
        f"{len(first.names):,} and {len(second.names):,}."
    )
    if renamed := _renamed([(first.names[i], second.names[j]) for i, j in pairs]):
        decision += f" Residues are matched by number: {some(renamed)}."
    columns, names = np.array(pairs).T, [first.names[i] for i, _ in pairs]
    return _taken(first, columns[0], names, decision), _taken(second, columns[1], names, decision)


def _columns(runs: Runs) -> dict[tuple[str, int, int], int]:
    """By name. Names that repeat, as in equal chains, match in order if both have as many."""
    is_molecular = any(runs.origins)
    keys = [RESIDUE.sub(r"\2", name) if is_molecular else name for name in runs.names]
    counts, seen, columns = Counter(keys), Counter[str](), {}
    for column, key in enumerate(keys):
        columns[key, seen[key], counts[key]] = column
        seen[key] += 1
    return columns


def _renamed(names: list[tuple[str, str]]) -> list[str]:
    """The residues that the second system names otherwise, as "ALA2 with GLY2"."""
    residues = dict.fromkeys(
        (a[0], b[0])
        for own, other in names
        for a, b in zip(RESIDUE.finditer(own), RESIDUE.finditer(other), strict=True)
    )
    renamed = [f"{a} with {b}" for a, b in residues if a != b]
    if len(renamed) > max(FEW_MUTATIONS, MOST_RENAMED * len(residues)):
        raise InputError(
            f"residues are matched by their numbers, but that pairs {some(renamed, 3)}; number the "
            "residues of both topologies alike"
        )
    return renamed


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
    pooled.dt = first.dt
    states = discretizer.fit_transform(pooled)
    how = " ".join(getattr(states, "decisions", [])) or "States: made on both systems."
    warnings, runs = getattr(states, "warnings", []), list(states)
    own = as_states(first, runs[: len(first)], how, warnings, STATES_MADE)
    own.codes |= getattr(states, "codes", {})
    return own, as_states(second, runs[len(first) :], how)
