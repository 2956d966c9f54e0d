"""Which lags to scan, and the shortest at which each kind of model can be trusted."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from msm_memory.counting.encoding import EncodedRuns
from msm_memory.counting.words import MemoryWords
from msm_memory.models.ensemble import ModelDefinition
from msm_memory.models.fitting import ModelFitter
from msm_memory.policy.levels import (
    FEW_CROSSINGS,
    FEWEST_TRANSITIONS,
    MOST_DROPPED,
    RESOLVED,
    WELL_SAMPLED,
)
from msm_memory.support.errors import NoUsableData
from msm_memory.support.units import Clock

if TYPE_CHECKING:
    from msm_memory.results.memory_test import MemoryTestResult


def default_lagtimes(runs: EncodedRuns) -> list[int]:
    """1, 2, 5, 10 and so on, while data remain and the slowest process outlasts the lag."""
    lags = [1]
    for lag in (step * 10**power for power in range(9) for step in (2, 5, 10)):
        if np.maximum(runs.lengths - 2 * lag, 0).sum() / lag < FEWEST_TRANSITIONS:
            break
        try:
            counts = ModelFitter.from_runs(runs, lag, 1).data.counts
        except NoUsableData:
            break
        chain = ModelDefinition(counts, None, MemoryWords(counts.alphabet), 0).point_estimate()
        if len(lags) >= 3 and not chain.dynamics.timescales(chain.log_flow[None], 1)[0, 0] > 1:
            break
        lags.append(lag)
    return lags


class LagAdvisor:
    """The rules of "Choosing a lag" in docs/reading.md."""

    def __init__(self, results: dict[int, MemoryTestResult]) -> None:
        self.results = results
        example = next(iter(results.values()))
        self.tolerance, self.clock = example.settings["tolerance"], Clock(example.dt)
        self.timescales = {
            name: {lag: r.models[name].point_estimate.timescales(3) for lag, r in results.items()}
            for name in ("first", "second")
        }

    def recommend(self) -> tuple[int | None, int | None, list[str]]:
        first = next((lag for lag in self.results if self._qualifies(lag, "first")), None)
        memory = next(
            (lag for lag in self.results if lag == first or self._qualifies(lag, "second")), None
        )
        limit, words = f"{100 * self.tolerance:g}%", []
        for what, lag in (("a first-order model", first), ("a model with memory", memory)):
            found = "none of these qualifies" if lag is None else self.clock.text(lag)
            words.append(f"Shortest lag for {what}: {found}.")
        if first is not None and not self.results[first].timescale_ratios.within(self.tolerance):
            words.append(
                f"At {self.clock.text(first)} the two models' timescales agree within {limit}, "
                "but the data are too few to guarantee that for every slow process."
            )
        if memory is None:
            words.append("Try longer lags, better states or more data.")
        elif not (sampled := self._sampled(memory))[0]:
            words.append(
                f"This rests on process {np.argmax(sampled) + 1}; slower ones are crossed too "
                "rarely to be judged."
            )
        return first, memory, words

    def _sampled(self, lag: int) -> np.ndarray:
        return self.results[lag].timescale_ratios.crossings >= FEW_CROSSINGS

    def _close(self, ratio: Any) -> bool:
        return bool(np.all(np.abs(np.log(ratio)) <= np.log1p(self.tolerance)))

    def _qualifies(self, lag: int, name: str) -> bool:
        result = self.results[lag]
        ratios, sampled = result.timescale_ratios, self._sampled(lag)
        if result.judgement.irreversible or not np.any(
            ratios.slow & (ratios.crossings >= WELL_SAMPLED)
        ):
            return False
        if name == "first":
            off = (ratios.low > 1 + self.tolerance) | (ratios.high < 1 / (1 + self.tolerance))
            if np.any(off & ratios.slow) or not self._close(ratios.ratio[ratios.slow & sampled]):
                return False
        if any(
            self._reveals(other, self.timescales[name][lag])
            for other in self.results
            if other > lag
        ):
            return False
        checks = []
        for process in np.flatnonzero(sampled):
            longer = [
                other
                for other, values in self.timescales["first"].items()
                if other >= 2 * lag
                and values[process] >= RESOLVED * other
                and self._same_states(lag, other)
            ]
            if longer:
                converged = self.timescales["second"][longer[-1]][process]
                checks.append(self._close(self.timescales[name][lag][process] / converged))
        return all(checks) and (bool(checks) or ratios.within(self.tolerance))

    def _reveals(self, lag: int, timescales: np.ndarray) -> bool:
        """Whether memory at this lag shows that a process is slower than the given timescales."""
        ratios, limit = self.results[lag].timescale_ratios, 1 + self.tolerance
        slower = ratios.first_order * ratios.low > limit * timescales[: len(ratios.low)]
        return bool(np.any(ratios.slow & (ratios.low > limit) & slower))

    def _same_states(self, lag: int, other: int) -> bool:
        """A lag that loses a basin as disconnected has other slow processes."""
        here = self.results[lag].models["first"].point_estimate
        kept = np.isin(here.states, self.results[other].states)
        return bool(here.stationary_distribution[~kept].sum() <= MOST_DROPPED / 10)
