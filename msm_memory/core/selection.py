"""Which words carry memory: Bayes factors, the best set, and the average over sets.

At one strength of the prior, a model's log evidence is the first-order one plus a term for each of
its memory words. Sets of states are weighed so that every size is equally likely, and every set of
one size. That is, each state has memory with a probability that is itself uniform on (0, 1).
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from msm_memory.core.arrays import Bools, Floats, Ints, distinct, find, kernel, log_sum, normalised
from msm_memory.core.evidence import Evidence, average
from msm_memory.core.pivots import add
from msm_memory.core.words import Memory

NO_GAIN = 1e-7  # a smaller term is rounding, as for a state with a single neighbour


class Selection:
    """Compares all sets of memory words. Results are means over the offsets of a lag."""

    def __init__(self, offsets: Sequence[Evidence]) -> None:
        self.offsets = offsets
        counts = offsets[0].counts
        self.alphabet, self.order = counts.alphabet, counts.order
        shorter = self.alphabet.powers[self.order - 1]
        seen = [part.closed_form.words[part.closed_form.words < shorter] for part in offsets]
        self.words = distinct(np.concatenate([np.arange(1, self.alphabet.base), *seen]))
        self._length = self.alphabet.length(self.words)
        self._first = np.array([part.profile(Memory(self.alphabet)) for part in offsets])
        self._terms = np.array([part.terms(self.words) for part in offsets])

    def state_log_bayes_factors(self) -> Floats:
        """Memory in one state alone against first order, for each state."""
        alone = average(self._first[:, None] + self._terms[:, self._length == 1])
        return np.mean(alone - average(self._first)[:, None], axis=0)

    def state_probabilities(self) -> Floats:
        """Posterior probability that each state has memory, among the models of order 2."""
        result = np.zeros(self.alphabet.size)
        for first, terms, sizes in zip(self._first, self._terms, self._by_size[0], strict=True):
            shares = normalised(first + log_sum(sizes))
            for k in np.flatnonzero(shares > 1e-9):
                result += shares[k] * _inclusion(np.ascontiguousarray(terms[self._length == 1, k]))
        return np.clip(result / len(self.offsets), 0.0, 1.0)

    def log_bayes_factors(self) -> Floats:
        """The average over all models with memory against first order, for each offset.

        Each order gets the same weight. Within order r, the models have all words shorter than
        r - 1 and any non-empty set of the words of that length.
        """
        base, families = self._first, []
        for sizes in self._by_size:
            families.append(average(base + average(sizes[..., 1:])))
            base = base + sizes[..., -1]
        return average(np.transpose(families)) - average(self._first)

    @cached_property
    def _by_size(self) -> list[Floats]:
        """For each word length, the sets' log mean gain by offset, strength and size."""
        layers = [self._terms[:, self._length == length] for length in range(1, self.order)]
        return [
            np.array([[_mean_by_size(column) for column in terms.T.copy()] for terms in layer])
            for layer in layers
        ]

    def best(self) -> Memory:
        """The closed set of memory words with the highest evidence.

        It is the best of the sets that are best at some strength, which for one offset and one
        strength is the best of all. The empty and the full set are checked by their own evidence.
        """
        candidates = [self._closure(gain - NO_GAIN) for gain in self._terms.mean(axis=0).T]
        chosen = self._improve(max(candidates, key=self._score))
        found = Memory.closure(self.alphabet, map(self.alphabet.decode, self.words[chosen]))
        rivals = [Memory(self.alphabet), found, Memory(self.alphabet, self.order)]
        values = [np.mean([part.estimate(m).value for part in self.offsets]) for m in rivals]
        return rivals[int(np.argmax(np.array(values) - 1e-6 * np.arange(3)))]

    def _score(self, chosen: Bools) -> float:
        return float(average(self._first + self._terms[:, chosen].sum(axis=1)).mean())

    def _improve(self, chosen: Bools) -> Bools:
        """Choose again with the terms weighted by the strengths' posterior, while that helps."""
        while True:
            joint = self._first + self._terms[:, chosen].sum(axis=1)
            shares = normalised(joint) / len(joint)
            other = self._closure(np.einsum("owk,ok->w", self._terms, shares) - NO_GAIN)
            if self._score(other) <= self._score(chosen):
                return chosen
            chosen = other

    def _closure(self, gains: Floats) -> Bools:
        """The set of highest total gain that holds the sub-words of each of its words."""
        longer = np.flatnonzero(self._length > 1)
        if len(longer) == 0 or gains.max() <= 0:
            return gains > 0
        from scipy.optimize import linprog

        words = self.words[longer]
        parts = np.r_[words // self.alphabet.base, self.alphabet.drop_first(words)]
        needed: Ints = find(self.words, self.alphabet.canonical(parts))
        needing = np.tile(longer, 2)[needed >= 0]
        pick = sparse.identity(len(gains), format="csr")
        # The constraints are totally unimodular, so the simplex method ends on a 0/1 vertex.
        solution = linprog(
            -np.maximum(gains, -1e12),
            A_ub=pick[needing] - pick[needed[needed >= 0]],
            b_ub=np.zeros(len(needing)),
            bounds=(0, 1),
            method="highs-ds",
        )
        return np.asarray(solution.x > 0.5)


@kernel
def _extend(means: Floats, size: int, term: float) -> None:
    """Turn the log mean gains of subsets of ``size`` words into those with one word more."""
    means[size + 1] = means[size] + term
    for k in range(size, 0, -1):
        inside = k / (size + 1)
        means[k] = add(means[k] + math.log1p(-inside), means[k - 1] + term + math.log(inside))


@kernel
def _mean_by_size(terms: Floats) -> Floats:
    """For each k, the log of the mean of exp(sum of terms) over the subsets of size k."""
    means = np.zeros(len(terms) + 1)
    for size in range(len(terms)):
        _extend(means, size, terms[size])
    return means


def _inclusion(terms: Floats) -> Floats:
    """Posterior probability of each word. The integrand is a polynomial, so the rule is exact."""
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(len(terms) // 2 + 1)
    rate = (nodes[:, None] + 1) / 2
    inside = np.log(rate) + terms
    either = np.logaddexp(np.log1p(-rate), inside)
    posterior = np.log(weights) + either.sum(axis=1)
    return normalised(posterior) @ np.exp(inside - either)
