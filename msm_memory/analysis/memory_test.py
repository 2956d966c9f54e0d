"""The main job: compare first-, variable- and higher-order models, and give a verdict."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from msm_memory.analysis.calibration import TimescaleRatios
from msm_memory.analysis.chain import Seed, seed_from
from msm_memory.analysis.dataset import MAX_ORDER, check_order
from msm_memory.analysis.fitting import Draws, Fit
from msm_memory.analysis.model import MemoryModel
from msm_memory.analysis.priors import Prior, declared_states
from msm_memory.analysis.trajectories import encode
from msm_memory.analysis.verdict import Case, Judgement, Verdict
from msm_memory.core.arrays import Floats
from msm_memory.core.selection import Selection
from msm_memory.core.words import Memory
from msm_memory.errors import positive_number, warn, whole_number
from msm_memory.progress import track
from msm_memory.units import picoseconds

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


@dataclass(eq=False, repr=False)
class MemoryTestResult:
    """The outcome of a ``MemoryTest``. Printing it gives a summary in words.

    Attributes
    ----------
    states : the user's labels, sorted.
    lagtime : in frames.
    dt : picoseconds between frames, or None.
    models : "first", "variable" (the best set of memory words), "second", and so on.
    log_bayes_factor : the average over all models with memory, against first order.
    log_bayes_factor_error : from the routes of the evidences; 0 if they are exact.
    log_bayes_factor_spread : its standard deviation over the offsets of the lag.
    state_log_bayes_factors : for each state, memory in it alone against first order.
    state_memory_probabilities : for each state, the posterior probability that it has memory.
    n_transitions : the steps that the evidences predict, in the mean over offsets.
    settings : the estimator's settings, with the seed that was used.
    provenance : the package version, and what is known of the input.
    """

    states: np.ndarray
    lagtime: int
    dt: float | None
    models: dict[str, MemoryModel]
    log_bayes_factor: float
    log_bayes_factor_error: float
    log_bayes_factor_spread: float
    state_log_bayes_factors: Floats
    state_memory_probabilities: Floats
    n_transitions: float
    settings: dict[str, Any]
    provenance: dict[str, Any]
    _notes: list[str]
    _outcome: Case | Judgement = field(kw_only=True)

    @property
    def _judgement(self) -> Judgement:
        # Copies cost far more than evidences, so a fit without draws leaves them until asked.
        if isinstance(self._outcome, Case):
            self._outcome = self._outcome.judge()
            warn(self._outcome.warnings)
        return self._outcome

    @property
    def verdict(self) -> Verdict:
        """ "memory", "markovian" or "undecided"."""
        return self._judgement.verdict

    @property
    def advice(self) -> str:
        """What to do next."""
        return self._judgement.advice

    @property
    def log_evidence(self) -> dict[str, float]:
        """Log evidence of each of ``models``."""
        return {name: model.log_evidence for name, model in self.models.items()}

    @property
    def memory_states(self) -> list[Any]:
        """The states with memory in the best set, or none if the Bayes factor shows no memory."""
        return states_with_memory(self.models["variable"]) * self._judgement.bayes_factor_counts

    @property
    def nats_per_step(self) -> float:
        """What the best model gains in log evidence over first order, for each step predicted."""
        return (self.log_evidence["variable"] - self.log_evidence["first"]) / self.n_transitions

    @property
    def timescale_ratios(self) -> TimescaleRatios:
        """The effect of memory on the slow timescales, with intervals and a p-value."""
        return self._judgement.timescale_ratios

    @property
    def bayes_factor_p_value(self) -> float | None:
        """The chance that a memoryless copy has as high a Bayes factor, if that was computed."""
        return self._judgement.bayes_factor_p_value

    @property
    def log_bayes_factor_irreversible(self) -> float:
        """Chains without detailed balance against reversible ones, at the order that is highest."""
        return self._judgement.log_bayes_factor_irreversible

    @property
    def warnings(self) -> list[str]:
        """What was dropped, approximated or is doubtful."""
        return self._notes + self._judgement.warnings

    def __repr__(self) -> str:
        from msm_memory.output.text import describe_result

        return describe_result(self)


def states_with_memory(model: MemoryModel) -> list[Any]:
    codes = np.arange(1, len(model.states) + 1)
    return list(model.states[model._source.memory.holds(codes)].tolist())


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
    from msm_memory import __version__

    draws = Draws(n_samples, n_timescales, seed_from(random_state))
    tolerance, step = positive_number("tolerance", tolerance), picoseconds("dt", dt)
    whole_number("max_order", max_order, 2, MAX_ORDER)
    runs = encode(dtrajs, declared_states(prior, max_order, n_states))
    check_order("max_order", max_order, len(runs.states))
    draws.check_size(len(runs.states))
    fit = Fit(runs, lagtime, max_order, prior, n_states)
    data, alphabet = fit.data, fit.data.counts.alphabet
    orders = {ORDER_NAMES[k - 1]: Memory(alphabet, k) for k in range(1, fit.order + 1)}
    errors = [fit.evidence(memory).error for memory in orders.values()]
    selection = Selection(fit.offsets)
    memories = {"first": orders["first"], "variable": selection.best()} | orders
    fitted = {memory: fit.model(memory, draws) for memory in dict.fromkeys(memories.values())}
    models = {name: fitted[memory] for name, memory in memories.items()}

    factors = selection.log_bayes_factors()
    factor, error = float(factors.mean()), errors[0] + max(errors[1:])
    best = states_with_memory(models["variable"])
    case = Case(fit, factor, error, best, tolerance, bool(calibrate_bayes_factor), draws.seed)
    settings = {
        "lagtime": data.lagtime,
        "max_order": fit.order,
        "prior": "centred" if prior is None else repr(prior),
        "n_states": None if n_states is None else int(n_states),
        "n_samples": int(n_samples),
        "n_timescales": int(n_timescales),
        "tolerance": tolerance,
        "calibrate_bayes_factor": bool(calibrate_bayes_factor),
        "random_state": draws.seed,
    }
    return MemoryTestResult(
        states=data.states,
        lagtime=data.lagtime,
        dt=step,
        models=models,
        log_bayes_factor=factor,
        log_bayes_factor_error=error,
        log_bayes_factor_spread=float(factors.std()),
        state_log_bayes_factors=selection.state_log_bayes_factors(),
        state_memory_probabilities=selection.state_probabilities(),
        n_transitions=data.counts.total,
        settings=settings,
        provenance={
            "version": __version__,
            "n_runs": len(runs.lengths),
            "n_frames": int(runs.lengths.sum()),
        },
        _notes=_merge_notes(list(data.notes), models),
        _outcome=case.judge() if n_samples else case,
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
