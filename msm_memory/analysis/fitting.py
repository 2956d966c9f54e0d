"""Fitting one model: checked settings in, a MemoryModel out."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from msm_memory import __version__
from msm_memory.analysis.dataset import Dataset, check_order, prepare
from msm_memory.analysis.intervals import Interval
from msm_memory.analysis.model import MemoryModel, Source
from msm_memory.analysis.priors import Prior, declared_states, evidence_weights, memory_words
from msm_memory.analysis.trajectories import Trajectories, encode
from msm_memory.core.arrays import Floats
from msm_memory.core.chain import Dynamics
from msm_memory.core.evidence import Estimate, Evidence, mean_estimate
from msm_memory.core.posterior import Posterior
from msm_memory.core.words import Memory
from msm_memory.errors import InputError, warn, whole_number
from msm_memory.parallel import spread, working
from msm_memory.progress import track

MAX_SAMPLES = 10_000_000
MAX_TIMESCALES = 1000
MAX_RESULT_NUMBERS = 500_000_000
KEPT_FLOW_NUMBERS = 16_000_000
NOTABLE_ERROR = 0.1  # nats; a model records the route of a smaller error without a warning


@dataclass(frozen=True)
class Draws:
    """How many posterior draws to make, and from which seed."""

    n_samples: int
    n_timescales: int
    seed: int

    def __post_init__(self) -> None:
        whole_number("n_samples", self.n_samples, 0, MAX_SAMPLES)
        whole_number("n_timescales", self.n_timescales, 1, MAX_TIMESCALES)

    def check_size(self, n_states: int) -> None:
        if self.n_samples > (most := MAX_RESULT_NUMBERS // (n_states + self.n_timescales)):
            raise InputError(
                f"n_samples can be at most {most:,} on {n_states:,} states, not {self.n_samples:,}"
            )


class Fit:
    """One data set under one prior, to which models with any memory words are fitted."""

    def __init__(
        self, dtrajs: Any, lagtime: int, order: int, prior: Prior, n_states: int | None
    ) -> None:
        self.prior = prior
        runs: Trajectories = encode(dtrajs, declared_states(prior, order, n_states))
        self.provenance = {
            "version": __version__,
            "n_runs": len(runs.lengths),
            "n_frames": int(runs.lengths.sum()),
            **runs.origin,
        }
        self.order = check_order("order", order, len(runs.states))
        if prior is None and n_states is not None:  # the centred prior lives on the visited states
            runs = runs.on(runs.states[np.bincount(runs.digits, minlength=n_states + 1)[1:] > 0])
        self.data: Dataset = prepare(runs, lagtime, self.order, connected=prior is None)
        self._settings = {
            "lagtime": self.data.lagtime,
            "prior": "centred" if prior is None else repr(prior),
            "n_states": None if n_states is None else int(n_states),
        }

    def settings(self, draws: Draws) -> dict[str, Any]:
        sizes = {"n_samples": int(draws.n_samples), "n_timescales": int(draws.n_timescales)}
        return self._settings | sizes | {"random_state": draws.seed}

    @cached_property
    def offsets(self) -> list[Evidence]:
        data = self.data
        cheap = len(data.offsets[0].starts) == 1 and len(data.counts.words) <= 1000
        parts = data.some_offsets(1000) if cheap else data.some_offsets()
        return [
            Evidence(counts, evidence_weights(self.prior, counts), len(parts), seed=number)
            for number, counts in enumerate(parts)
        ]

    def evidence(self, memory: Memory) -> Estimate:
        return mean_estimate([part.estimate(memory) for part in track(self.offsets, "evidence")])

    def model(self, memory: Memory, draws: Draws) -> MemoryModel:
        data, evidence = self.data, self.evidence(memory)
        draws.check_size(len(data.states))
        model = MemoryModel(
            states=data.states,
            lagtime=data.lagtime,
            order=self.order,
            evidence=evidence,
            sampling=None,
            stationary_samples=np.empty((draws.n_samples, len(data.states))),
            timescale_samples=np.empty((draws.n_samples, draws.n_timescales)),
            warnings=[*data.notes, *evidence_notes(evidence, NOTABLE_ERROR)],
            settings=self.settings(draws) | {"order": self.order},
            provenance=self.provenance,
            _source=Source(data.counts, self.prior, memory, draws.seed),
        )
        if draws.n_samples:
            _draw(model, draws)
        return model


def log_evidence(
    dtrajs: Any,
    lagtime: int = 1,
    order: int = 2,
    memory: Iterable[Any] | None = None,
    prior: Prior = None,
    n_states: int | None = None,
) -> float:
    """Log probability of the trajectories under a reversible model, in nats.

    It is conditioned on the first ``order`` frames of each run, and at a lag above 1 it is the mean
    over the offsets. Compare it only between calls that differ in ``memory`` or ``prior``. The
    arguments are those of ``BayesianMemoryMSM``, whose model also records the route and error.
    """
    with working(1, progress=False):
        fit = Fit(dtrajs, lagtime, order, prior, n_states)
        estimate = fit.evidence(memory_words(memory, fit.data.states, fit.order))
    warn([*fit.data.notes, *evidence_notes(estimate, 0.0)])
    return estimate.value


def evidence_notes(estimate: Estimate, from_error: float) -> list[str]:
    notes = []
    if estimate.route == "approximate" and estimate.error >= from_error:
        notes.append(
            "The evidence is approximate (a saddle point): importance weights for these runs "
            f"degenerate or cost too much. It may be off by roughly {estimate.error:.2g} nats."
        )
    if not estimate.converged:
        notes.append("The solver for the evidence did not converge; do not rely on it.")
    return notes


def _summarise(
    shared: tuple[Posterior, Dynamics, int, int], number: int
) -> tuple[Floats, Floats, Floats, int]:
    posterior, dynamics, k, room = shared
    flows, failures = posterior.batch(number)
    kept = flows[: max(0, room - posterior.draws_before(number))].copy()
    return dynamics.stationary(flows), dynamics.timescales(flows, k), kept, failures


def _slowest_two_overlap(model: MemoryModel) -> bool:
    """Whether two processes that outlast the lag are closer than the data resolve."""
    two = Interval(model.timescale_samples[:, :2])
    return len(two.low) == 2 and two.median[1] > model.lagtime and two.low[0] < two.high[1]


def _draw(model: MemoryModel, draws: Draws) -> None:
    posterior = Posterior(model._source.setting, draws.n_samples, draws.seed)
    dynamics = Dynamics(posterior.problem.graph)
    room = KEPT_FLOW_NUMBERS // dynamics.graph.n_edges
    shared = posterior, dynamics, draws.n_timescales, room
    batches = spread(_summarise, shared, posterior.batches, "posterior draws", posterior.heavy)
    stationary, timescales, flows, failures = zip(*batches, strict=True)
    model.stationary_samples = np.concatenate(stationary)
    model.timescale_samples = model.lagtime * np.concatenate(timescales)
    model._draws = dynamics, np.concatenate(flows)
    sampling = model.sampling = posterior.sampling
    if sampling.route == "approximate":
        model.warnings.append(
            f"The posterior draws are approximate, as {sampling.reason}. They are right for large "
            "counts, and can be too narrow where processes or contexts are rarely seen."
        )
    elif sampling.effective_samples < draws.n_samples / 2:
        model.warnings.append(
            f"The {draws.n_samples:,} posterior draws are worth only "
            f"{sampling.effective_samples:,.0f} independent ones; ask for more."
        )
    if _slowest_two_overlap(model):
        model.warnings.append(
            "The intervals of the two slowest timescales overlap. Each draw is sorted, so if they "
            "are nearly equal, the first comes out too slow and the second too fast."
        )
    existing = min(draws.n_timescales, int(dynamics.graph.is_context.sum()) - 1)
    if unsolved := int(np.isnan(model.timescale_samples[:, :existing]).any(axis=1).sum()):
        model.warnings.append(
            f"The eigenvalues of {unsolved:,} draws did not converge, and are NaN."
        )
    if sum(failures):
        model.warnings.append(f"The solver did not converge for {sum(failures):,} draws.")
