"""The main job: compare first-, variable- and higher-order models, and give a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msm_memory.analysis.calibration import TimescaleRatios
from msm_memory.analysis.dataset import MAX_ORDER, check_order
from msm_memory.analysis.fitting import Draws, Fit
from msm_memory.analysis.localise import StateMemory, localise
from msm_memory.analysis.model import MemoryModel
from msm_memory.analysis.printed import Printed
from msm_memory.analysis.priors import Prior, declared_states
from msm_memory.analysis.trajectories import encode
from msm_memory.analysis.validation import ChapmanKolmogorov, chapman_kolmogorov
from msm_memory.analysis.verdict import SURE, Case, Judgement, Verdict
from msm_memory.core.arrays import Floats
from msm_memory.core.selection import Selection
from msm_memory.core.words import Memory
from msm_memory.errors import positive_number, warn, whole_number
from msm_memory.parallel import working
from msm_memory.seeds import Seed, seed_from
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
class MemoryTestResult(Printed):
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
    state_log_bayes_factors : for each state, memory in it against none, given the best set.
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

    def _judge(self) -> Judgement:
        if isinstance(self._outcome, Case):
            self._outcome = self._outcome.judge()
        return self._outcome

    @property
    def _judgement(self) -> Judgement:
        # Copies cost far more than evidences, so a fit without draws leaves them until asked.
        if isinstance(self._outcome, Case):
            with working(1, progress=False):
                warn(self._judge().warnings)
        return self._judge()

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
        """The states of the best set that more likely than not have memory.

        It is empty unless the Bayes factor is strong.
        """
        best = self.models["variable"]._source.memory.holds(np.arange(1, len(self.states) + 1))
        best &= self.state_memory_probabilities > 0.5
        return list(self.states[best & self._judgement.strong_evidence].tolist())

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

    def state_memory(self, n: int | None = None) -> list[StateMemory]:
        """The n states, or all, from most memory to least, each with a diagnosis."""
        n = len(self.states) if n is None else whole_number("n", n, 1)
        counts = self.models["first"]._source.counts
        factors, probabilities = self.state_log_bayes_factors, self.state_memory_probabilities
        return [
            localise(counts, self.states, k, float(factors[k]), float(probabilities[k]))
            for k in self._ranking()[:n]
        ]

    def chapman_kolmogorov(
        self, dtrajs: Any, steps: Sequence[int] | None = None, sets: Sequence[Any] | None = None
    ) -> ChapmanKolmogorov:
        """Set each model's predictions for ``steps`` lags against the trajectories.

        ``sets`` are states or lists of states. By default they are the single states, up to six,
        and else metastable sets by PCCA+. Up to 200 draws of each model are used.
        """
        return chapman_kolmogorov(self.models, dtrajs, steps, sets, self.dt)

    def to_dict(self) -> dict[str, Any]:
        """What ``msm-memory analyze --json`` prints."""
        from msm_memory.output.records import result_record

        return result_record(self)

    def _ranking(self) -> np.ndarray:
        probabilities = np.round(self.state_memory_probabilities, 4)
        return np.lexsort((-self.state_log_bayes_factors, -probabilities))

    def _page(self) -> Any:
        from msm_memory.output.page import result_page

        return result_page(self)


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
    probabilities = selection.state_probabilities()
    sure = data.states[probabilities >= SURE].tolist()
    case = Case(fit, factor, error, sure, tolerance, bool(calibrate_bayes_factor), draws.seed)
    settings = fit.settings(draws) | {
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
        provenance=fit.provenance,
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
