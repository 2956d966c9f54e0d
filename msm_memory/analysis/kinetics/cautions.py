"""What limits the long-lag estimates on one data set."""

import numpy as np

from msm_memory.analysis.kinetics.estimates import events_text
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.analysis.kinetics.windows import typical_length
from msm_memory.counting.labels import name_states
from msm_memory.support.arrays import sum_by
from msm_memory.support.constants import FEW_EVENTS, MOST_DROPPED
from msm_memory.support.notes import Note
from msm_memory.support.units import Clock

# The starts are far from equilibrium if this share of them, beyond noise, would have to move.
FAR_FROM_EQUILIBRIUM = 0.2
# In slowest timescales. A longer run spends under a tenth of its frames forgetting its start.
FORGETFUL_RUN = 10

NO_TRANSITION = Note(
    "no_transition", "No run ever changes its state, so the data hold no kinetics. Run longer."
)
UNLINKED = Note(
    "unlinked_states",
    "No run links {states} ({percent:.3g}% of the frames) to the others, so nothing tells their "
    "weight. They get a population of 0, with any value as its interval and no committor (NaN). "
    "All else describes the other states alone.",
    "No run links {states} to the others; all else describes the others alone.",
)
ONE_WAY = Note(
    "one_way_states",
    "The runs pass only one way between {states} ({percent:.3g}% of the frames) and the others. So "
    "the populations are only bounded, and their estimates assume one passage back.",
    "The runs pass only one way to or from {states}, so populations are only bounded.",
)
STOPPED = Note(
    "stopped_runs",
    "The runs end on reaching {states}, or soon after, as if they were stopped there. Longer lags "
    "would lose those arrivals, so the model has a lag of one frame. Passages into these states "
    "allow for the stops; what happens beyond them is hardly sampled.",
    "The runs end on reaching {states}, as if stopped there, so the lag is one frame.",
)
ONLY_BOUNDED = Note(
    "few_events",
    "The slowest process {why}, so its timescale and what depends on it have only bounds. More or "
    "longer runs are needed.",
    "The slowest process {why}: quote bounds, not estimates.",
)
FEW = Note(
    "few_slow_events",
    "The slowest process rests on {events}, so quote it and the populations with their intervals. "
    "More or longer runs would narrow those.",
    "The slowest process rests on {events}: quote the intervals.",
)
NOT_LEVEL = Note(
    "slowest_not_level",
    "The slowest timescale does not level off at the lags that the runs allow, so it may be slower "
    "than quoted, and the populations and rates may still move. Longer runs or better states are "
    "needed.",
    "The slowest timescale does not level off, so populations and rates may still move.",
)
SHORT_RUNS = Note(
    "runs_within_wait",
    "Runs of up to {span} ({percent:.3g}% of the frames) end within the lag of the "
    "estimates, and have no weight in the populations.",
    "Runs of up to {span} ({percent:.3g}% of the frames) are too short to count in populations.",
)
UNCORRECTED = Note(
    "uncorrected_states",
    "Noise would make the long-lag population of {states} negative, so the first-order one is "
    "given there, as not converged.",
)
WEIGHTLESS = Note(
    "weightless_states",
    "The runs visit {states} only before they have settled, so the long-lag population is 0 there, "
    "with an upper bound.",
)
OFF_EQUILIBRIUM = Note(
    "off_equilibrium",
    "The runs start far from equilibrium: {percent:.0f}% of the starts would have to move. So "
    "shares of the frames and a model's stationary probabilities can be biased; quote the long-lag "
    "populations, which allow for it.",
    "The runs start far from equilibrium; quote the long-lag populations, which allow for it.",
)


def data_notes(dynamics: SlowDynamics) -> list[Note]:
    """What is missing from the data, the gravest first."""
    runs, timescales, notes = dynamics.runs, dynamics.timescales, []
    if len(runs.states) == 1:
        notes.append(NO_TRANSITION)
    else:
        events, has_interval = np.asarray(timescales.events)[0], timescales.converged[0]
        if events < FEW_EVENTS and has_interval:
            notes.append(FEW.of(events=events_text(events)))
        elif events < FEW_EVENTS:
            why = f"rests on {events_text(events)}" if events else "is seen in one direction only"
            notes.append(ONLY_BOUNDED.of(why=why))
        notes += _one_way_notes(dynamics)
        is_level = dynamics.estimator is not dynamics.model or dynamics.model.choice.is_level
        if events != 0 and timescales.estimate[0] > 1 and not (is_level and has_interval):
            notes.append(NOT_LEVEL)
    if dynamics.unlinked_share:
        digits = dynamics.all_runs.digits[~dynamics.linked.is_kept]
        states = name_states(dynamics.all_runs.states[np.unique(digits[digits > 0]) - 1])
        notes.append(UNLINKED.of(states=states, percent=100 * dynamics.unlinked_share))
    return notes


def _one_way_notes(dynamics: SlowDynamics) -> list[Note]:
    runs, estimator, notes = dynamics.runs, dynamics.model, []
    model, frames = estimator.choice.model, np.bincount(runs.digits)[1:] / len(runs.digits)
    # Of the two sides of a process, the one with fewer frames is named.
    sides = [sink[model.cell_of] for sink in estimator.sinks(model)]
    if sides:
        named = np.any([side == (frames[side].sum() <= 0.5) for side in sides], axis=0)
        states, percent = name_states(np.sort(runs.states[named])), 100 * frames[named].sum()
        notes.append(ONE_WAY.of(states=states, percent=float(percent)))
    if estimator.stopped.any():
        notes.append(STOPPED.of(states=name_states(np.sort(runs.states[estimator.stopped]))))
    return notes


def population_notes(dynamics: SlowDynamics, clock: Clock) -> list[Note]:
    """What to know when reading the long-lag populations."""
    runs, now, notes = dynamics.runs, dynamics.estimator.weights.now, []
    if (moved := _starts_to_move(dynamics)) > FAR_FROM_EQUILIBRIUM:
        notes.append(OFF_EQUILIBRIUM.of(percent=100 * moved))
    is_model = dynamics.estimator is dynamics.model
    span = dynamics.model.method.order * now.wait if is_model else now.wait + now.gap
    uncorrected = np.zeros(len(runs.states), dtype=bool) if is_model else now.uncorrected
    if (share := float(runs.lengths[runs.lengths <= span].sum() / len(runs.digits))) > MOST_DROPPED:
        notes.append(SHORT_RUNS.of(span=clock.text(span), percent=100 * share))
    for note, states in ((UNCORRECTED, uncorrected), (WEIGHTLESS, now.populations[0] == 0)):
        if states.any():
            notes.append(note.of(states=name_states(np.sort(runs.states[states]))))
    return notes


def _starts_to_move(dynamics: SlowDynamics) -> float:
    """The total variation distance of the starts from equilibrium; 0 if it is noise or harmless."""
    runs, basis = dynamics.runs, dynamics.data.basis(1)
    if typical_length(runs.lengths) > FORGETFUL_RUN * dynamics.timescales.estimate.max(initial=0):
        return 0.0
    of_states = dynamics.estimator.weights.now.populations[0]
    shares = runs.lengths / len(runs.digits)
    populations = np.clip(sum_by(basis.cell_of, of_states, basis.n_cells), 0, 1)
    starts = sum_by(basis.cells[runs.first], shares, basis.n_cells)
    # Each cell's share of starts drawn from equilibrium is within two standard errors of its own.
    variances = populations * (1 - populations) * (shares**2).sum()
    distance = float(np.abs(starts - populations).sum() / 2)
    return distance if distance > np.sqrt(variances).sum() else 0.0
