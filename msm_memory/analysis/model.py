"""A fitted model: its evidence, its point estimate and its posterior."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from msm_memory.analysis.chain import ReversibleChain
from msm_memory.analysis.dataset import count_offsets, name_states
from msm_memory.analysis.priors import Prior, evidence_weights
from msm_memory.analysis.trajectories import encode
from msm_memory.core.arrays import Floats
from msm_memory.core.centre import first_order_fit, weak_prior
from msm_memory.core.chain import Dynamics
from msm_memory.core.counts import Counts, average
from msm_memory.core.evidence import Estimate
from msm_memory.core.posterior import Posterior, Sampling
from msm_memory.core.problem import Setting
from msm_memory.core.words import Memory
from msm_memory.errors import InputError, warn


@dataclass(frozen=True, eq=False)
class Source:
    """All that a model's point estimate and draws are made from."""

    counts: Counts
    prior: Prior
    memory: Memory
    seed: int

    @cached_property
    def setting(self) -> Setting:
        if self.prior is not None:
            return Setting(self.counts, evidence_weights(self.prior, self.counts), self.memory)
        # No other model is compared here, so every step with a known context can be used.
        counts = self.counts.lower(self.memory.order)
        return Setting(counts, weak_prior(counts), self.memory)

    def point_estimate(self) -> tuple[Dynamics, Floats]:
        problem = self.setting.problem
        if self.prior is None and self.memory.order == 1:
            return Dynamics(problem.graph), np.log(first_order_fit(self.setting.counts).flow)
        return Dynamics(problem.graph), problem.best_chain(problem.crossings).log_flow


@dataclass(eq=False, repr=False)
class MemoryModel:
    """A reversible Markov model with memory, as returned by ``fetch_model``.

    Attributes
    ----------
    states : the user's labels, sorted.
    lagtime : in frames.
    order : the evidence and likelihoods condition on this many first frames of each run.
    evidence : the log evidence with its route, error and spread over offsets.
    sampling : the route and effective sample size of the draws, or None without draws.
    stationary_samples : shape (n_samples, n_states), equally weighted.
    timescale_samples : shape (n_samples, n_timescales), in frames, slowest first; NaN where the
        model has no further timescale.
    warnings : what was dropped or is doubtful.
    """

    states: np.ndarray
    lagtime: int
    order: int
    evidence: Estimate
    sampling: Sampling | None
    stationary_samples: Floats
    timescale_samples: Floats
    warnings: list[str]
    _source: Source
    # Log flows of the draws, unless they are too large to keep and are made again when needed.
    _draws: tuple[Dynamics, Floats] | None = field(default=None)

    @property
    def log_evidence(self) -> float:
        """In nats. At a lag above 1, the mean over its offsets."""
        return self.evidence.value

    @property
    def memory(self) -> list[Any] | None:
        """The states and words with memory, or None if all have it, as in the estimator."""
        memory = self._source.memory
        if memory.full_order == self.order > 1:
            return None
        n = len(self.states)
        words = [word for k in range(1, memory.full_order) for word in np.ndindex((n,) * k)]
        words += map(memory.alphabet.decode, memory.extra)
        labels = [tuple(self.states[list(word)].tolist()) for word in words]
        return [word[0] if len(word) == 1 else word for word in labels]

    @cached_property
    def point_estimate(self) -> ReversibleChain:
        """The chain of highest likelihood; with memory, the prior supplies what was never seen."""
        return ReversibleChain(*self._source.point_estimate(), self.states, self.lagtime)

    @property
    def samples(self) -> list[ReversibleChain]:
        """The posterior draws, in the order of ``stationary_samples``."""
        return list(self._chains())

    def log_likelihood_samples(self, dtrajs: Any) -> Floats:
        """Log likelihood of trajectories under each draw, given the first ``order`` frames of each.

        At a lag above 1 it is the mean over offsets. A transition that the model rules out gives
        -inf, and a state that it lacks is an error.
        """
        runs = encode(dtrajs)
        known = set(self.states.tolist())
        if unknown := [label for label in runs.states.tolist() if label not in known]:
            raise InputError(
                f"the model lacks {name_states(unknown)}, unseen in the fit or dropped from it; "
                "mark such frames -1, or use the estimator's score"
            )
        offsets = count_offsets(runs.on(self.states), self.lagtime, self.order)
        short = np.count_nonzero(runs.lengths <= self.order * self.lagtime)
        warn(
            [*runs.notes, *[f"{short:,} runs are too short to have a step to score."] * (short > 0)]
        )
        if not offsets or not len(self.stationary_samples):
            return np.zeros(len(self.stationary_samples))
        counts, routes, parts = average(offsets), None, []
        for dynamics, flows in self._batches():
            routes = routes or dynamics.graph.routes(counts.words)
            parts.append(dynamics.log_steps(flows, routes) @ counts.counts)
        return np.concatenate(parts)

    def _batches(self) -> Iterator[tuple[Dynamics, Floats]]:
        if self._draws is not None:
            dynamics, flows = self._draws
            size = max(1, 10**6 // flows.shape[1])
            yield from ((dynamics, flows[k : k + size]) for k in range(0, len(flows), size))
        elif n := len(self.stationary_samples):
            posterior = Posterior(self._source.setting, n, self._source.seed)
            dynamics = Dynamics(posterior.problem.graph)
            yield from ((dynamics, posterior.batch(number)[0]) for number in posterior.batches)

    def _chains(self) -> Iterator[ReversibleChain]:
        for dynamics, flows in self._batches():
            yield from (ReversibleChain(dynamics, f, self.states, self.lagtime) for f in flows)

    def __repr__(self) -> str:
        from msm_memory.output.text import describe_model

        return describe_model(self)
