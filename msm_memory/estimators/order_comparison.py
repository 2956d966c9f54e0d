"""The main job: compare first-, variable- and higher-order models, and give a verdict."""

from typing import Any, Self

from msm_memory.counting.encoding import encode
from msm_memory.counting.lagged import check_order
from msm_memory.counting.words import MemoryWords
from msm_memory.engine.evidence.selection import WordSelection
from msm_memory.estimators.base import PluginEstimator
from msm_memory.estimators.single_model import fit_model, fit_settings, provenance_of
from msm_memory.models.draws import DrawPlan
from msm_memory.models.fitting import ModelFitter
from msm_memory.models.priors import Prior, declared_states
from msm_memory.models.scoring import held_out_log_likelihood, training_size
from msm_memory.policy.levels import SURE
from msm_memory.policy.limits import MAX_ORDER
from msm_memory.results.memory_test import MemoryTestResult
from msm_memory.results.model import MemoryModel
from msm_memory.support.errors import positive_number, warn, whole_number
from msm_memory.support.exports import public
from msm_memory.support.parallel import Workers, for_later, working
from msm_memory.support.seeds import Seed, seed_from
from msm_memory.support.units import picoseconds
from msm_memory.verdict.rules import Judgement, PendingVerdict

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


@public
class MemoryTest(PluginEstimator[MemoryTestResult]):
    """Test discrete trajectories for memory, and fit the models with and without it.

    Parameters
    ----------
    lagtime : frames in one step.
    max_order : the highest order to compare, at least 2.
    n_samples : posterior draws of each model. With 0 there are none, and the verdict, which needs
        simulated copies of the data, is computed when it is first read.
    random_state : a seed or a generator, for the draws and the copies.
    tolerance : "markovian" bounds the effect of memory on the slow timescales to this fraction.
    calibrate_bayes_factor : compute ``bayes_factor_p_value`` even if the verdict does not need it.
    dt : the time between frames, as "2ps" or in picoseconds, for the units of reports. By
        default it is what ``read_trajectories`` found.
    prior, n_states, n_timescales, n_jobs, progress : as in ``BayesianMemoryMSM``.
    """

    def __init__(
        self,
        lagtime: int = 1,
        max_order: int = 2,
        n_samples: int = 1000,
        random_state: Seed = None,
        *,
        prior: Prior = None,
        n_states: int | None = None,
        n_timescales: int = 3,
        tolerance: float = 0.1,
        calibrate_bayes_factor: bool = False,
        dt: float | str | None = None,
        n_jobs: Workers = None,
        progress: bool = False,
    ) -> None:
        super().__init__()
        self.lagtime = lagtime
        self.max_order = max_order
        self.n_samples = n_samples
        self.random_state = random_state
        self.prior = prior
        self.n_states = n_states
        self.n_timescales = n_timescales
        self.tolerance = tolerance
        self.calibrate_bayes_factor = calibrate_bayes_factor
        self.dt = dt
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, data: Any, y: None = None) -> Self:
        """Test one discrete trajectory or a list. ``fetch_model`` gives a MemoryTestResult."""
        settings, runs = self.get_params(deep=False), encode(data)
        with working(settings.pop("n_jobs"), settings.pop("progress")):
            result = run_test(runs, **settings)
        self._model, self._trained = result, training_size(runs)
        warn(result.warnings if isinstance(result.outcome, Judgement) else result.notes)
        return self

    def score(self, data: Any, y: None = None) -> float:
        """The score of ``BayesianMemoryMSM``, for the model with the best set of memory words."""
        result = self.fetch_model()
        chain = result.models["variable"].point_estimate
        return held_out_log_likelihood(chain, data, self._trained)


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
    """The work of ``MemoryTest.fit``, which describes the arguments. Issues no warnings itself."""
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
