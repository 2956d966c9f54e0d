"""The rules that turn evidences and calibrated tests into a verdict."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from msm_memory.counting.counts import Counts
from msm_memory.counting.labels import name_states
from msm_memory.counting.words import MemoryWords
from msm_memory.engine.evidence.marginal import MarginalLikelihood, log_mean_exp
from msm_memory.engine.evidence.selection import WordSelection
from msm_memory.models.fitting import ModelFitter
from msm_memory.models.priors import evidence_weights
from msm_memory.policy.levels import (
    FEW_CROSSINGS,
    FEWEST_COPIES,
    FIRST_COPIES,
    LEVEL,
    MOST_DROPPED,
    PROMISING,
    STRONG,
)
from msm_memory.support.exports import public
from msm_memory.verdict.ratios import CopyTests, TimescaleRatios


@public
class Verdict(StrEnum):
    """ "memory": it was detected. "markovian": its effect is bounded. Else "undecided"."""

    MEMORY = "memory"
    MARKOVIAN = "markovian"
    UNDECIDED = "undecided"


@dataclass(frozen=True, eq=False)
class Judgement:
    verdict: Verdict
    timescale_ratios: TimescaleRatios
    bayes_factor_p_value: float | None
    strong_evidence: bool
    log_bayes_factor_irreversible: float
    irreversible: bool
    reason: str
    advice: str
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class PendingVerdict:
    """What a verdict is made from."""

    fit: ModelFitter
    log_bayes_factor: float
    error: float
    sure_states: list[object]
    tolerance: float
    always_calibrate: bool
    seed: int

    def judge(self) -> Judgement:
        calibration = CopyTests(self.fit.data, self.seed)
        # Only the centred prior keeps the Bayes factor near zero when there is no memory.
        decisive = self.fit.prior is None and self.log_bayes_factor > STRONG + 2 * self.error
        ratios = calibration.timescale_ratios(thorough=not decisive)
        p_value = None
        if self.always_calibrate or (not decisive and self.log_bayes_factor > PROMISING):
            p_value = calibration.p_value(
                self._quick, FEWEST_COPIES if self.always_calibrate else FIRST_COPIES
            )
        counts = decisive or (p_value is not None and p_value <= LEVEL)
        irreversible, driven, memory_anyway = self._reversibility()
        verdict, reason, advice = self._decide(ratios, counts, driven, memory_anyway)
        notes = self._notes(ratios, irreversible if driven else None)
        strong = counts and self.log_bayes_factor > STRONG
        return Judgement(
            verdict=verdict,
            timescale_ratios=ratios,
            bayes_factor_p_value=p_value,
            strong_evidence=strong,
            log_bayes_factor_irreversible=irreversible,
            irreversible=driven,
            reason=reason,
            advice=advice,
            warnings=notes,
        )

    def _quick(self, counts: Counts) -> float:
        """The log Bayes factor without importance weights, alike for the data and its copies."""
        evidence = MarginalLikelihood(counts, evidence_weights(self.fit.prior, counts), work=0)
        return float(WordSelection([evidence]).log_bayes_factors()[0])

    def _reversibility(self) -> tuple[float, bool, bool]:
        """The highest log Bayes factor, at any one order, of chains that need not be reversible;
        whether it is strong; and whether those chains show memory as well."""
        offsets, alphabet = self.fit.offsets, self.fit.data.counts.alphabet
        orders = range(1, self.fit.order + 1)
        free = np.array(
            [
                np.mean([log_mean_exp(o.closed_form.unconstrained(k)) for o in offsets])
                for k in orders
            ]
        )
        reversible = [self.fit.evidence(MemoryWords(alphabet, k)) for k in orders]
        factors = free - [estimate.value for estimate in reversible]
        driven = np.any(factors > STRONG + np.array([estimate.error for estimate in reversible]))
        return float(factors.max()), bool(driven), bool(free[1:].max() - free[0] > STRONG)

    def _decide(
        self, ratios: TimescaleRatios, by_evidence: bool, driven: bool, memory_anyway: bool
    ) -> tuple[Verdict, str, str]:
        data, limit = self.fit.data, f"{100 * self.tolerance:g}%"
        if len(data.states) == 1:
            reason = "Only one state is left, so there are no transitions to test."
            return Verdict.UNDECIDED, reason, "Run longer, or choose states that the runs revisit."
        if driven and not memory_anyway:
            reason = (
                "The dynamics is not reversible, and without that assumption it shows no memory."
            )
            return Verdict.UNDECIDED, reason, "Test runs without a bias or a driving force."
        bounded = ratios.within(self.tolerance)
        if by_evidence or ratios.p_value <= LEVEL:
            reason = "The next state depends on the previous one as well as the present one."
            if bounded:
                reason += f" It moves the slow timescales by less than {limit}."
                return (
                    Verdict.MEMORY,
                    reason,
                    "A first-order model will do for the slow timescales.",
                )
            few = by_evidence and 0 < len(self.sure_states) < len(data.states)
            which = name_states(self.sure_states) if few else "the states"
            advice = f"Use a model with memory, lengthen the lag, or split or redraw {which}."
            return Verdict.MEMORY, reason, advice
        if bounded and data.dropped_share <= MOST_DROPPED and not driven:
            reason = f"No memory was found, and it moves the slow timescales by less than {limit}."
            return Verdict.MARKOVIAN, reason, "A first-order model will do at this lag."
        if bounded:
            reason = "No memory was found, but the model does not describe all of the dynamics."
            return Verdict.UNDECIDED, reason, "Resolve the warnings, then test again."
        reason = (
            f"No memory was found, but {data.counts.total:,.0f} usable transitions cannot bound "
            f"its effect on the slow timescales within {limit}."
        )
        return Verdict.UNDECIDED, reason, "Collect more data, or use fewer states."

    def _notes(self, ratios: TimescaleRatios, irreversible: float | None) -> list[str]:
        notes = [
            f"Slow process {k + 1} is seen only about {crossings:.0f} times (crossings in either "
            "direction), so its timescale and the stationary probabilities are poorly known."
            for k, crossings in enumerate(ratios.crossings)
            if ratios.slow[k] and crossings < FEW_CROSSINGS
        ]
        if irreversible is not None:
            notes.append(
                f"The dynamics is not reversible: log Bayes factor {irreversible:,.1f} for chains "
                "without detailed balance. Driven or biased runs, or runs started away from local "
                "equilibrium, can look like memory, and the models here do not describe them."
            )
        if self.fit.prior is not None:
            notes.append(
                "With this prior the Bayes factor can measure the prior's misfit rather than "
                "memory, so the verdict uses it only as calibrated against memoryless copies."
            )
        return notes
