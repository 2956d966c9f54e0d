"""The result of a MemoryTest, and its saved form."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msm_memory.kinetics.validation import ChapmanKolmogorov, chapman_kolmogorov
from msm_memory.models.trees import (
    Tree,
    attributes,
    entries,
)
from msm_memory.render.page import Page, result_page
from msm_memory.render.records import result_record
from msm_memory.results import archive
from msm_memory.results.base import SavedResult, extras, restore
from msm_memory.results.model import MemoryModel, join_deeptime, model_from_tree, model_tree
from msm_memory.support.arrays import Floats
from msm_memory.support.errors import warn, whole_number
from msm_memory.support.exports import public
from msm_memory.verdict.localise import StateMemory, localise, ranking
from msm_memory.verdict.ratios import TimescaleRatios
from msm_memory.verdict.rules import Judgement, Verdict


@public
@dataclass(eq=False, repr=False)
class MemoryTestResult(SavedResult):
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
    # For the package's own use: the warnings of the fit, and the verdict or what will make it.
    notes: list[str]
    outcome: Judgement | Callable[[], Judgement]

    @property
    def judgement(self) -> Judgement:
        """For the package's own use: the verdict with all that it rests on."""
        # Copies cost far more than evidences, so a fit without draws leaves them until asked.
        if not isinstance(self.outcome, Judgement):
            self.outcome = self.outcome()
            warn(self.outcome.warnings)
        return self.outcome

    @property
    def verdict(self) -> Verdict:
        """ "memory", "markovian" or "undecided"."""
        return self.judgement.verdict

    @property
    def advice(self) -> str:
        """What to do next."""
        return self.judgement.advice

    @property
    def log_evidence(self) -> dict[str, float]:
        """Log evidence of each of ``models``."""
        return {name: model.log_evidence for name, model in self.models.items()}

    @property
    def memory_states(self) -> list[Any]:
        """The states of the best set that more likely than not have memory.

        It is empty unless the Bayes factor is strong.
        """
        best = self.models["variable"].ensemble.definition.memory.holds(
            np.arange(1, len(self.states) + 1)
        )
        best &= self.state_memory_probabilities > 0.5
        return list(self.states[best & self.judgement.strong_evidence].tolist())

    @property
    def nats_per_step(self) -> float:
        """What the best model gains in log evidence over first order, for each step predicted."""
        return (self.log_evidence["variable"] - self.log_evidence["first"]) / self.n_transitions

    @property
    def timescale_ratios(self) -> TimescaleRatios:
        """The effect of memory on the slow timescales, with intervals and a p-value."""
        return self.judgement.timescale_ratios

    @property
    def bayes_factor_p_value(self) -> float | None:
        """The chance that a memoryless copy has as high a Bayes factor, if that was computed."""
        return self.judgement.bayes_factor_p_value

    @property
    def log_bayes_factor_irreversible(self) -> float:
        """Chains without detailed balance against reversible ones, at the order that is highest."""
        return self.judgement.log_bayes_factor_irreversible

    @property
    def warnings(self) -> list[str]:
        """What was dropped, approximated or is doubtful."""
        return self.notes + self.judgement.warnings

    def state_memory(self, n: int | None = None) -> list[StateMemory]:
        """The n states, or all, from most memory to least, each with a diagnosis."""
        n = len(self.states) if n is None else whole_number("n", n, 1)
        counts = self.models["first"].ensemble.definition.counts
        factors, probabilities = self.state_log_bayes_factors, self.state_memory_probabilities
        return [
            localise(counts, self.states, k, float(factors[k]), float(probabilities[k]))
            for k in ranking(factors, probabilities)[:n]
        ]

    def chapman_kolmogorov(
        self, dtrajs: Any, steps: Sequence[int] | None = None, sets: Sequence[Any] | None = None
    ) -> ChapmanKolmogorov:
        """Set each model's predictions for ``steps`` lags against the trajectories.

        ``sets`` are states or lists of states. By default they are the single states, up to six,
        and else metastable sets by PCCA+. Up to 200 draws of each model are used.
        """
        ensembles = {name: model.ensemble for name, model in self.models.items()}
        return chapman_kolmogorov(ensembles, dtrajs, steps, sets, self.dt)

    def to_dict(self) -> dict[str, Any]:
        """What ``msm-memory analyze --json`` prints."""
        return result_record(self)

    def _page(self) -> Page:
        return result_page(self)

    def __getstate__(self) -> Tree:
        return archive.index("test", result_tree(self), extras(self))

    def __setstate__(self, index: Tree) -> None:
        restore(self, index, result_from_tree)
        join_deeptime()


_RESULT = (
    "states lagtime dt log_bayes_factor log_bayes_factor_error log_bayes_factor_spread "
    "state_log_bayes_factors state_memory_probabilities n_transitions settings provenance"
)
_RATIOS = "ratio low high first_order crossings slow p_value n_copies"
_JUDGEMENT = (
    "bayes_factor_p_value strong_evidence log_bayes_factor_irreversible irreversible "
    "reason advice warnings"
)


def result_tree(result: MemoryTestResult) -> Tree:
    return (
        attributes(result, _RESULT)
        | judgement_tree(result.judgement)
        | {"models": {name: model_tree(model) for name, model in result.models.items()}}
        | {"notes": result.notes}
    )


def judgement_tree(judgement: Judgement) -> Tree:
    return {
        "verdict": str(judgement.verdict),
        "timescale_ratios": attributes(judgement.timescale_ratios, _RATIOS),
        "judgement": attributes(judgement, _JUDGEMENT),
    }


def result_from_tree(tree: Tree) -> MemoryTestResult:
    judgement = Judgement(
        verdict=Verdict(tree["verdict"]),
        timescale_ratios=TimescaleRatios(**entries(tree["timescale_ratios"], _RATIOS)),
        **entries(tree["judgement"], _JUDGEMENT),
    )
    models = {name: model_from_tree(model) for name, model in tree["models"].items()}
    return MemoryTestResult(
        **entries(tree, _RESULT), models=models, notes=tree["notes"], outcome=judgement
    )
