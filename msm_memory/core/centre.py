"""The default priors, which take their shape from the first-order counts."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from msm_memory.core.arrays import Floats, Ints, sum_equal
from msm_memory.core.counts import Counts
from msm_memory.core.graph import Layout
from msm_memory.core.maximise import Maximiser
from msm_memory.core.weights import MarkovMeasure, Weights, rooted
from msm_memory.core.words import Alphabet, Memory

# At 1e5 all models are the first-order fit itself. Without that point, sparse counts on hundreds of
# states give memory a lead of tens of nats, as at 100 first order loses more than second order.
STRENGTHS = (1e5, *np.logspace(2, -3, 11).tolist())
WEAK_SHARE, WEAK_CAP = 0.02, 0.2


def components(alphabet: Alphabet, pairs: Ints, connection: str) -> Ints:
    """Label of each state's "strong" or "weak" component, in the graph of the pairs."""
    ends = pairs // alphabet.base - 1, alphabet.last(pairs)
    matrix = sparse.csr_matrix((np.ones(len(pairs)), ends), (alphabet.size, alphabet.size))
    return connected_components(matrix, connection=connection)[1]


def linked_pairs(counts: Counts) -> tuple[Ints, Floats]:
    """Transition counts on a symmetric, connected set of pairs, for which a best fit exists.

    One offset of a lag can lack links that all offsets together have. Pieces with no transition
    between them get a link of negligible weight, and a one-way link gets one count back.
    """
    alphabet = counts.alphabet
    transitions = counts.lower(1)
    pairs, times = transitions.words, transitions.counts
    source, target = pairs // alphabet.base - 1, alphabet.last(pairs)
    strong = components(alphabet, pairs, "strong")
    back = (strong[source] != strong[target]).astype(float)
    weak = components(alphabet, pairs, "weak")
    heads = source[np.unique(weak[source], return_index=True)[1]] + 1
    links = np.r_[heads[0] * alphabet.base + heads[1:], heads[1:] * alphabet.base + heads[0]]
    return sum_equal(
        np.r_[pairs, alphabet.reverse(pairs), links], np.r_[times, back, np.full(len(links), 1e-6)]
    )


def first_order_fit(counts: Counts) -> MarkovMeasure:
    """The reversible maximum-likelihood flow on pairs, with a total of twice the transitions."""
    pairs, times = linked_pairs(counts)
    support = MarkovMeasure(counts.alphabet, pairs, np.ones(len(pairs)))
    # The edges of a first-order graph are the sorted pairs.
    log_flow = Maximiser(Layout(Memory(counts.alphabet), support).graph())(times).log_flow
    flow = np.exp(np.maximum(log_flow - log_flow.max(), -200.0))
    return MarkovMeasure(counts.alphabet, pairs, flow * (2 * counts.total / flow.sum()))


def centred_prior(counts: Counts) -> Weights:
    """The prior for evidences: the first-order fit, at each strength relative to the data."""
    return rooted(first_order_fit(counts), counts.root, strengths=STRENGTHS)


def weak_prior(counts: Counts) -> Weights:
    """The prior for posteriors: on each observed pair, 2% of its count and at most 0.2."""
    alphabet = counts.alphabet
    pairs, times = linked_pairs(counts)
    pairs, both = sum_equal(np.r_[pairs, alphabet.reverse(pairs)], np.r_[times, times])
    flow = np.minimum(WEAK_SHARE * both, WEAK_CAP)
    return rooted(MarkovMeasure(alphabet, pairs, flow), counts.root)
