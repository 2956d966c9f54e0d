"""Choosing the lag and the order of the model, from its slowest timescale against the lag."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msm_memory.analysis.kinetics.basis import runs_on_cells
from msm_memory.analysis.kinetics.posterior.model import LagModel
from msm_memory.analysis.kinetics.two_time import TwoTimeData
from msm_memory.analysis.kinetics.windows import typical_length
from msm_memory.counting.words import MemoryWords
from msm_memory.models.fitting import ModelFitter
from msm_memory.support.arrays import Floats
from msm_memory.support.constants import BASIN_GAP, FASTEST, STRONG
from msm_memory.support.errors import NoUsableData
from msm_memory.support.progress import track

# The lag doubles until it exceeds this share of the slowest timescale. Beyond it, the two steps of
# a second-order word span much of the process, and noise grows quickly.
LAST_LAG = 1 / 8
# A lag is on the plateau if no longer one is slower by more than so many of its own standard errors
# for each doubling between them, or by more than the second value, a relative change.
RISE, NEGLIGIBLE_RISE = 0.5, 0.01
# Proteins have memory at every scale, and with few events the noise hides the rise that it causes.
# So the lag goes on past the start of the plateau, up to this share of the timescale, for as long
# as the standard error stays within the second factor of its value there.
CAUTIOUS_LAG, CHEAP = 1 / 12, 1.3
# Up to this share of a run, the ends of the runs cost under a tenth of the windows. The error then
# grows only because recrossings no longer pass for events, which is no cost.
HARMLESS_LAG = 1 / 20


@dataclass(frozen=True, eq=False)
class Choice:
    """The model to quote, and one at a neighbouring lag that shows what still changes.

    A value may yet move by ``reach`` times its change from the model to the neighbour. That is -1
    for half the lag, as a value that nears its limit like 1 / lag has its last change still to go.
    """

    model: LagModel
    neighbour: LagModel
    reach: float
    is_level: bool


class Ladder:
    """``models`` are of second order, at the lags 1, 2, 4 and so on, up to a third of a run.

    ``first`` is the first-order model at a lag of one frame. If the runs are too short for second
    order, it is the only model.
    """

    def __init__(self, data: TwoTimeData) -> None:
        self._data, self.first = data, LagModel(data, 1, 1)
        self.models: list[LagModel] = []
        with suppress(NoUsableData):
            for lagtime in track(_lags(data.longest_wait(np.inf)), "lags of the model"):
                self.models.append(LagModel(data, lagtime, 2))
                if lagtime > max(LAST_LAG * _slowest(self.models[-1]), 1):
                    break
        self.models = self.models or [self.first]

    @cached_property
    def _errors(self) -> Floats:
        return np.array([x.log_error(0) if len(x.timescales) else np.inf for x in self.models])

    def choose(self) -> Choice:
        """A lag on the plateau, if there is one. First order serves if it loses nothing."""
        models, start = self.models, self.plateau
        if start is None:
            return self.off_plateau()
        place = start
        while place + 2 < len(models) and self._may_go_on(place, start):
            place += 1
        if start == 0 and self._first_order_will_do(place):
            return Choice(self.first, models[0], 1.0, is_level=True)
        return self._at(place, is_level=True)

    def off_plateau(self) -> Choice:
        """The slowest of the models, as the states can only make a timescale too fast."""
        return self._at(int(np.argmax(list(map(_slowest, self.models)))), is_level=False)

    def shortest(self) -> Choice:
        """At a lag of one frame, where it does no harm if runs end on reaching some state."""
        return Choice(self.models[0], self.first, -1.0, is_level=self._first_order_will_do(0))

    def from_choice_down(self, choice: Choice) -> Iterator[Choice]:
        """A choice, and then the models at shorter lags, for what its own lag is too long for."""
        yield choice
        for place in reversed(range(len(self.models))):
            if self.models[place].lagtime < choice.model.lagtime:
                yield self._at(place, choice.is_level)
        if choice.model is not self.first:
            yield Choice(self.first, self.models[0], 1.0, is_level=False)

    def from_choice_up(self, choice: Choice) -> Iterator[Choice]:
        """The models at longer lags, and then the last one again, as being off the plateau."""
        for place, model in enumerate(self.models):
            if model.lagtime > choice.model.lagtime:
                yield self._at(place, choice.is_level)
        yield self._at(len(self.models) - 1, is_level=False)

    def resolving(self, process: int, choice: Choice) -> Choice | None:
        """The first of those whose lag is short enough for a process."""
        return next((x for x in self.from_choice_down(choice) if resolves(x.model, process)), None)

    def is_rising_freely(self, model: LagModel) -> bool:
        """Whether the timescale rises to this model's beyond its noise, and is not slowing down."""
        place = self.models.index(model) if model.order == 2 else 0
        rises = np.diff(np.log([_slowest(x) for x in self.models[: place + 1]]))
        return place < 2 or bool(rises[-1] >= max(rises[-2], self._errors[place]))

    def _at(self, place: int, is_level: bool) -> Choice:
        """Off the plateau, twice the change over the last two doublings may be still to come."""
        models, back = self.models, 1 if is_level else 2
        if place == 0:
            return Choice(models[0], models[min(1, len(models) - 1)], 2.0, is_level)
        return Choice(models[place], models[max(place - back, 0)], -back, is_level)

    @cached_property
    def plateau(self) -> int | None:
        """The place of the first lag after which the timescale no longer rises beyond its noise."""
        logs = np.log([_slowest(model) for model in self.models])
        doublings = np.log2([model.lagtime for model in self.models])
        for k in range(len(logs) - 1):
            rises = (logs[k + 1 :] - logs[k]) / (doublings[k + 1 :] - doublings[k])
            if np.all(rises <= np.maximum(RISE * self._errors[k + 1 :], NEGLIGIBLE_RISE)):
                return k
        return None

    def _may_go_on(self, place: int, start: int) -> bool:
        """Whether the next lag costs little precision, and loses no process that parts basins."""
        model, following = self.models[place], self.models[place + 1]
        times = model.timescales
        gaps = times / np.maximum(np.r_[times[1:], 0], max(FASTEST, model.lagtime / 2))
        last_slow = np.flatnonzero(gaps >= BASIN_GAP).max(initial=0)
        is_harmless = following.lagtime <= HARMLESS_LAG * typical_length(self._data.runs.lengths)
        return bool(
            following.lagtime <= CAUTIOUS_LAG * _slowest(following)
            and (is_harmless or self._errors[place + 1] <= CHEAP * self._errors[start])
            and resolves(following, int(last_slow))
        )

    def _first_order_will_do(self, place: int) -> bool:
        """The evidence alone can miss memory that is spread over many cells, and yet matters."""
        apart = abs(np.log(_slowest(self.first) / _slowest(self.models[place])))
        return apart <= max(RISE * self._errors[place], NEGLIGIBLE_RISE) and not self._has_memory

    @cached_property
    def _has_memory(self) -> bool:
        """Whether the evidence favours second order on the cells, at a lag of one frame."""
        if self.models[0].order == 1:
            return False
        runs = runs_on_cells(self._data.runs, self.first.cells)
        try:
            fit = ModelFitter.from_runs(runs, 1, 2)
        except NoUsableData:  # no run returns to a cell that it has left
            return False
        fit.work = 0
        first, second = (fit.evidence(MemoryWords(fit.data.counts.alphabet, k)) for k in (1, 2))
        return second.value - first.value > STRONG


def resolves(model: LagModel, process: int) -> bool:
    """Whether a process outlasts the lag. The eigenvalue of a faster one is lost among noise."""
    return process < len(model.timescales) and model.timescales[process] >= model.lagtime


def _slowest(model: LagModel) -> float:
    return float(model.timescales.max(initial=1e-3))


def _lags(longest: int) -> list[int]:
    """The powers of two, and then the longest lag if that is well beyond the last of them."""
    lags = [2**k for k in range(longest.bit_length())]
    return lags + [longest] * (longest >= 1.4 * lags[-1])
