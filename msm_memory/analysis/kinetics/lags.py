"""Which lags to scan, and the shortest at which a model agrees with the long-lag limit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from msm_memory.analysis.kinetics.long_lag import LongLagTimescales
from msm_memory.counting.counts import Counts
from msm_memory.counting.encoding import EncodedRuns
from msm_memory.counting.labels import ORDER_NAMES
from msm_memory.counting.lagged import prepare
from msm_memory.counting.words import Alphabet, MemoryWords
from msm_memory.models.engine.dynamics.modes import CLEAR_OF_NOISE
from msm_memory.models.engine.dynamics.spectrum import is_slow
from msm_memory.models.ensemble import ModelDefinition
from msm_memory.models.fitting import ModelFitter
from msm_memory.models.priors import ConjugatePrior, Prior
from msm_memory.support.arrays import Floats
from msm_memory.support.constants import MOST_DROPPED, N_PROCESSES, TOLERANCE
from msm_memory.support.errors import NoUsableData
from msm_memory.support.notes import Note
from msm_memory.support.units import Clock

if TYPE_CHECKING:
    from msm_memory.results.memory_test import MemoryTestResult

# The highest order that a scan recommends, and the transitions that it needs per distinct word.
HIGHEST_RECOMMENDED, STEPS_PER_WORD = 4, 20
# A recommended model agrees with the long-lag limit within this share of the tolerance, which
# leaves the rest for the limit's own error.
AGREEMENT = 0.5
# A default scan stops at the lag that leaves fewer independent transitions than this, as the
# relative error of a count, 1 / sqrt(n), is then above 10%.
FEWEST_TRANSITIONS = 100
# A scan tries orders above those compared only up to so many contexts, which take seconds to draw.
MOST_RECOMMENDED_CONTEXTS = 2000

RECOMMENDED = Note("recommended", "Recommended: a {order}-order model at a lag of {lag}.")
NOT_RECOMMENDED = Note("not_recommended", "No model at these lags can be recommended.")
SHORTEST_LAG = Note("shortest_lag", "Shortest lag for a {order}-order model: {lag}.")
TRY_FURTHER = Note("try_further", "Try longer lags, better states or more data.")
NOT_GUARANTEED = Note(
    "not_guaranteed",
    "It lies within the interval of the long-lag timescale, but the data are too few to guarantee "
    "{percent:g}%.",
)
FASTER_PROCESS = Note(
    "faster_process",
    "This rests on process {process}; slower ones are crossed too rarely, or still rise at the "
    "longest times, and cannot be judged.",
)
NO_LIMIT = Note(
    "no_limit",
    "No timescale levels off within these runs, so there is nothing to check a model against. Run "
    "longer.",
)


def default_lagtimes(runs: EncodedRuns, limit: LongLagTimescales) -> list[int]:
    """1, 2, 5, 10 and so on: up to the slowest timescale, and on while first order still rises."""
    lags = [1]
    for lag in (step * 10**power for power in range(9) for step in (2, 5, 10)):
        if np.maximum(runs.lengths - 2 * lag, 0).sum() / lag < FEWEST_TRANSITIONS:
            break
        is_beyond = len(lags) >= 3 and lag > limit.estimate.max(initial=0)
        if is_beyond and not _still_rises(runs, lags[-1], lag):
            break
        lags.append(lag)
    return lags


def _still_rises(runs: EncodedRuns, shorter: int, lag: int) -> bool:
    try:
        before, counts = (prepare(runs, each, 1, connected=True).counts for each in (shorter, lag))
    except NoUsableData:
        return False
    earlier, now = shorter * _timescales(before)[0], lag * _timescales(counts)[0]
    # Once the eigenvalue is noise, the timescale rises with the lag for ever.
    is_real = now > 0 and np.exp(-lag / now) > CLEAR_OF_NOISE / np.sqrt(counts.total)
    return bool(now > lag or (is_real and now > (1 + TOLERANCE) * earlier))


def _timescales(counts: Counts, prior: Prior = None) -> Floats:
    """Of the point estimate at the counts' order, in steps."""
    definition = ModelDefinition(counts, prior, MemoryWords(counts.alphabet, counts.order), 0)
    return definition.follower.timescales(definition.estimate, N_PROCESSES)


@dataclass(frozen=True)
class LagAdvice:
    first_order_lagtime: int | None
    memory_lagtime: int | None
    lagtime: int | None
    order: int | None
    notes: list[Note]


class LagAdvisor:
    """The rules of "Choosing a lag" in docs/reading.md.

    The *lead* is the slowest process whose long-lag timescale has converged, on enough events.
    """

    def __init__(
        self,
        results: dict[int, MemoryTestResult],
        runs: EncodedRuns,
        limit: LongLagTimescales,
        prior: Prior = None,
    ) -> None:
        self._prior = prior
        self._results, self._runs, self._limit = results, runs, limit
        example = next(iter(results.values()))
        self._tolerance, self._clock = example.settings["tolerance"], Clock(example.dt)
        converged = np.flatnonzero(limit.is_known[:N_PROCESSES])
        self._lead = int(converged[0]) if len(converged) else None
        self._miss = cache(self._measure_miss)

    def recommend(self) -> LagAdvice:
        if self._lead is None:
            return self._without_a_limit()
        first, second = self._best([1]), self._best([1, 2])
        best = self._best(list(range(1, HIGHEST_RECOMMENDED + 1)))
        if first and second and first[0] < second[0]:
            second = first
        if second and best and second[0] < best[0]:
            best = second
        lag, order = best or (None, None)
        notes = [
            self._headline(lag, order),
            *self._shortest(first and first[0], second and second[0]),
        ]
        if best is None:
            notes.append(TRY_FURTHER)
        elif self._miss(*best) > np.log1p(self._tolerance):
            notes.append(NOT_GUARANTEED.of(percent=100 * self._tolerance))
        if best is not None and self._lead:
            notes.append(FASTER_PROCESS.of(process=self._lead + 1))
        return LagAdvice(first and first[0], second and second[0], lag, order, notes)

    def _without_a_limit(self) -> LagAdvice:
        """Dynamics that is over within a frame has no limit to agree with, but may be Markov."""
        lag = next((lag for lag, r in self._results.items() if r.verdict == "markovian"), None)
        notes = [self._headline(lag, lag and 1), *self._shortest(lag, lag)]
        if lag is None:
            notes.append(NO_LIMIT)
        return LagAdvice(lag, lag, lag, lag and 1, notes)

    def _headline(self, lag: int | None, order: int | None) -> Note:
        if lag is None or order is None:
            return NOT_RECOMMENDED
        return RECOMMENDED.of(order=ORDER_NAMES[order - 1], lag=self._clock.text(lag))

    def _shortest(self, first: int | None, second: int | None) -> list[Note]:
        return [
            SHORTEST_LAG.of(
                order=order, lag="none of these qualifies" if lag is None else self._clock.text(lag)
            )
            for order, lag in (("first", first), ("second", second))
        ]

    def _best(self, orders: list[int]) -> tuple[int, int] | None:
        """The shortest lag and lowest order that agree closely, or else the closest one."""
        candidates = [(lag, order) for lag in self._results for order in orders]
        for candidate in candidates:
            if self._miss(*candidate) <= AGREEMENT * np.log1p(self._tolerance):
                return candidate
        closest = min(candidates, key=lambda candidate: self._miss(*candidate))
        allowed = np.log1p(self._tolerance)
        if len(orders) > 1:  # a model with memory may be closer to the truth than a rough limit
            allowed = max(
                allowed, np.log(self._limit.estimate[self._lead] / self._limit.low[self._lead])
            )
        return closest if self._miss(*closest) <= allowed else None

    def _measure_miss(self, lag: int, order: int) -> float:
        """|log| of the lead's timescale over its limit; infinite if anything else is amiss."""
        limit, result = self._limit, self._results[lag]
        if result.judgement.irreversible or lag > np.maximum(limit.estimate[self._lead], 1):
            return np.inf
        timescales = self._model_timescales(lag, order)
        if timescales is None:
            return np.inf
        k = min(len(limit.estimate), N_PROCESSES)
        shown = np.where(np.isnan(timescales), 0.0, timescales)
        too_fast = np.isfinite(limit.shortfall(shown, self._tolerance)[:k])
        if np.any(too_fast & is_slow(limit.low[:k], lag) & (np.arange(k) != self._lead)):
            return np.inf
        ratio = timescales[self._lead] / limit.estimate[self._lead]
        return float(abs(np.log(ratio))) if 0 < ratio < np.inf else np.inf

    def _model_timescales(self, lag: int, order: int) -> Floats | None:
        """In frames. None where the counts do not support the order."""
        result = self._results[lag]
        if order <= result.settings["max_order"]:
            return result.models[ORDER_NAMES[order - 1]].point_estimate.timescales(N_PROCESSES)
        if isinstance(self._prior, ConjugatePrior):  # it is for one order only
            return None
        n, pairs = len(result.states), result.models["first"].ensemble.definition.counts.arrivals(2)
        # Each further state in a context multiplies their number by the mean number of neighbours.
        # A uniform prior makes neighbours of all states.
        contexts = n * (len(pairs[0]) / n if self._prior is None else n) ** (order - 1)
        if (
            contexts > MOST_RECOMMENDED_CONTEXTS
            or order >= Alphabet(len(self._runs.states)).longest
        ):
            return None
        try:
            data = ModelFitter.from_runs(
                self._runs, lag, order, self._prior, result.settings["n_states"]
            ).data
        except NoUsableData:
            return None
        is_sparse = data.counts.total < STEPS_PER_WORD * len(data.counts.words)
        return (
            None
            if is_sparse or data.dropped_share > MOST_DROPPED
            else lag * _timescales(data.counts, self._prior)
        )
