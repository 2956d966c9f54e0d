"""From trajectories and a prior to the evidences of models."""

from functools import cached_property
from typing import Any

import numpy as np

from msm_memory.counting.counts import Counts, mean_counts
from msm_memory.counting.encoding import EncodedRuns, encode
from msm_memory.counting.lagged import (
    MAX_OFFSETS,
    LaggedCounts,
    check_order,
    count_offsets,
    prepare,
)
from msm_memory.counting.words import MemoryWords
from msm_memory.models.engine.evidence.marginal import (
    EVIDENCE_WORK,
    EvidenceEstimate,
    MarginalLikelihood,
    mean_estimate,
)
from msm_memory.models.priors import Prior, declared_states, evidence_weights
from msm_memory.support.notes import Note
from msm_memory.support.parallel import on_threads

# In nats. A smaller error moves a Bayes factor by under 10%, and is recorded without a warning.
NOTABLE_ERROR = 0.1
# The evidence of one run with up to CHEAP_WORDS distinct words is a quick closed form, so it is
# averaged over more offsets of the lag than the usual MAX_OFFSETS.
MAX_CHEAP_OFFSETS, CHEAP_WORDS = 100, 1000
# The distinct words that the offsets of an evidence may have together: a budget of about a second.
# Each offset gives a valid Bayes factor by itself, and three still show their spread.
OFFSET_WORDS, FEWEST_OFFSETS = 60_000, 3

THREADS_ABOVE_WORDS = 5000  # below that, threads mostly wait for the interpreter

APPROXIMATE_EVIDENCE = Note(
    "approximate_evidence",
    "The evidence is approximate (a saddle point): importance weights for these runs degenerate or "
    "cost too much. It may be off by roughly {error:.2g} nats.",
    "The log evidence is approximate, and may be off by roughly {error:.2g}.",
)
UNCONVERGED_EVIDENCE = Note(
    "unconverged_evidence", "The solver for the evidence did not converge; do not rely on it."
)


class ModelFitter:
    """One data set under one prior, for which it finds the evidence of any memory words.

    ``work`` is the budget for importance weights, and may be set before the first evidence. With 0,
    several runs get the saddle point, which uses no random numbers and compiles much sooner.
    """

    work = EVIDENCE_WORK

    def __init__(self, data: LaggedCounts, prior: Prior, runs: EncodedRuns | None) -> None:
        self._runs = runs
        self.data, self.prior, self.order = data, prior, data.offsets[0].order

    @classmethod
    def from_runs(
        cls, dtrajs: Any, lagtime: int, order: int, prior: Prior = None, n_states: int | None = None
    ) -> "ModelFitter":
        runs = encode(dtrajs, declared_states(prior, order, n_states))
        order = check_order("order", order, len(runs.states))
        if prior is None and n_states is not None:  # the centred prior lives on the visited states
            runs = runs.on(runs.states[np.bincount(runs.digits, minlength=n_states + 1)[1:] > 0])
        return cls(prepare(runs, lagtime, order, connected=prior is None), prior, runs)

    @property
    def runs(self) -> EncodedRuns:
        assert self._runs is not None, "only an old pickle's verdict is made from counts alone"
        return self._runs

    def fitted_runs(self) -> EncodedRuns:
        """The runs on the states that were kept."""
        return self.runs.on(self.data.states)

    @cached_property
    def transitions(self) -> Counts:
        """All sliding-window counts at the lag, even of runs too short for the higher orders."""
        if self.order == 1:
            return self.data.counts
        return mean_counts(count_offsets(self.fitted_runs(), self.data.lagtime, 1))

    @cached_property
    def offsets(self) -> list[MarginalLikelihood]:
        parts = self.data.some_offsets(self._affordable_offsets())

        def likelihood(k: int) -> MarginalLikelihood:
            prior = evidence_weights(self.prior, parts[k])
            return MarginalLikelihood(parts[k], prior, len(parts), self.work, seed=k)

        return on_threads(likelihood, range(len(parts)), "first-order fits", self._is_heavy)

    def _affordable_offsets(self) -> int:
        example = self.data.offsets[0]
        if len(example.starts) == 1 and len(self.data.counts.words) <= CHEAP_WORDS:
            return MAX_CHEAP_OFFSETS
        return int(np.clip(OFFSET_WORDS // len(example.words), FEWEST_OFFSETS, MAX_OFFSETS))

    @property
    def _is_heavy(self) -> bool:
        return len(self.data.offsets[0].words) > THREADS_ABOVE_WORDS

    def evidence(self, memory: MemoryWords) -> EvidenceEstimate:
        parts = on_threads(
            lambda part: part.estimate(memory), self.offsets, "evidence", self._is_heavy
        )
        return mean_estimate(parts)


def evidence_notes(estimate: EvidenceEstimate, from_error: float) -> list[Note]:
    notes = []
    if estimate.route == "approximate" and estimate.error >= from_error:
        notes.append(APPROXIMATE_EVIDENCE.of(error=estimate.error))
    if not estimate.converged:
        notes.append(UNCONVERGED_EVIDENCE)
    return notes
