"""The main numbers from a part of the data, or from all but one run.

Each part gets the model's own cells, order and lag, which makes a fit quick. Its numbers are scaled
by the quoted ones over those of the same fit to all the data, so that the two can be compared.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msm_memory.analysis.kinetics.basin_schemes import frame_basins, scheme_of
from msm_memory.analysis.kinetics.basins import Basins
from msm_memory.analysis.kinetics.linked import LinkedRuns
from msm_memory.analysis.kinetics.posterior.model import LagModel
from msm_memory.analysis.kinetics.posterior.samples import Posterior
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.analysis.kinetics.two_time import TwoTimeData
from msm_memory.analysis.kinetics.windows import JACKKNIFE_BLOCKS
from msm_memory.counting.frames import Frames
from msm_memory.support.arrays import Bools, Floats, sum_by
from msm_memory.support.constants import TOLERANCE
from msm_memory.support.errors import NoUsableData

# A run is left out for a trial only if it holds this share of some basin's frames, entries or
# exits. With less, it cannot move a number by more than the tolerance.
LEAST_SHARE = TOLERANCE
# The runs with the largest such shares are tried. Each costs a pass over the data.
MOST_TRIALS = 3


class Part(NamedTuple):
    """The slowest timescale, and then the population of each basin; NaN if they are not seen.

    ``errors`` are the standard errors of their logarithms.
    """

    values: Floats
    errors: Floats


class Subsets:
    """``frames`` are those of the user's runs."""

    def __init__(self, dynamics: SlowDynamics, basins: Basins, frames: Frames) -> None:
        self._dynamics, self._basins, self._frames = dynamics, basins, frames
        self._model, limit, shares = (
            dynamics.model.choice.model,
            dynamics.timescales,
            basins.populations,
        )
        self.quoted, self._low, self._high = (
            np.r_[np.r_[getattr(limit, x), np.nan][0], getattr(shares, x)]
            for x in ("estimate", "low", "high")
        )
        self._labels = frame_basins(dynamics, basins)
        self._run = np.repeat(np.arange(len(frames.lengths)), frames.lengths)[frames.digits > 0]

    def some(self, share: float, n_samples: int = 0) -> Part:
        """From so many of the jackknife's blocks: the start of a single run, or some of several.

        Like every other number, it does not depend on the order in which the runs were given.
        """
        kept = np.zeros(len(self._run), dtype=bool)
        kept[self._dynamics.linked.frames] = self._dynamics.data.blocks < share * JACKKNIFE_BLOCKS
        return self._scaled(kept, n_samples)

    def without(self, run: int, n_samples: int = 0) -> Part:
        return self._scaled(self._run != run, n_samples)

    def changes(self, part: Part, widths: float = 1.0) -> Floats:
        """|log(value / quoted)| for each value that differs, and 0 for the others.

        It differs if it is beyond the tolerance, and so many times as far as its interval's end.
        """
        with np.errstate(all="ignore"):
            change, low, high = np.log(np.array([part.values, self._low, self._high]) / self.quoted)
        is_inside = (widths * low <= change) & (change <= widths * high)
        change = np.nan_to_num(np.abs(change), nan=np.inf)
        return np.where(is_inside | (change < TOLERANCE) | ~(self.quoted > 0), 0.0, change)

    @property
    def is_same_at_half(self) -> bool:
        """Half of the data differs from the whole by one standard error of the whole, on average.

        Several numbers are compared, so three such errors are allowed: 1.5 times an interval.
        """
        return not self.changes(self.some(0.5), widths=1.5).any()

    def key_run(self) -> tuple[int, int, float] | None:
        """The run that matters most, the number that it changes most, and that number without it.

        A population is NaN if no other run enters that basin, or leaves it.
        """
        shares, found = self._shares_by_run(), []
        largest = shares.max(axis=(0, 2))
        for run in np.argsort(-largest, kind="stable")[: MOST_TRIALS * (len(largest) > 1)].tolist():
            if largest[run] >= LEAST_SHARE:
                part, is_lost = self.without(run), (shares[:, run] == 1).any(axis=0)
                part.values[1:][is_lost] = np.nan
                changes = self.changes(part)
                # If a basin is lost, the rarest such one is the news.
                k = int(np.lexsort((-self.quoted, changes))[-1])
                found.append((changes[k], -run, k, float(part.values[k])))
        change, run, k, value = max(found, default=(0.0, 0, 0, 0.0))
        return (-run, k, value) if change else None

    def _shares_by_run(self) -> Floats:
        """Of each basin's frames, exits and entries. Shape (3, runs, basins)."""
        shape = len(self._frames.lengths), len(self._basins.names)
        counts, labels = np.zeros((3, *shape)), self._labels
        keys = (self._run * shape[1] + labels)[(labels >= 0) & self._dynamics.linked.is_kept]
        counts[0] = np.bincount(keys, minlength=counts[0].size).reshape(shape)
        if behind := scheme_of(self._dynamics, self._basins):
            frames, *ends = behind.intervals.scheme.visits.passages
            for table, end in zip(counts[1:], ends, strict=True):
                np.add.at(table, (self._run[frames], behind.numbers[end]), 1)
        return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)

    def _scaled(self, kept: Bools, n_samples: int) -> Part:
        part = self._fit(kept, n_samples)
        with np.errstate(all="ignore"):
            values = part.values * self.quoted / self._whole.values
        return part._replace(values=np.r_[values[0], np.minimum(values[1:], 1)])

    @cached_property
    def _whole(self) -> Part:
        return self._fit(np.ones(len(self._run), dtype=bool), 0)

    @cached_property
    def _cells(self) -> tuple[np.ndarray, Floats]:
        """The cell of each frame, or -1, and the share of each cell in each basin."""
        dynamics = self._dynamics
        cell_of = dynamics.data.basis(self._model.lagtime).cell_of
        cells = np.full(len(dynamics.all_runs.states), -1, dtype=np.int32)
        cells[dynamics.linked.places] = cell_of
        frames = np.bincount(dynamics.runs.digits)[1:, None]
        held = frames * self._basins.memberships[dynamics.linked.places]
        held = np.transpose([sum_by(cell_of, column, 0) for column in held.T])
        return cells[dynamics.all_runs.digits - 1], held / held.sum(axis=1, keepdims=True).clip(1)

    def _fit(self, kept: Bools, n_samples: int) -> Part:
        (cells, memberships), digits = self._cells, self._frames.digits.copy()
        digits[digits > 0] = (cells + 1) * kept
        frames = replace(self._frames, states=np.arange(len(memberships)), digits=digits)
        unseen = Part(*np.full((2, len(self.quoted)), np.nan))
        if not digits.any() or len((runs := LinkedRuns(frames.encoded({})).runs).states) < 2:
            return unseen
        try:
            model = LagModel(TwoTimeData(runs), self._model.lagtime, self._model.order)
        except NoUsableData:
            return unseen
        populations = Posterior(model, [], n_samples).populations @ memberships[runs.states]
        slowest = (
            [model.timescales[0], model.log_error(0)] if len(model.timescales) else [np.nan] * 2
        )
        errors = np.log(populations.clip(1e-300)).std(axis=0)
        # Of a basin that the part never visits, only the noise of the memberships is left.
        is_seen = np.bincount(self._labels[kept] + 1, minlength=len(self.quoted))[1:] > 0
        populations[0, ~is_seen | (populations[0] < 1e-100)] = np.nan
        return Part(np.r_[slowest[0], populations[0]], np.r_[slowest[1], errors])
