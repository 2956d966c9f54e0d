"""The main job: compare first-, variable- and higher-order models, and give a verdict."""

import inspect
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from msm_memory.analysis.kinetics.summary import LongLagValues
from msm_memory.analysis.memory.rules import PendingVerdict
from msm_memory.api.single_model import (
    TOO_FAST,
    build_model,
    deferred_limit,
    fit_settings,
    posterior_draws,
    provenance_of,
    visits_of,
)
from msm_memory.counting.encoding import encode
from msm_memory.counting.labels import ORDER_NAMES
from msm_memory.counting.lagged import check_order
from msm_memory.counting.words import MemoryWords
from msm_memory.models.draws import DrawPlan, supported_order
from msm_memory.models.engine.evidence.selection import WordSelection
from msm_memory.models.fitting import ModelFitter
from msm_memory.models.priors import Prior, declared_states
from msm_memory.results.memory_test import MemoryTestResult
from msm_memory.results.model import MemoryModel
from msm_memory.support.constants import MAX_ORDER, TOLERANCE
from msm_memory.support.errors import positive_number, warn, whole_number
from msm_memory.support.lazy import known_so_far, later
from msm_memory.support.notes import Note
from msm_memory.support.parallel import Deferred, Workers, is_cluster, working
from msm_memory.support.seeds import Seed, seed_from
from msm_memory.support.units import Clock, picoseconds


def analyze(
    dtrajs: Any,
    lagtime: int = 1,
    *,
    n_jobs: Workers = None,
    progress: bool = False,
    **settings: Any,
) -> MemoryTestResult:
    """Test discrete trajectories for memory: ``MemoryTest`` as a function.

    It starts a second sooner, as it imports neither deeptime nor scikit-learn.

    Parameters
    ----------
    dtrajs : array_like or list of array_like
        One run of states, or several. States are whole numbers or names, and -1 is unassigned.
    lagtime : int, default 1
        Frames in one step.
    n_jobs : int, Dask client or None, default None
        Workers for the draws. None follows joblib's ``parallel_config``, or else large models use
        a thread on each core. The result does not depend on it.
    progress : bool, default False
        Whether long work shows progress bars.
    **settings
        The other parameters of ``MemoryTest``.

    Returns
    -------
    MemoryTestResult

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> basin = np.cumsum(rng.random(50_000) < 0.01) % 2  # relaxes in 49.5 frames
    >>> dtraj = basin ^ (rng.random(50_000) < 0.01)  # 1% of frames are in the wrong state
    >>> print(analyze(dtraj, n_samples=0).verdict)
    memory
    """
    check_keywords("analyze", settings)
    with working(n_jobs, progress):
        # A cluster may be gone by the time that draws are read.
        result = run_test(dtrajs, None, not is_cluster(n_jobs), lagtime=lagtime, **settings)
    warn(result.notes_so_far if result.outcome.is_done else result.notes)
    return result


def check_keywords(function: str, keywords: Iterable[str]) -> None:
    """Refuse what is no setting of the test, in the name of the function that the user called."""
    parameters = inspect.signature(run_test).parameters.values()
    known = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY and p.name != "lagtime"]
    for keyword in keywords:
        if keyword not in known:
            raise TypeError(
                f"{function}() got an unexpected keyword argument {keyword!r}; its settings are "
                f"{', '.join(known)}"
            )


def run_test(
    dtrajs: Any,
    long_lag: LongLagValues | None = None,
    may_put_off: bool = True,
    work: float = ModelFitter.work,
    /,
    *,
    lagtime: int = 1,
    max_order: int = 2,
    prior: Prior = None,
    n_states: int | None = None,
    n_samples: int | None = 1000,
    n_timescales: int = 3,
    tolerance: float = TOLERANCE,
    calibrate_bayes_factor: bool = False,
    dt: float | str | None = None,
    random_state: Seed = None,
) -> MemoryTestResult:
    """``MemoryTest`` describes the keywords. A scan passes its ``long_lag``. Issues no warnings."""
    tolerance, step = positive_number("tolerance", tolerance), picoseconds("dt", dt)
    whole_number("max_order", max_order, 2, MAX_ORDER)
    runs = encode(dtrajs, declared_states(prior, max_order, n_states)).counted_once()
    n, in_scan = len(runs.states), long_lag is not None
    draws = DrawPlan.of_a_test(n_samples, n_timescales, seed_from(random_state), n, in_scan)
    max_order, skipped = supported_order(runs, lagtime, max_order)
    check_order("max_order", max_order, n)
    draws.check_size(n)
    fit = ModelFitter.from_runs(runs, lagtime, max_order, prior, n_states)
    fit.work = work
    data, alphabet = fit.data, fit.data.counts.alphabet
    orders = {ORDER_NAMES[k - 1]: MemoryWords(alphabet, k) for k in range(1, fit.order + 1)}
    posterior = posterior_draws(fit, MemoryWords(alphabet, fit.order), draws)
    errors = [fit.evidence(memory).error for memory in orders.values()]
    selection = WordSelection(fit.offsets)
    memories = {"first": orders["first"], "variable": selection.best()} | orders
    settings, provenance = fit_settings(fit, draws, n_states), provenance_of(runs)
    if step:
        provenance["dt"] = step  # so that the models print in the same units
    step = step or runs.origin.get("dt")
    values = long_lag or LongLagValues(runs, draws.n_timescales, step)
    limit, visits = deferred_limit(values, fit), visits_of(fit, draws)
    populations = Deferred(lambda: values.populations)
    fitted = {
        memory: build_model(
            fit,
            memory,
            posterior,
            settings,
            provenance,
            limit,
            visits,
            values,
            tolerance,
            may_put_off,
        )
        for memory in dict.fromkeys(memories.values())
    }
    models = {name: fitted[memory] for name, memory in memories.items()}

    factors = selection.log_bayes_factors()
    factor, error = float(factors.mean()), errors[0] + max(errors[1:])
    probabilities = selection.state_probabilities()
    pending = PendingVerdict(
        fit=fit,
        limit=limit,
        log_bayes_factor=factor,
        error=error,
        best_set=memories["variable"].holds(alphabet.single(np.arange(alphabet.size))),
        probabilities=probabilities,
        tolerance=tolerance,
        always_calibrate=bool(calibrate_bayes_factor),
        seed=draws.seed,
        clock=Clock(step),
    )
    outcome = Deferred(pending.judge)
    definitions = [models[name].ensemble.definition for name in ("first", "second")]
    ratios = Deferred(lambda: pending.timescale_ratios(outcome.get(), definitions))
    if draws.n_samples:
        outcome.get()
        populations.get()
    settings = settings | {
        "max_order": fit.order,
        "tolerance": tolerance,
        "calibrate_bayes_factor": bool(calibrate_bayes_factor),
    }
    return MemoryTestResult(
        states=data.states,
        lagtime=data.lagtime,
        dt=step,
        models=models,
        log_bayes_factor=factor,
        log_bayes_factor_error=error,
        log_bayes_factor_spread=float(factors.std()),
        state_log_bayes_factors=selection.state_log_bayes_factors(memories["variable"]),
        state_memory_probabilities=probabilities,
        n_transitions=data.counts.total,
        settings=settings,
        provenance=provenance,
        notes=_lazy_notes([*data.notes, *skipped], models),
        outcome=outcome,
        ratios=ratios,
        populations=populations,
    )


def _lazy_notes(shared: list[Note], models: dict[str, MemoryModel]) -> list[Note]:
    """Reading all the warnings draws the models that were put off."""
    known = {name: known_so_far(model, "notes") for name, model in models.items()}
    return later(
        lambda: _merge_notes(shared, {name: model.notes for name, model in models.items()}),
        _merge_notes(shared, known),
    )


def _merge_notes(shared: list[Note], by_model: dict[str, list[Note]]) -> list[Note]:
    """Each model's own warnings once, with the names of the models that they apply to."""
    merged: dict[str, Note] = {}
    for name, notes in by_model.items():
        for note in notes:
            # The result says beside the timescales that they are too fast.
            if note not in shared and note.code != TOO_FAST.code:
                earlier = merged.get(str(note), note)
                merged[str(note)] = replace(earlier, models=(*earlier.models, name))
    return [*shared, *merged.values()]
