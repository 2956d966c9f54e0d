"""A fitted model: its evidence, its point estimate and its posterior."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from msm_memory.analysis.chain import ReversibleChain
from msm_memory.analysis.dataset import count_offsets, name_states
from msm_memory.analysis.intervals import Interval
from msm_memory.analysis.printed import Printed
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
from msm_memory.errors import InputError, warn, whole_number
from msm_memory.seeds import Seed, seed_from

REDRAWN = (
    "This model's chains were too large to keep, and this version or machine draws them "
    "differently. They are from the same posterior, but do not match the stored samples row by row."
)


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
        return Dynamics(problem.graph), problem.best_chain.log_flow


def join_deeptime() -> None:
    """Make deeptime treat models as Bayesian ones. Inheriting would slow every start by seconds."""
    from deeptime.base import BayesianModel

    BayesianModel.register(MemoryModel)


@dataclass(eq=False, repr=False)
class MemoryModel(Printed):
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
    settings, provenance : as in ``MemoryTestResult``.
    """

    states: np.ndarray
    lagtime: int
    order: int
    evidence: Estimate
    sampling: Sampling | None
    stationary_samples: Floats
    timescale_samples: Floats
    warnings: list[str]
    settings: dict[str, Any]
    provenance: dict[str, Any]
    _source: Source
    # Log flows of the first draws, as many as fit. The rest are made again when they are needed.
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
        warn(runs.notes)
        if short := np.count_nonzero(runs.lengths <= self.order * self.lagtime):
            warn([f"{short:,} runs are too short to have a step to score."])
        if not offsets or not len(self.stationary_samples):
            return np.zeros(len(self.stationary_samples))
        counts, routes, parts = average(offsets), None, []
        for dynamics, flows in self._batches():
            routes = routes or dynamics.graph.routes(counts.words)
            parts.append(dynamics.log_steps(flows, routes) @ counts.counts)
        return np.concatenate(parts)

    def mean_first_passage_time(self, source: Any, target: Any) -> Interval:
        """Posterior of ``ReversibleChain.mean_first_passage_time``, in frames."""
        return self._posterior(lambda chain: chain.mean_first_passage_time(source, target))

    def dwell_time_distribution(self, states: Any, n_steps: int) -> Interval:
        """Posterior of ``ReversibleChain.dwell_time_distribution``."""
        return self._posterior(lambda chain: chain.dwell_time_distribution(states, n_steps))

    def propagate(self, populations: Any, n_steps: int) -> Interval:
        """Posterior of ``ReversibleChain.propagate``."""
        return self._posterior(lambda chain: chain.propagate(populations, n_steps))

    def simulate(
        self,
        n_steps: int,
        n_runs: int = 1,
        start: Sequence[Any] | None = None,
        random_state: Seed = None,
    ) -> list[np.ndarray]:
        """Runs of ``ReversibleChain.simulate``, each from a posterior draw picked at random."""
        rng = np.random.default_rng(seed_from(random_state))
        picks = rng.integers(self._require_draws(), size=whole_number("n_runs", n_runs, 1))
        wanted = set(picks.tolist())
        chains = {k: chain for k, chain in enumerate(self._chains()) if k in wanted}
        return [chains[k].simulate(n_steps, start, rng) for k in picks]

    def to_deeptime(self) -> tuple[Any, np.ndarray]:
        """``ReversibleChain.to_deeptime`` of the point estimate."""
        return self.point_estimate.to_deeptime()

    # The next five are what deeptime asks of a Bayesian model.

    @property
    def prior(self) -> ReversibleChain:
        """deeptime's name for the point estimate."""
        return self.point_estimate

    def timescales(self, k: int | None = None) -> tuple[Floats, Floats]:
        """The k slowest timescales of the point estimate, and of each draw, in frames."""
        stored = self.timescale_samples
        k = stored.shape[1] if k is None else whole_number("k", k, 1)
        if k > stored.shape[1]:
            stored = np.array([chain.timescales(k) for chain in self._chains()]).reshape(-1, k)
        return self.point_estimate.timescales(k), stored[:, :k]

    def gather_stats(self, quantity: str, *args: Any, **kwargs: Any) -> Any:
        """deeptime's statistics of an attribute or method of the draws."""
        from deeptime.base import BayesianModel

        self._require_draws()
        return BayesianModel.gather_stats(self, quantity, *args, **kwargs)

    def evaluate_samples(self, quantity: str, *args: Any, **kwargs: Any) -> Any:
        """An attribute or method of each draw."""
        from deeptime.base import BayesianModel

        return BayesianModel.evaluate_samples(self, quantity, *args, **kwargs)

    def ck_observable(self, sets: Sequence[Any] | None = None) -> Callable[..., Floats]:
        """For deeptime's ``ck_test``: probabilities between sets of states, or single ones."""
        sets = self.states.tolist() if sets is None else sets

        def observable(model: Any, mlag: float = 1) -> Floats:
            if model is None or mlag == 0:
                return np.eye(len(sets))
            if abs(mlag - round(mlag)) > 1e-9:
                raise InputError("each model's lagtime must be a multiple of the tested model's")
            chain = getattr(model, "point_estimate", model)
            member = chain._membership(sets)
            ends = member[chain._context_states]
            starts = np.array([chain._equilibrium_in(column > 0) for column in ends.T])
            return np.asarray(starts @ chain._expectations(member, [round(mlag)])[0])

        return observable

    def _require_draws(self) -> int:
        if self.sampling is None:
            raise InputError(
                "this needs posterior draws; fit with n_samples above 0, or use point_estimate"
            )
        return len(self.stationary_samples)

    def _posterior(self, quantity: Callable[[ReversibleChain], Any]) -> Interval:
        self._require_draws()
        return Interval(np.array([quantity(chain) for chain in self._chains()]))

    def _some_chains(self, most: int) -> Iterator[ReversibleChain]:
        """Enough draws for a figure, fewer of a large model; without draws, the point estimate."""
        if self._draws is None or len(self._draws[1]) == 0:
            return iter([self.point_estimate])
        dynamics, flows = self._draws
        flows = flows[: min(most, max(10, 2_000_000 // flows.shape[1]))]
        return (ReversibleChain(dynamics, flow, self.states, self.lagtime) for flow in flows)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        join_deeptime()

    def _batches(self) -> Iterator[tuple[Dynamics, Floats]]:
        if self._draws is not None and len(self._draws[1]) == len(self.stationary_samples):
            dynamics, flows = self._draws
            size = max(1, 10**6 // flows.shape[1])
            yield from ((dynamics, flows[k : k + size]) for k in range(0, len(flows), size))
        elif n := len(self.stationary_samples):
            posterior = Posterior(self._source.setting, n, self._source.seed)
            dynamics = Dynamics(posterior.problem.graph)
            for number in posterior.batches:
                flows = posterior.batch(number)[0]
                if number == posterior.batches[0] and not np.allclose(
                    dynamics.stationary(flows[0]), self.stationary_samples[0], rtol=1e-3
                ):
                    warn([REDRAWN])
                yield dynamics, flows

    def _chains(self) -> Iterator[ReversibleChain]:
        for dynamics, flows in self._batches():
            yield from (ReversibleChain(dynamics, f, self.states, self.lagtime) for f in flows)

    def _page(self) -> Any:
        from msm_memory.output.page import model_page

        return model_page(self)
