"""The main job: compare first-, variable- and higher-order models, and give a verdict."""

from typing import Any

from msm_memory.counting.encoding import encode
from msm_memory.counting.lagged import check_order
from msm_memory.counting.words import MemoryWords
from msm_memory.engine.evidence.selection import WordSelection
from msm_memory.models.draws import DrawPlan
from msm_memory.models.fitting import ModelFitter
from msm_memory.models.priors import Prior, declared_states
from msm_memory.policy.levels import SURE
from msm_memory.policy.limits import MAX_ORDER
from msm_memory.results.memory_test import MemoryTestResult
from msm_memory.results.model import MemoryModel
from msm_memory.support.errors import positive_number, warn, whole_number
from msm_memory.support.parallel import Workers, for_later, working
from msm_memory.support.seeds import Seed, seed_from
from msm_memory.support.units import picoseconds
from msm_memory.verdict.rules import Judgement, PendingVerdict
from msm_memory.workflows.single_model import fit_model, fit_settings, provenance_of

ORDER_NAMES = [
    "first",
    "second",
    "third",
    "fourth",
    "fifth",
    "sixth",
    "seventh",
    "eighth",
    "ninth",
    "tenth",
]


def analyze(
    dtrajs: Any,
    lagtime: int = 1,
    *,
    n_jobs: Workers = None,
    progress: bool = False,
    **settings: Any,
) -> MemoryTestResult:
    """``MemoryTest(lagtime, **settings).fit_fetch(dtrajs)``, without importing deeptime."""
    with working(n_jobs, progress):
        result = run_test(dtrajs, lagtime=lagtime, **settings)
    warn(result.warnings if isinstance(result.outcome, Judgement) else result.notes)
    return result


def run_test(
    dtrajs: Any,
    *,
    lagtime: int = 1,
    max_order: int = 2,
    prior: Prior = None,
    n_states: int | None = None,
    n_samples: int = 1000,
    n_timescales: int = 3,
    tolerance: float = 0.1,
    calibrate_bayes_factor: bool = False,
    dt: float | str | None = None,
    random_state: Seed = None,
) -> MemoryTestResult:
    """``MemoryTest`` describes the arguments. Issues no warnings itself."""
    draws = DrawPlan(n_samples, n_timescales, seed_from(random_state))
    tolerance, step = positive_number("tolerance", tolerance), picoseconds("dt", dt)
    whole_number("max_order", max_order, 2, MAX_ORDER)
    runs = encode(dtrajs, declared_states(prior, max_order, n_states))
    check_order("max_order", max_order, len(runs.states))
    draws.check_size(len(runs.states))
    fit = ModelFitter.from_runs(runs, lagtime, max_order, prior, n_states)
    data, alphabet = fit.data, fit.data.counts.alphabet
    orders = {ORDER_NAMES[k - 1]: MemoryWords(alphabet, k) for k in range(1, fit.order + 1)}
    errors = [fit.evidence(memory).error for memory in orders.values()]
    selection = WordSelection(fit.offsets)
    memories = {"first": orders["first"], "variable": selection.best()} | orders
    settings, provenance = fit_settings(fit, draws, n_states), provenance_of(runs)
    fitted = {
        memory: fit_model(fit, memory, draws, settings, provenance)
        for memory in dict.fromkeys(memories.values())
    }
    models = {name: fitted[memory] for name, memory in memories.items()}

    factors = selection.log_bayes_factors()
    factor, error = float(factors.mean()), errors[0] + max(errors[1:])
    probabilities = selection.state_probabilities()
    sure = data.states[probabilities >= SURE].tolist()
    pending = PendingVerdict(
        fit, factor, error, sure, tolerance, bool(calibrate_bayes_factor), draws.seed
    )
    settings = settings | {
        "max_order": fit.order,
        "tolerance": tolerance,
        "calibrate_bayes_factor": bool(calibrate_bayes_factor),
    }
    return MemoryTestResult(
        states=data.states,
        lagtime=data.lagtime,
        dt=step or runs.origin.get("dt"),
        models=models,
        log_bayes_factor=factor,
        log_bayes_factor_error=error,
        log_bayes_factor_spread=float(factors.std()),
        state_log_bayes_factors=selection.state_log_bayes_factors(memories["variable"]),
        state_memory_probabilities=probabilities,
        n_transitions=data.counts.total,
        settings=settings,
        provenance=provenance,
        notes=_merge_notes(list(data.notes), models),
        outcome=pending.judge() if n_samples else for_later(pending.judge),
    )


def _merge_notes(shared: list[str], models: dict[str, MemoryModel]) -> list[str]:
    """Each model's own warnings once, with the names of the models that they apply to."""
    names: dict[str, list[str]] = {}
    for name, model in models.items():
        for note in model.warnings:
            if note not in shared:
                names.setdefault(note, []).append(name)
    return shared + [
        f"{', '.join(which).capitalize()} order: {note}" for note, which in names.items()
    ]
