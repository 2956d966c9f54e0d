"""Fitting one model: its evidence and its posterior."""

from collections.abc import Iterable
from typing import Any

from msm_memory.counting.encoding import EncodedRuns
from msm_memory.counting.words import MemoryWords
from msm_memory.models.draws import DrawPlan, draw
from msm_memory.models.ensemble import Ensemble, ModelDefinition
from msm_memory.models.fitting import ModelFitter, evidence_notes
from msm_memory.models.priors import Prior, memory_words
from msm_memory.policy.levels import NOTABLE_ERROR
from msm_memory.results.model import MemoryModel
from msm_memory.support.errors import warn
from msm_memory.support.parallel import working
from msm_memory.support.version import __version__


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
        fit = ModelFitter.from_runs(dtrajs, lagtime, order, prior, n_states)
        estimate = fit.evidence(memory_words(memory, fit.data.states, fit.order))
    warn([*fit.data.notes, *evidence_notes(estimate, 0.0)])
    return estimate.value


def fit_model(
    fit: ModelFitter,
    memory: MemoryWords,
    draws: DrawPlan,
    settings: dict[str, Any],
    provenance: dict[str, Any],
) -> MemoryModel:
    data, evidence = fit.data, fit.evidence(memory)
    draws.check_size(len(data.states))
    definition = ModelDefinition(data.counts, fit.prior, memory, draws.seed)
    drawn = draw(definition, draws)
    return MemoryModel(
        states=data.states,
        lagtime=data.lagtime,
        order=fit.order,
        evidence=evidence,
        sampling=drawn.sampling,
        stationary_samples=drawn.stationary,
        timescale_samples=data.lagtime * drawn.timescales,
        warnings=[*data.notes, *evidence_notes(evidence, NOTABLE_ERROR), *drawn.notes],
        settings=settings | {"order": fit.order},
        provenance=provenance,
        ensemble=Ensemble(definition, data.states, data.lagtime, drawn.stationary, drawn.kept),
    )


def fit_settings(fit: ModelFitter, draws: DrawPlan, n_states: int | None) -> dict[str, Any]:
    """The settings as a result records them."""
    return {
        "lagtime": fit.data.lagtime,
        "prior": "centred" if fit.prior is None else repr(fit.prior),
        "n_states": None if n_states is None else int(n_states),
        "n_samples": int(draws.n_samples),
        "n_timescales": int(draws.n_timescales),
        "random_state": draws.seed,
    }


def provenance_of(runs: EncodedRuns) -> dict[str, Any]:
    sizes = {"n_runs": len(runs.lengths), "n_frames": int(runs.lengths.sum())}
    return {"version": __version__} | sizes | runs.origin
