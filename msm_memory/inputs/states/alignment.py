"""Which residues of two systems correspond, by their sequences."""

from collections.abc import Sequence

import numpy as np

from msm_memory.counting.runs import Residue

# An identical pair of residues scores 1, and any other pair 0. A gap of any length costs this, also
# at an end, so that a point mutant stays in register and a deletion stays in one piece.
GAP = 1.5
# Equal residue numbers only break ties, as among the residues of polyalanine.
SAME_NUMBER = 0.001
# Chains that are listed in another order are left over, and are aligned in turn. Such a stretch
# needs more identical residues than this, and than half of its length, or it could match by chance.
CHANCE_MATCHES = 3


def matched_residues(first: Sequence[Residue], second: Sequence[Residue]) -> dict[int, int]:
    """For the index of each residue of the second system that has a match, that of its match."""
    own, other = ([r for r in each if r.is_polymer] for each in (first, second))
    pairs, matches = _aligned(own, other), dict[int, int]()
    while pairs:
        matches |= {b.place: a.place for a, b in pairs}
        taken = set(matches.values())
        own = [residue for residue in own if residue.place not in taken]
        other = [residue for residue in other if residue.place not in matches]
        pairs = _aligned(own, other)
        if sum(a.name == b.name for a, b in pairs) <= max(CHANCE_MATCHES, len(pairs) / 2):
            break
    # Ligands can be listed anywhere. Those without a namesake match in order, as in a series.
    own, other = ([r for r in each if not r.is_polymer] for each in (first, second))
    for residue in other:
        if namesake := next((r for r in own if r.name == residue.name), None):
            matches[residue.place] = namesake.place
            own.remove(namesake)
    other = [residue for residue in other if residue.place not in matches]
    return matches | {b.place: a.place for a, b in _aligned(own, other)}


def _aligned(first: list[Residue], second: list[Residue]) -> list[tuple[Residue, Residue]]:
    """The best global alignment (Needleman and Wunsch, J. Mol. Biol. 48, 443, 1970)."""
    if [r.name for r in first] == [r.name for r in second]:
        return list(zip(first, second, strict=True))
    if not first or not second:
        return []
    names, numbers = np.array([r.name for r in second]), np.array([r.number for r in second])
    # scores[i, j] is that of the best alignment that ends by pairing the i-th and j-th residues.
    # Row and column 0 stand for the start, and the last ones for the end.
    scores = np.full((len(first) + 2, len(second) + 2), -np.inf)
    scores[0, 0], best_before = 0.0, np.zeros(len(second) + 2)
    for i in range(1, len(first) + 2):
        scores[i, 1:] = np.maximum(scores[i - 1, :-1], best_before[:-1] - GAP)
        if i <= len(first):
            own = first[i - 1]
            scores[i, 1:-1] += (names == own.name) + SAME_NUMBER * (numbers == own.number)
            scores[i, -1] = -np.inf
            best_before = np.maximum(best_before, np.maximum.accumulate(scores[i]))
    pairs: list[tuple[Residue, Residue]] = []
    i, j = len(first) + 1, len(second) + 1
    while True:
        if scores[i - 1, j - 1] >= scores[:i, :j].max() - GAP:
            i, j = i - 1, j - 1
        else:
            i, j = divmod(int(scores[:i, :j].argmax()), j)
        if i == 0:
            return pairs[::-1]
        pairs.append((first[i - 1], second[j - 1]))
