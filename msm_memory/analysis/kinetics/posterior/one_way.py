"""Processes that the data show in one direction only.

Such data leave the weight of the side that is never left without an upper limit. The model is given
one passage back, as the posterior of a Poisson rate with one count has its 97.5% point where the
exact bound for no count lies. The other end of each interval comes from the limit of no way back.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from msm_memory.analysis.kinetics.cuts import narrowest_cut
from msm_memory.support.arrays import Bools, Floats

# A direction counts as seen if the counts carry this much of a passage. A real passage counts 1.
# A frame that is misassigned to the other side counts 1 / lag, and at second order leads back.
SEEN = 0.5


def sinks(words: Floats) -> list[Bools]:
    """The sets of cells that are entered but never left, as masks, from the counts of words."""
    n = len(words)
    if words.ndim == 2:
        counts, inside = words, np.eye(n, dtype=bool)
    else:
        counts, inside = _context_graph(words)
    main = int(np.argmax(words.reshape(-1, n).sum(axis=0)))
    # Most cells are linked to the main one both ways by single words that count enough.
    parts = connected_components(counts >= SEEN, connection="strong")[1]
    is_sure = (inside & np.isin(parts, parts[inside[main]])).any(axis=1)
    found: dict[bytes, Bools] = {}
    for cell in np.flatnonzero(~is_sure):
        for start, goal in ((cell, main), (main, cell)):
            passages, before = narrowest_cut(counts, inside[start], inside[goal])
            if passages < SEEN:
                sink = np.count_nonzero(inside & ~before, axis=1) == 0
                found[sink.tobytes()] = sink
    return list(found.values())


def way_back(words: Floats, sink: Bools) -> Floats:
    """The counts of one passage out of a sink, which retraces the passages into it."""
    sides = np.meshgrid(*[sink] * words.ndim, indexing="ij")
    added = np.zeros_like(words)
    # At second order, a passage is a word that ends with the step into the sink, and then a word
    # that begins with that step.
    for step in range(1, words.ndim):
        entering = words * np.all([side == (k >= step) for k, side in enumerate(sides)], axis=0)
        added += entering.T / max(entering.sum(), 1e-300)
    return added


def _context_graph(words: Floats) -> tuple[Floats, Bools]:
    """The counts between pairs of cells, and for each cell the pairs that lie well inside it."""
    n, (first, middle, last) = len(words), np.nonzero(words)
    pairs, ends = np.unique([first * n + middle, middle * n + last], return_inverse=True)
    counts = np.zeros((len(pairs), len(pairs)))
    counts[tuple(ends.reshape(2, -1))] = words[first, middle, last]
    # Where the runs stay in a cell, a single frame there is no proof that they have arrived.
    stays = np.einsum("iii->i", words) >= SEEN
    inside = pairs % n == np.arange(n)[:, None]
    return counts, inside & (~stays[:, None] | (pairs // n == pairs % n))
