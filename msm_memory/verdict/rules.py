"""The rules that turn the evidences, the whole past and the long-lag limit into a verdict."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from msm_memory.kinetics.long_lag import LongLagTimescales
from msm_memory.kinetics.passages import FirstOrderModes, completed_crossings, typical_stay
from msm_memory.models.fitting import ModelFitter
from msm_memory.policy.levels import FEW_CROSSINGS, LEVEL, MOST_DROPPED, N_PROCESSES, STRONG, SURE
from msm_memory.support.arrays import Bools, Floats
from msm_memory.support.deferred import Deferred
from msm_memory.support.exports import public
from msm_memory.support.units import Clock
from msm_memory.verdict.bayes_factors import EvidenceFindings, weigh_evidence
from msm_memory.verdict.bounds import FirstOrderBounds
from msm_memory.verdict.copy_tests import counts_are_few
from msm_memory.verdict.whole_past import WholePast, examine_past, states_that_stand_out

WILL_DO = "A first-order model will do"
# Advice on memory whose effect is not known to be small.
MATTERS = (
    "Quote the long-lag timescales. For a better model, refine the states, lengthen the lag, or "
    "use a model with memory."
)
SIZE_UNKNOWN = (
    "These data cannot tell how much that changes the slow timescales. Quote the long-lag "
    "timescales, and run longer."
)
# Reasons for "undecided", each with its advice.
ONE_STATE = (
    "Only one state is left, so there are no transitions to test.",
    "Run longer, or choose states that the runs revisit.",
)
ONLY_DRIVEN = (
    "The dynamics is not reversible, and without that assumption it shows no memory.",
    "Test runs without a bias or a driving force.",
)
NOT_WHOLE = (
    "No memory was found, but the model does not describe all of the dynamics.",
    "Resolve the warnings, then test again.",
)
HIDDEN_PROCESS = (
    "The memory lasts far longer than the slowest timescale. So a slower process is hidden within "
    "the states, too faint to be timed, and no timescale here is the molecule's slowest. Use more "
    "states or other features."
)


@public
class Verdict(StrEnum):
    """The answer of a test. Each member equals its name as a string in lower case.

    Attributes
    ----------
    MEMORY : str
        Memory was detected.
    MARKOVIAN : str
        None was, and its effect on the slow timescales is bounded.
    UNDECIDED : str
        Neither.

    Examples
    --------
    >>> Verdict.MEMORY == "memory"
    True
    """

    MEMORY = "memory"
    MARKOVIAN = "markovian"
    UNDECIDED = "undecided"


@dataclass(frozen=True, eq=False)
class Judgement:
    """``past`` is None in a result that was saved before the whole past was tested."""

    verdict: Verdict
    past: WholePast | None
    memory_states: Bools
    bayes_factor_p_value: float | None
    log_bayes_factor_irreversible: float
    irreversible: bool
    first_order_will_do: bool
    reason: str
    advice: str
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class PendingVerdict:
    """What a verdict is made from. ``best_set`` marks the states with memory in the best model."""

    fit: ModelFitter
    limit: Deferred[LongLagTimescales]
    log_bayes_factor: float
    error: float
    best_set: Bools
    probabilities: Floats
    tolerance: float
    always_calibrate: bool
    seed: int
    clock: Clock

    def judge(self) -> Judgement:
        data, limit = self.fit.data, self.limit.get()
        modes = FirstOrderModes.of(data.counts, N_PROCESSES)
        crossings = completed_crossings(modes, data.counts, data.lagtime, limit)
        past, effects = examine_past(self.fit.fitted_runs(), data.lagtime, modes, crossings)
        in_past = past.p_value <= LEVEL
        may_help = self.fit.prior is not None or (not in_past and counts_are_few(data))
        calibrate = self.always_calibrate or (None if may_help else False)
        evidence = weigh_evidence(self.fit, self.log_bayes_factor, self.error, self.seed, calibrate)
        named = self.best_set & (self.probabilities >= SURE)
        if not (evidence.memory and self.log_bayes_factor > STRONG and named.any()):
            named = states_that_stand_out(past)
        likely = self.best_set & (self.probabilities > 0.5) & evidence.decisive
        stay = data.lagtime * typical_stay(data.counts)
        bounds = FirstOrderBounds(past, effects, limit, stay, self.tolerance, self.clock)
        verdict, reason, advice = self._decide(evidence, past, bounds)
        hidden = [HIDDEN_PROCESS] if len(crossings) and bounds.hides_a_slower_process() else []
        return Judgement(
            verdict=verdict,
            past=past,
            memory_states=(named if named.any() else likely) & (verdict == Verdict.MEMORY),
            bayes_factor_p_value=evidence.p_value,
            log_bayes_factor_irreversible=evidence.irreversible,
            irreversible=evidence.driven,
            first_order_will_do=advice.startswith(WILL_DO),
            reason=reason,
            advice=advice,
            warnings=[*rare_process_notes(crossings, bounds.slow), *hidden, *evidence.notes],
        )

    def _decide(
        self, evidence: EvidenceFindings, past: WholePast, bounds: FirstOrderBounds
    ) -> tuple[Verdict, str, str]:
        data, in_past = self.fit.data, past.p_value <= LEVEL
        if len(data.states) == 1:
            return Verdict.UNDECIDED, *ONE_STATE
        if evidence.driven and not (evidence.memory_anyway or in_past):
            return Verdict.UNDECIDED, *ONLY_DRIVEN
        obstacle = bounds.obstacle(data.counts.total)
        is_whole = data.dropped_share <= MOST_DROPPED and not evidence.driven
        if in_past or evidence.memory:
            reason = "The next state depends on the previous one as well as the present one."
            if past.depth is not None and past.depth > data.lagtime:
                back = self.clock.time(past.depth)
                reason = f"The next state depends on the past, about {back} back."
            if obstacle is None and is_whole:
                reason += f" {bounds.statement()}"
                return Verdict.MEMORY, reason, f"{WILL_DO} for the slow timescales."
            if bounds.seems_small():
                advice = (
                    "Its effect on the well-sampled slow timescales seems under "
                    f"{100 * self.tolerance:g}%, but these data cannot guarantee that. Quote the "
                    "long-lag timescales."
                )
                return Verdict.MEMORY, reason, advice
            return Verdict.MEMORY, reason, MATTERS if bounds.seems_large() else SIZE_UNKNOWN
        if obstacle is not None:
            return Verdict.UNDECIDED, f"No memory was found, but {obstacle[0]}.", obstacle[1]
        if not is_whole:
            return Verdict.UNDECIDED, *NOT_WHOLE
        reason = f"No memory was found. {bounds.statement()}"
        return Verdict.MARKOVIAN, reason, f"{WILL_DO} at this lag."


def rare_process_notes(crossings: Floats, slow: Bools) -> list[str]:
    """The processes are numbered as at first order, which can differ from long lags."""
    times = ["once" if count < 1.5 else f"{count:.0f} times" for count in crossings]
    return [
        f"Slow process {k + 1} is seen only about {times[k]} (crossings in either direction), so "
        "its first-order timescale and the stationary probabilities are poorly known."
        for k in np.flatnonzero(slow & (crossings < FEW_CROSSINGS))
    ]
