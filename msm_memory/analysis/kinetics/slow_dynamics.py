"""One estimate of the slow part of the dynamics, from which every long-lag quantity comes."""

from functools import cached_property

import numpy as np

from msm_memory.analysis.kinetics.estimates import Bounds, LongLagEstimate
from msm_memory.analysis.kinetics.estimators import (
    ModelEstimator,
    TwoTimeEstimator,
    best_model,
    is_ample,
    two_time_is_better,
)
from msm_memory.analysis.kinetics.intervals import BOTH_WAYS, LINEAR, LOGIT
from msm_memory.analysis.kinetics.linked import LinkedRuns
from msm_memory.analysis.kinetics.long_lag import LongLagTimescales
from msm_memory.analysis.kinetics.plateau import Reading
from msm_memory.analysis.kinetics.posterior.ladder import resolves
from msm_memory.analysis.kinetics.timescales import (
    UNRESOLVED,
    as_timescales,
    read_timescales,
    two_time_readings,
)
from msm_memory.analysis.kinetics.two_time import TwoTimeData
from msm_memory.counting.encoding import EncodedRuns
from msm_memory.support.arrays import Bools, Floats, Ints, sum_by
from msm_memory.support.constants import MOST_DROPPED, N_PROCESSES, UNSEEN_EVENTS
from msm_memory.support.errors import InputError


class SlowDynamics:
    """Sets are masks of the frames of ``all_runs``, and times are in frames.

    The estimates are made on ``runs``, which are the linked frames in an order of their own.
    ``own`` brings an array over all the frames into that order.
    """

    def __init__(self, all_runs: EncodedRuns, n_timescales: int = N_PROCESSES) -> None:
        self.all_runs, self.linked = all_runs, LinkedRuns(all_runs)
        self.runs, self._n_timescales = self.linked.runs, max(n_timescales, N_PROCESSES)
        self.data, self._readings = TwoTimeData(self.runs), list[Reading]()

    @cached_property
    def model(self) -> ModelEstimator:
        """The best model, whether or not it is good enough to quote."""
        return best_model(self.data, self._two_time_readings)

    @cached_property
    def estimator(self) -> ModelEstimator | TwoTimeEstimator:
        if two_time_is_better(self.model, slowest := self._two_time_readings[0]):
            return TwoTimeEstimator(self.data, slowest, self.model.method.reason)
        return self.model

    def estimator_for(self, process: int) -> ModelEstimator | TwoTimeEstimator:
        """With ample data, the two-time one stands in if the model's lag outlasts a process."""
        model, slowest = self.model, self._two_time_readings[0]
        if self.estimator is not model or resolves(model.choice.model, process):
            return self.estimator
        if is_ample(slowest) and not model.sinks(model.choice.model) and not model.stopped.any():
            return TwoTimeEstimator(self.data, slowest, "contradicted")
        return model

    @cached_property
    def timescales(self) -> LongLagTimescales:
        return as_timescales(self.readings(self._n_timescales))

    def readings(self, k: int) -> list[Reading]:
        """Of up to k processes."""
        if len(self._readings) < min(k, len(self.runs.states) - 1):
            uses_model = self.estimator is self.model
            self._readings = read_timescales(self.model, uses_model, max(k, N_PROCESSES))
        return self._readings[:k]

    def own(self, by_frame: np.ndarray) -> np.ndarray:
        return by_frame[self.linked.frames]

    def populations(self, is_biased: bool = False) -> LongLagEstimate:
        """Of every state."""
        now, other, _ = self.estimator.weights
        states, n = self.runs.digits - 1, len(self.runs.states)
        plain = np.bincount(states) * self._mean_weights
        found = self._shares(now.populations, other.populations, self._visits(states, n), plain)
        if isinstance(self.estimator, TwoTimeEstimator):
            found = found._replace(settled=found.settled & ~now.uncorrected)
        if n == 1:
            found = Bounds.fixed([1.0], 1.0, 1.0, events=0.0)
        found = self.on_all_states(self.beside_unlinked(found), unlinked=0.0)
        labels = [f"state {state}" for state in self.all_runs.states]
        return found.described("Long-lag populations", is_biased=is_biased, labels=labels)

    def population(self, mask: Bools) -> Bounds:
        return self.average(mask.astype(float))

    def average(self, all_values: Floats) -> Bounds:
        """The interval is on the logit scale of the values' range, as it is for a population."""
        lowest, highest = all_values.min(), all_values.max()
        if lowest == highest:
            return Bounds.fixed(lowest, lowest, lowest, events=np.inf)
        shares = (all_values - lowest) / (highest - lowest)
        values = self.own(shares)
        if values.min() == values.max():  # only unlinked frames have other values
            found = Bounds.fixed(values[0], 0.0, 1.0, events=0.0)
        else:
            found = self._average(values)
        if not self._is_whole:  # the unlinked frames could hold any share of the equilibrium
            others = shares[~self.linked.is_kept]
            low, high = np.minimum(found.low, others.min()), np.maximum(found.high, others.max())
            found = found._replace(low=low, high=high, settled=found.settled & False)
        estimate, low, high = (lowest + (highest - lowest) * x for x in found[:3])
        return found._replace(estimate=estimate, low=low, high=high)

    def log_ratio(self, source: Bools, target: Bools) -> Bounds:
        """log(population of the source / that of the target)."""
        sets = self.own(source), self.own(target)
        if not all(mask.any() for mask in sets):
            raise InputError("no run links these sets, so nothing tells their free energies apart")
        now, other, rule = self.estimator.weights
        logs, visits = [], []
        for mask in sets:
            plain = self._mean_weights[self.runs.digits[mask] - 1].sum()
            shares = (each.average(mask.astype(float)) for each in (now, other))
            logs.append([rule.log(x if x[0] > 0 else np.full(len(x), plain)) for x in shares])
            visits.append(self._visits(mask * 1, 2)[:, 1])
        (entered, left), (reached, returned) = np.array(visits) > 0
        found = rule.bounds(
            logs[0][0] - logs[1][0], logs[0][1] - logs[1][1], LINEAR, BOTH_WAYS, np.min(visits)
        )
        return found.opened(~(entered & returned), ~(left & reached), -np.inf, np.inf)

    def frame_weights(self) -> Floats:
        """Of all the frames."""
        weights = np.zeros(len(self.all_runs.digits))
        weights[self.linked.frames] = self.estimator.weights.now.frame_weights()
        return weights

    def on_all_states(self, found: Bounds, unlinked: float) -> Bounds:
        """From the linked states to all. The others have that estimate, and any share at all."""
        n = len(self.all_runs.states)
        arrays = [np.full(n, fill) for fill in (unlinked, 0.0, 1.0, False, 0.0)]
        for array, own in zip(arrays, found, strict=True):
            array[self.linked.places] = own
        return Bounds(*arrays)

    @property
    def unlinked_share(self) -> float:
        """Of the frames that have a state."""
        return 1 - len(self.runs.digits) / np.count_nonzero(self.all_runs.digits)

    def beside_unlinked(self, found: Bounds) -> Bounds:
        """Unlinked states that hold many frames could hold any share of the equilibrium."""
        if self._is_whole:
            return found
        return found._replace(low=0 * found.low, settled=found.settled & False)

    @property
    def _is_whole(self) -> bool:
        return self.unlinked_share <= MOST_DROPPED

    @cached_property
    def _two_time_readings(self) -> list[Reading]:
        return two_time_readings(self.data, 1) or [UNRESOLVED]

    def _average(self, values: Floats) -> Bounds:
        """Of values between 0 and 1 on the linked frames."""
        now, other, rule = self.estimator.weights
        own, beside = now.average(values), other.average(values)
        if np.all((values == 0) | (values == 1)):  # the indicator of a set
            plain = values @ self._mean_weights[self.runs.digits - 1]
            return self._shares(own, beside, self._visits(values.astype(int), 2)[:, 1], plain)
        weights = np.maximum(now.frame_weights(), 0) + 1e-9 / len(values)
        mean = np.average(values, weights=weights)
        second, third = (np.average((values - mean) ** k, weights=weights) for k in (2, 3))
        # For an observable with two values, the quotient is their distance times p (1 - p).
        unit = BOTH_WAYS * second / np.sqrt(4 * second + (third / second) ** 2)
        own[0] = np.clip(own[0], 1e-12, 1 - 1e-12)
        return rule.bounds(own, beside, LOGIT, unit * LOGIT.slope(own[0]))

    def _shares(self, now: Floats, other: Floats, visits: Floats, plain: Floats) -> Bounds:
        """The populations of sets. ``plain`` is theirs if their frames all had the usual weight."""
        now = np.concatenate([np.clip(now[:1], 0, 1), now[1:]])
        found = self.estimator.weights.rule.bounds(now, other, LOGIT, BOTH_WAYS, visits.min(axis=0))
        # A set that runs only start in has no weight. It may be entered a few times as often.
        low = np.where(
            now[0] < 1 - 1e-12, found.low, np.maximum(1 - UNSEEN_EVENTS * (1 - plain), 0)
        )
        high = np.where(now[0] > 0, found.high, np.minimum(UNSEEN_EVENTS * plain, 1))
        entries, exits = visits
        return found._replace(low=low, high=high).opened(
            (entries == 0) | (now[0] == 0), (exits == 0) | (now[0] >= 1 - 1e-12), 0.0, 1.0
        )

    def _visits(self, labels: Ints, n: int) -> Floats:
        """How often the runs enter each label, and how often they leave it. Shape (2, labels)."""
        changes = labels[1:] != labels[:-1]
        changes[self.runs.first[1:] - 1] = False
        sides = labels[1:][changes], labels[:-1][changes]
        return np.array([np.bincount(side, minlength=n) for side in sides], dtype=float)

    @cached_property
    def _mean_weights(self) -> Floats:
        """For each state, the mean equilibrium weight of a frame in its cell."""
        now, frames = self.estimator.weights.now, np.bincount(self.runs.digits)[1:]
        weights = sum_by(now.cell_of, np.maximum(now.populations[0], 0), 0)
        weights /= sum_by(now.cell_of, frames.astype(float), 0)
        return np.where(weights > 0, weights, 1 / frames.sum())[now.cell_of]
