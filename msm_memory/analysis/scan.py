"""The test at many lags, and the shortest lags at which each kind of model can be trusted."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from msm_memory.analysis.calibration import FEW_CROSSINGS, RESOLVED
from msm_memory.analysis.fitting import Fit
from msm_memory.analysis.memory_test import MemoryTestResult, run_test
from msm_memory.analysis.model import Source
from msm_memory.analysis.printed import Printed
from msm_memory.analysis.trajectories import Trajectories, encode
from msm_memory.analysis.verdict import MOST_DROPPED
from msm_memory.core.words import Memory
from msm_memory.errors import InputError, NoUsableData, whole_number
from msm_memory.parallel import spread
from msm_memory.seeds import Seed, seed_from
from msm_memory.units import Clock

FEWEST_TRANSITIONS = 100  # that a lag must leave, to be chosen by default
WELL_SAMPLED = 30  # crossings


@dataclass(eq=False, repr=False)
class LagScanResult(Printed):
    """The outcome of a ``LagScan``. Printing it gives a table of the lags.

    Attributes
    ----------
    lagtimes : all that were tried, in frames.
    results : the ``MemoryTestResult`` of each lag that could be tested.
    skipped : the reason, for each lag that could not.
    first_order_lagtime, memory_lagtime : the shortest lag that qualifies for a first-order and for
        a second-order model, or None.
    recommendation : the same in words, with its limits.
    """

    lagtimes: list[int]
    results: dict[int, MemoryTestResult]
    skipped: dict[int, str]
    dt: float | None
    first_order_lagtime: int | None
    memory_lagtime: int | None
    recommendation: list[str]
    settings: dict[str, Any]
    provenance: dict[str, Any]
    _notes: list[str]

    @property
    def warnings(self) -> list[str]:
        """Each lag's warnings, with the lags that they apply to."""
        lags: dict[str, list[int]] = {}
        for lag, result in self.results.items():
            for note in result.warnings:
                lags.setdefault(note, []).append(lag)
        for lag, reason in self.skipped.items():
            lags[f"Not tested: {reason}."] = [lag]
        clock = Clock(self.dt)
        return self._notes + [
            note
            if which == list(self.results)
            else f"At lag {', '.join(map(clock.text, which))}: {note}"
            for note, which in lags.items()
        ]

    def to_dict(self) -> dict[str, Any]:
        """What ``msm-memory scan --json`` prints."""
        from msm_memory.output.records import scan_record

        return scan_record(self)

    def _page(self) -> Any:
        from msm_memory.output.page import scan_page

        return scan_page(self)


def run_scan(
    dtrajs: Any, lagtimes: Iterable[int] | None = None, random_state: Seed = None, **settings: Any
) -> LagScanResult:
    """The work of ``LagScan.fit``. Every lag gets the same settings and seed."""
    runs, settings = encode(dtrajs), settings | {"random_state": seed_from(random_state)}
    if lagtimes is None:
        lagtimes = default_lagtimes(runs)
    if not isinstance(lagtimes, Iterable) or not (
        lags := [whole_number("lagtimes", x, 1) for x in lagtimes]
    ):
        raise InputError(f"lagtimes must be a list of lags in frames, not {lagtimes!r}")
    lags = sorted(set(lags))
    outcomes = dict(zip(lags, spread(_test_lag, (runs, settings), lags, "lags"), strict=True))
    results = {lag: found for lag, found in outcomes.items() if not isinstance(found, str)}
    skipped = {lag: found for lag, found in outcomes.items() if isinstance(found, str)}
    if not results:
        raise InputError(f"no lag could be tested: {skipped[lags[0]]}")
    example = next(iter(results.values()))
    first, memory, words = _Advisor(results).recommend()
    kept = {key: value for key, value in example.settings.items() if key != "lagtime"}
    return LagScanResult(
        lags, results, skipped, example.dt, first, memory, words, kept, dict(example.provenance), []
    )


def _test_lag(shared: tuple[Trajectories, dict[str, Any]], lag: int) -> MemoryTestResult | str:
    try:
        result = run_test(shared[0], lagtime=lag, **shared[1])
    except NoUsableData as error:
        return str(error)
    result._judge()
    return result


def default_lagtimes(runs: Trajectories) -> list[int]:
    """1, 2, 5, 10 and so on, while data remain and the slowest process outlasts the lag."""
    lags = [1]
    for lag in (step * 10**power for power in range(9) for step in (2, 5, 10)):
        if np.maximum(runs.lengths - 2 * lag, 0).sum() / lag < FEWEST_TRANSITIONS:
            break
        try:
            counts = Fit(runs, lag, 1, None, None).data.counts
        except NoUsableData:
            break
        dynamics, flow = Source(counts, None, Memory(counts.alphabet), 0).point_estimate()
        if len(lags) >= 3 and not dynamics.timescales(flow[None], 1)[0, 0] > 1:
            break
        lags.append(lag)
    return lags


class _Advisor:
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
        if result._judgement.irreversible or not np.any(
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
