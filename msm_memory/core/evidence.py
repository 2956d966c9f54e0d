"""The evidence of any model for any number of runs, conditioned on their starts.

It is the closed form times the mean importance weight of ``Sampler``. That mean is 1 for one run
("exact"). Otherwise it is estimated from draws where they are cheap and their weights even
("importance"), and else replaced by a saddle point ("approximate").
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msm_memory.core import saddle
from msm_memory.core.arrays import Floats, Ints, log_sum, normalised, sum_equal
from msm_memory.core.closed_form import ClosedForm
from msm_memory.core.counts import Counts
from msm_memory.core.problem import Sampler, Setting, effective_size
from msm_memory.core.saddle import Saddle
from msm_memory.core.weights import Weights
from msm_memory.core.words import Memory

ROUTES = ("exact", "importance", "approximate")
WORK = 6e8  # multiply-adds to spend on importance weights, for each model
TARGET_ERROR = 0.01
FEWEST_DRAWS = 64
NOT_COMPUTED = -1e30  # the term of a word at a strength that was left out
# On a graph with more edges, strengths are not tried past a fall of so many nats below the best.
PRUNE_ABOVE, PRUNE_FALL = 20_000, 60.0


@dataclass(frozen=True)
class Estimate:
    """A log evidence in nats, and how it was found.

    ``error`` is 0 on the route "exact", a standard error on the route "importance", and a rough
    size on the route "approximate". ``spread`` is the standard deviation over the offsets of the
    lag, of which ``n_offsets`` were averaged.
    """

    value: float
    route: str = "exact"
    error: float = 0.0
    effective_samples: float | None = None
    converged: bool = True
    spread: float = 0.0
    n_offsets: int = 1


def mean_estimate(parts: Sequence[Estimate]) -> Estimate:
    """The mean over the offsets of a lag, labelled with the least exact route among them."""
    values = np.array([part.value for part in parts])
    noise = math.hypot(*(part.error for part in parts if part.route == "importance"))
    bias = sum(part.error for part in parts if part.route == "approximate")
    sizes = [part.effective_samples for part in parts if part.effective_samples is not None]
    return Estimate(
        value=float(values.mean()),
        route=max((part.route for part in parts), key=ROUTES.index),
        error=(noise + bias) / len(parts),
        effective_samples=min(sizes, default=None),
        converged=all(part.converged for part in parts),
        spread=float(values.std()) if np.isfinite(values).all() else 0.0,
        n_offsets=len(parts),
    )


def average(profile: Floats) -> Floats:
    """Log of the mean evidence over the prior's strengths, which are the last axis."""
    return log_sum(profile) - math.log(profile.shape[-1])


def is_one_path(counts: Counts, prior: Weights) -> bool:
    """Whether the runs cross the same edges as one path from the prior's root, and closed loops."""
    alphabet = counts.alphabet
    ends, starts = counts.arrivals(counts.order), counts.departures(counts.order)
    words = np.r_[ends[0], starts[0], alphabet.encode(prior.root)]
    surplus = sum_equal(words, np.r_[ends[1], -starts[1], 1.0])[1]
    return np.count_nonzero(surplus) == 1


class Evidence:
    """Evidences of models for one data set, which at a lag above 1 is one of ``n_offsets``."""

    def __init__(
        self, counts: Counts, prior: Weights, n_offsets: int = 1, work: float = WORK, seed: int = 0
    ) -> None:
        self.counts, self.prior = counts, prior
        self.closed_form = ClosedForm(counts, prior)
        self.exact = is_one_path(counts, prior)
        self._work, self._target = work / n_offsets, TARGET_ERROR * math.sqrt(n_offsets)
        self._seed = seed
        self._found: dict[Memory, tuple[Floats, Estimate]] = {}
        self._saddles: dict[Memory, list[Saddle]] = {}
        self._settings: dict[Memory, Setting] = {}

    def estimate(self, memory: Memory) -> Estimate:
        return self._evaluate(memory)[1]

    def profile(self, memory: Memory) -> Floats:
        """Log evidence at each strength; -inf where it is negligible and was not computed."""
        return self._evaluate(memory)[0]

    def terms(self, words: Ints) -> Floats:
        """What each memory word adds to the log evidence. Shape (words, strengths).

        The words are all that occur and are shorter than the order, one for each reversed pair.
        For several runs the terms are approximate, and add up to the gain of each full order.
        """
        if self.exact:
            return self.closed_form.terms(words)
        alphabet = self.counts.alphabet
        terms = self.closed_form.terms(words, remainder=True)
        for length in range(1, self.counts.order):
            rows = alphabet.length(words) == length
            lower, upper = Memory(alphabet, length), Memory(alphabet, length + 1)
            for k in range(len(self.prior.strengths)):
                gain = self._gain(lower, upper, k)
                if gain is None:
                    terms[rows, k] = NOT_COMPUTED
                    continue
                pair = self._saddle(lower, k), self._saddle(upper, k)
                terms[rows, k] += saddle.gains(*pair, words[rows])
                terms[rows, k] += (gain - terms[rows, k].sum()) / rows.sum()
        return terms

    def _gain(self, lower: Memory, upper: Memory, k: int) -> float | None:
        with np.errstate(invalid="ignore"):
            gain = self.profile(upper)[k] - self.profile(lower)[k]
        return float(gain) if np.isfinite(gain) else None

    def _setting(self, memory: Memory) -> Setting:
        if memory not in self._settings:
            self._settings[memory] = Setting(self.counts, self.prior, memory)
        return self._settings[memory]

    def _saddle(self, memory: Memory, k: int) -> Saddle:
        solved = self._saddles.setdefault(memory, [])
        while len(solved) <= k:
            strength, near = self.prior.strengths[len(solved)], solved[-1] if solved else None
            solved.append(Saddle.solve(self._setting(memory).problem, strength, near))
        return solved[k]

    def _evaluate(self, memory: Memory) -> tuple[Floats, Estimate]:
        if memory not in self._found:
            if not self.closed_form.possible:
                return np.full(len(self.prior.strengths), -np.inf), Estimate(-np.inf)
            closed = self.closed_form.total(memory)
            if self.exact:
                self._found[memory] = closed, Estimate(float(average(closed)))
            else:
                rough = self._by_saddle(memory, closed)
                self._found[memory] = self._by_draws(memory, closed, rough[0]) or rough
        return self._found[memory]

    def _by_saddle(self, memory: Memory, closed: Floats) -> tuple[Floats, Estimate]:
        profile = np.full(len(closed), -np.inf)
        # Lower orders are the base of every comparison, so they are needed at all strengths.
        may_prune = memory.order == self.counts.order
        may_prune &= self._setting(memory).problem.graph.n_edges > PRUNE_ABOVE
        for k in range(len(closed)):
            profile[k] = closed[k] + self._saddle(memory, k).correction()
            if may_prune and profile[k] < min(profile.max() - PRUNE_FALL, profile[k - 1]):
                break
        best = self._saddle(memory, int(np.argmax(profile)))
        value = float(average(profile))
        return profile, Estimate(value, "approximate", best.error(), None, best.maximum.converged)

    def _by_draws(
        self, memory: Memory, closed: Floats, rough: Floats
    ) -> tuple[Floats, Estimate] | None:
        sampler = self._setting(memory).sampler(self._work / (3 * FEWEST_DRAWS))
        if sampler is None:
            return None
        if sampler.exact:
            return closed, Estimate(float(average(closed)))
        shares = normalised(rough)
        profile, variances, sizes = rough.copy(), np.zeros(len(rough)), {}
        for k in np.argsort(-shares)[: np.count_nonzero(shares > 1e-3)]:
            log_weights = self._weights(sampler, int(k), shares[k])
            n, size = len(log_weights), effective_size(log_weights)
            if size >= min(100, 0.4 * n):
                profile[k] = closed[k] + log_sum(log_weights) - math.log(n)
                variances[k], sizes[k] = max(1 / size - 1 / n, 0.0), size
            elif shares[k] > 0.02:
                return None
        shares = normalised(profile)
        error = math.sqrt(shares**2 @ variances)
        return profile, Estimate(float(average(profile)), "importance", error, sum(sizes.values()))

    def _weights(self, sampler: Sampler, k: int, share: float) -> Floats:
        """Draw until the error is on target, the work is spent, or the weights look hopeless."""
        rng, strength = np.random.default_rng([self._seed, k]), self.prior.strengths[k]
        most = max(FEWEST_DRAWS, int(share * self._work / sampler.work))
        log_weights = sampler.log_weights(FEWEST_DRAWS, rng, strength)
        while len(log_weights) < most:
            n, size = len(log_weights), effective_size(log_weights)
            precise = share * (1 / size - 1 / n) < self._target**2 and size >= min(100, 0.4 * n)
            if precise or log_weights.std() > 4:
                break
            log_weights = np.r_[log_weights, sampler.log_weights(min(n, most - n), rng, strength)]
        return log_weights
