"""The two estimators behind one interface, and the choice between them.

The Bayesian model is the rule. The two-time estimator needs no lag at which the states are nearly
Markovian, but it needs ample data, as its intervals come from a jackknife.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from msm_memory.analysis.kinetics.equilibrium import Equilibrium
from msm_memory.analysis.kinetics.intervals import (
    NEGLIGIBLE_DRIFT,
    Credible,
    IntervalRule,
    Jackknife,
)
from msm_memory.analysis.kinetics.plateau import Reading
from msm_memory.analysis.kinetics.posterior.hitting import ModelPassages
from msm_memory.analysis.kinetics.posterior.ladder import Choice, Ladder, resolves
from msm_memory.analysis.kinetics.posterior.model import LagModel
from msm_memory.analysis.kinetics.posterior.samples import Posterior
from msm_memory.analysis.kinetics.stopped import Passages
from msm_memory.analysis.kinetics.stopping import stopped_at
from msm_memory.analysis.kinetics.two_time import TwoTimeData
from msm_memory.support.arrays import Bools, sum_by
from msm_memory.support.constants import NOTABLE_SHARE

# Posterior samples. Five lie beyond each end of a 95% interval, which places that end to a fifth of
# a standard deviation.
N_SAMPLES = 199
# Fewer suffice for the error bars of a curve against the lag.
CURVE_SAMPLES = 24
# The data are ample if the slowest timescale has a smaller relative error: about 25 events.
AMPLE = 0.2
# In lags. The model answers for a process that lasts at least so long. A faster one has many
# events, and the two-time curves follow it better.
WELL_RESOLVED = 2.0
# The wait of the two-time estimator is the lag at which it reads the slowest timescale, but no
# shorter than this share of the longest wait: populations can drift with faster processes too.
SHORTEST_WAIT = 0.4


class Paired(NamedTuple):
    """Something at the chosen lag and at another, and the rule for its intervals.

    Weights, an ``Equilibrium`` or a ``Posterior``, give ``populations``, ``average`` and
    ``frame_weights``. Passages give ``time``, ``rate`` and ``committors``.
    """

    now: Any
    other: Any
    rule: IntervalRule


@dataclass(frozen=True)
class Method:
    """Which estimator gave a result. ``order`` is that of the model, or 0 for the two-time one.

    ``reason`` is "plateau", "no memory", "stopped", "no plateau" or "contradicted".
    """

    order: int
    lagtime: int
    reason: str
    n_cells: int


class ModelEstimator:
    """Every quantity from the posterior samples of one model.

    ``stopped`` marks the states on reaching which runs were stopped.
    """

    def __init__(self, ladder: Ladder, choice: Choice, stopped: Bools, reason: str) -> None:
        self.ladder, self.choice, self.stopped = ladder, choice, stopped
        model = choice.model
        self.method = Method(model.order, model.lagtime, reason, model.n_cells)
        self._posteriors: dict[LagModel, Posterior] = {}

    @property
    def shortest_good_lag(self) -> int:
        """The first lag on the plateau, or the chosen one if that is not on a plateau."""
        if self.method.reason != "plateau" or self.ladder.plateau is None:
            return self.method.lagtime
        return self.ladder.models[self.ladder.plateau].lagtime

    @cached_property
    def weights(self) -> Paired:
        return self.at(self.choice)

    def at(self, choice: Choice) -> Paired:
        if (model := choice.model) not in self._posteriors:
            self._posteriors[model] = Posterior(model, self.sinks(model), N_SAMPLES)
        rule = Credible(N_SAMPLES, choice.reach, choice.is_level)
        return Paired(self._posteriors[model], Posterior(choice.neighbour, [], 0), rule)

    def sinks(self, model: LagModel) -> list[Bools]:
        """Those that count as processes. A few frames on one side are where runs start or end."""
        frames = np.bincount(model.cells) / len(model.cells)
        stops = sum_by(model.cell_of, self.stopped.astype(float), model.n_cells) > 0
        return [
            sink
            for sink in model.sinks
            if min(frames[sink].sum(), frames[~sink].sum()) > NOTABLE_SHARE or stops[sink].any()
        ]

    def passages(self, source: Bools, target: Bools) -> Paired:
        """At a longer lag than the chosen one for as long as the passage time rises with the lag.

        A passage with many events can show memory that the noise of the slowest timescale hides.
        """
        found = self.passages_at(self.choice, source, target)
        for longer in [] if self.stopped.any() else self.ladder.from_choice_up(self.choice):
            if not _is_rising(found):
                break
            found = self.passages_at(longer, source, target)
        return found

    def passages_at(self, choice: Choice, source: Bools, target: Bools) -> Paired:
        """Or at a shorter lag, if that of the choice has no window in one of the sets."""
        for each in self.ladder.from_choice_down(choice):
            now, other, rule = self.at(each)
            if (own := ModelPassages(now, source, target)).has_windows:
                break
        return Paired(own, self.passage_at(other, source, target) or own, rule)

    def passage_at(self, weights: Posterior, source: Bools, target: Bools) -> ModelPassages | None:
        found = ModelPassages(weights, source, target)
        return found if found.has_windows else None

    def against_lag(self) -> Iterator[Posterior]:
        """For a figure, with few samples."""
        return (Posterior(model, [], CURVE_SAMPLES) for model in self._figure_models)

    def models_against_lag(self, process: int) -> list[LagModel]:
        return [model for model in self._figure_models if resolves(model, process)]

    @property
    def _figure_models(self) -> list[LagModel]:
        """Beyond one frame, runs that were stopped bias every model."""
        chosen = self.choice.model
        if self.method.reason == "stopped":
            return [chosen]
        return [chosen if x.lagtime == chosen.lagtime else x for x in self.ladder.models]


class TwoTimeEstimator:
    """Every quantity from windows that are reweighted until the slow processes no longer drift."""

    def __init__(self, data: TwoTimeData, slowest: Reading, reason: str) -> None:
        self._data = data
        longest = data.longest_wait(slowest.timescale if np.isfinite(slowest.lag) else np.inf)
        wait = int(np.ceil(np.clip(slowest.lag, SHORTEST_WAIT * longest, longest)))
        self.method = Method(0, wait, reason, data.basis(wait).n_cells)

    @cached_property
    def weights(self) -> Paired:
        wait = self.method.lagtime
        return Paired(self._at(wait), self._at(self.other_wait(wait)), Jackknife())

    def other_wait(self, wait: int) -> int:
        """One that shows what still changes."""
        return wait // 2 or (2 if self._data.longest_wait(np.inf) > 1 else 1)

    def passages(self, source: Bools, target: Bools) -> Paired:
        now, other, rule = self.weights
        return Paired(Passages(now, source, target), Passages(other, source, target), rule)

    def passage_at(self, weights: Equilibrium, source: Bools, target: Bools) -> Passages:
        return Passages(weights, source, target)

    def against_lag(self) -> Iterator[Equilibrium]:
        return map(self._at, self.waits_around(self.method.lagtime))

    def waits_around(self, wait: int) -> list[int]:
        """From an eighth of it to twice as much, for a figure."""
        longest = max(self._data.longest_wait(np.inf), wait)
        waits = sorted({int(np.clip(wait * 2.0**k, 1, longest)) for k in range(-3, 2)})
        return [each for each in waits if not wait < each < 1.5 * wait]  # which shows nothing new

    def _at(self, wait: int) -> Equilibrium:
        """A gap of half a wait averages out the recrossings, and leaves most of a run in use."""
        return Equilibrium(self._data, wait, max(wait // 2, 1))


def _is_rising(passages: Paired) -> bool:
    """Whether the passage time has risen since the shorter lag by more than its standard error."""
    now, other, rule = passages
    times = rule.log(now.time())
    rise = cast(Credible, rule).reach * (rule.log(other.time())[0] - times[0])
    return bool(rise > max(rule.error(times), NEGLIGIBLE_DRIFT))


def best_model(data: TwoTimeData, readings: list[Reading]) -> ModelEstimator:
    """The best model. ``readings`` are the two-time ones of the slowest processes."""
    ladder, runs, basis = Ladder(data), data.runs, data.basis(1)
    stopped = stopped_at(runs, runs.digits - 1) | stopped_at(runs, basis.cells)[basis.cell_of]
    if stopped.any():
        return ModelEstimator(ladder, ladder.shortest(), stopped, "stopped")
    choice = ladder.choose()
    reason = "plateau" if choice.model.order == 2 else "no memory"
    if not choice.is_level:
        reason = "no plateau"
    own, lagtime = choice.model.timescales, choice.model.lagtime
    # With ample data, any slow process can show that the model is too fast.
    pairs = list(zip(readings[1:], own[1:][own[1:] >= WELL_RESOLVED * lagtime], strict=False))
    pairs = [(readings[0], own.max(initial=lagtime)), *pairs * is_ample(readings[0])]
    if any(reading.contradicts(timescale) for reading, timescale in pairs):
        reason, choice = "contradicted", ladder.off_plateau()
    return ModelEstimator(ladder, choice, stopped, reason)


def is_ample(reading: Reading) -> bool:
    return bool(np.isfinite(reading.high) and reading.events > AMPLE**-2)


def two_time_is_better(model: ModelEstimator, slowest: Reading) -> bool:
    """If the states are too coarse for any model, and the data are ample and go both ways."""
    chosen, reason = model.choice.model, model.method.reason
    if model.sinks(chosen) or reason not in ("no plateau", "contradicted"):
        return False
    if reason == "contradicted" and slowest.events > AMPLE**-2:
        return True
    if chosen.order == 1 or not len(chosen.timescales):
        return False
    # A faster reading is of another process: the curves can miss one that is pieced together.
    error = chosen.log_error(0)
    return error < AMPLE and slowest.timescale > chosen.timescales[0] * np.exp(-2 * error)
