"""The long-lag values that a model or a test quotes beside its own."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from msm_memory.analysis.kinetics.cautions import population_notes
from msm_memory.analysis.kinetics.estimates import LongLagEstimate
from msm_memory.analysis.kinetics.long_lag import LongLagTimescales
from msm_memory.analysis.kinetics.passages import Stays
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.counting.encoding import EncodedRuns
from msm_memory.support.errors import NoUsableData
from msm_memory.support.notes import Note
from msm_memory.support.units import Clock

# A model lacks a process if its states hold less than this share of the eigenvector's variance.
LEFT_OUT = 0.1


@dataclass(frozen=True, eq=False)
class Populations:
    """Of all the states of the runs, with what to know when reading them."""

    states: np.ndarray
    values: LongLagEstimate
    notes: list[Note]

    def on(self, states: np.ndarray) -> LongLagEstimate:
        """States that were declared but never visited get 0, and any value as their interval."""
        place = {label: k for k, label in enumerate(self.states.tolist())}
        places = np.array([place.get(label, -1) for label in states.tolist()])
        found = self.values.entry(places)
        unseen = {"estimate": 0.0, "low": 0.0, "high": 1.0, "converged": False, "events": 0.0}
        filled: dict[str, Any] = {
            k: np.where(places < 0, fill, getattr(found, k)) for k, fill in unseen.items()
        }
        return replace(found, **filled, labels=[f"state {state}" for state in states])


class LongLagValues:
    """Each is computed when it is first needed, and then serves every model and lag."""

    def __init__(self, runs: EncodedRuns, n_timescales: int, dt: float | None = None) -> None:
        self._runs, self._n_timescales, self._clock = runs, n_timescales, Clock(dt)

    @cached_property
    def dynamics(self) -> SlowDynamics:
        return SlowDynamics(self._runs, self._n_timescales)

    @cached_property
    def populations(self) -> Populations | None:
        """None if the runs are too short for any wait."""
        try:
            values = self.dynamics.populations()
        except NoUsableData:
            return None
        return Populations(self._runs.states, values, population_notes(self.dynamics, self._clock))

    @cached_property
    def stays(self) -> Stays | None:
        return Stays.of(self._runs)

    def timescales(self, states: np.ndarray) -> LongLagTimescales:
        """With the processes marked that a model on these states lacks."""
        dynamics, limit = self.dynamics, self.dynamics.timescales
        kept = np.isin(dynamics.runs.states, states)[dynamics.runs.digits - 1]
        if kept.all() or not kept.any():
            return limit
        left_out = np.zeros(len(limit.estimate), dtype=bool)
        for rank in range(len(left_out)):
            if choice := dynamics.model.ladder.resolving(rank, dynamics.model.choice):
                model = choice.model
                means = model.cell_means(model.graph.outflow(model.flow), model.modes[1])
                mode = means[model.cells, rank]
                left_out[rank] = kept.mean() * mode[kept].var() < LEFT_OUT * mode.var()
        return replace(limit, left_out=left_out) if left_out.any() else limit
