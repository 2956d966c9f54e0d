"""Making a model's posterior draws, and summarising each as it comes."""

from dataclasses import dataclass

import numpy as np

from msm_memory.engine.dynamics.flows import Dynamics
from msm_memory.engine.dynamics.following import Processes
from msm_memory.engine.sampling.posterior import PosteriorSampler, SamplingRecord
from msm_memory.models.ensemble import ModelDefinition
from msm_memory.models.intervals import Interval
from msm_memory.policy.limits import (
    KEPT_FLOW_NUMBERS,
    MAX_RESULT_NUMBERS,
    MAX_SAMPLES,
    MAX_TIMESCALES,
)
from msm_memory.support.arrays import Floats
from msm_memory.support.errors import InputError, whole_number
from msm_memory.support.parallel import spread


@dataclass(frozen=True)
class DrawPlan:
    """How many posterior draws to make, and from which seed."""

    n_samples: int
    n_timescales: int
    seed: int

    def __post_init__(self) -> None:
        whole_number("n_samples", self.n_samples, 0, MAX_SAMPLES)
        whole_number("n_timescales", self.n_timescales, 1, MAX_TIMESCALES)

    def check_size(self, n_states: int) -> None:
        if self.n_samples > (most := MAX_RESULT_NUMBERS // (n_states + self.n_timescales)):
            raise InputError(
                f"n_samples can be at most {most:,} on {n_states:,} states, not {self.n_samples:,}"
            )


@dataclass(frozen=True, eq=False)
class DrawSummaries:
    """A row for each draw, with timescales in steps, and the log flows of the first draws."""

    stationary: Floats
    timescales: Floats
    sampling: SamplingRecord | None
    kept: tuple[Dynamics, Floats] | None
    notes: list[str]


def draw(definition: ModelDefinition, plan: DrawPlan) -> DrawSummaries:
    if plan.n_samples == 0:
        n_states = definition.counts.alphabet.size
        return DrawSummaries(
            np.empty((0, n_states)), np.empty((0, plan.n_timescales)), None, None, []
        )
    sampler = PosteriorSampler(definition.graphs, plan.n_samples, plan.seed)
    dynamics = Dynamics(sampler.weighted.graph)
    room = KEPT_FLOW_NUMBERS // dynamics.graph.n_edges
    shared = (
        sampler,
        dynamics,
        definition.follower.for_draws(plan.n_timescales),
        plan.n_timescales,
        room,
    )
    batches = spread(summarise, shared, sampler.batches, "posterior draws", sampler.heavy)
    stationary, parts, flows, failures = zip(*batches, strict=True)
    timescales = np.concatenate(parts)
    notes = _route_notes(sampler.sampling, plan.n_samples)
    notes += _process_notes(timescales, definition.counts.alphabet.size)
    if sum(failures):
        notes.append(f"The solver did not converge for {sum(failures):,} draws.")
    kept = dynamics, np.concatenate(flows)
    return DrawSummaries(np.concatenate(stationary), timescales, sampler.sampling, kept, notes)


def summarise(
    shared: tuple[PosteriorSampler, Dynamics, Processes, int, int], number: int
) -> tuple[Floats, Floats, Floats, int]:
    """One batch's stationary probabilities, timescales, flows to keep, and failed solves."""
    sampler, dynamics, processes, k, room = shared
    flows, failures = sampler.batch(number)
    kept = flows[: max(0, room - sampler.draws_before(number))].copy()
    return dynamics.stationary(flows), processes.timescales(dynamics, flows, k), kept, failures


def _process_notes(timescales: Floats, n_states: int) -> list[str]:
    notes, two = [], Interval(timescales[:, :2])
    if len(two.low) == 2 and two.median[1] > 1 and two.low[0] < two.high[1]:
        notes.append(
            "The intervals of the two slowest timescales overlap, so the data do not tell which "
            "process is the slower, and each may be a mixture of the two."
        )
    if len(lost := np.flatnonzero(np.isnan(timescales[:, : n_states - 1]).all(axis=0))):
        further = " and faster ones are" if len(lost) > 1 else " is"
        notes.append(
            f"Process {lost[0] + 1}{further} unresolved at this lag: noise hides it, so it has no "
            "timescale (NaN). Use a shorter lag, fewer states or more data."
        )
    return notes


def _route_notes(sampling: SamplingRecord, n_samples: int) -> list[str]:
    if sampling.route == "approximate":
        return [
            f"The posterior draws are approximate, as {sampling.reason}. They are right for large "
            "counts, and can be too narrow where processes or contexts are rarely seen."
        ]
    if sampling.effective_samples < n_samples / 2:
        return [
            f"The {n_samples:,} posterior draws are worth only "
            f"{sampling.effective_samples:,.0f} independent ones; ask for more."
        ]
    return []
