"""Which states can reach one another."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from msm_memory.counting.words import Alphabet
from msm_memory.support.arrays import Ints


def components(alphabet: Alphabet, pairs: Ints, connection: str) -> Ints:
    """Label of each state's "strong" or "weak" component, in the graph of the pairs."""
    ends = alphabet.first(pairs), alphabet.last(pairs)
    matrix = sparse.csr_matrix((np.ones(len(pairs)), ends), (alphabet.size, alphabet.size))
    return connected_components(matrix, connection=connection)[1]
