"""What limits a set of basins and their rates."""

import numpy as np

from msm_memory.analysis.kinetics.basin_count import TOO_FAST
from msm_memory.analysis.kinetics.estimates import Bounds
from msm_memory.analysis.kinetics.scheme import Scheme
from msm_memory.analysis.kinetics.scheme_intervals import SchemeIntervals
from msm_memory.counting.labels import name_states
from msm_memory.support.arrays import Bools
from msm_memory.support.constants import FEW_EVENTS, SLOW_ENOUGH, TOLERANCE
from msm_memory.support.errors import either, plural
from msm_memory.support.notes import Note
from msm_memory.support.units import Clock

# Of the pairs of basins that a note names.
MOST_PAIRS = 3

MIXED = Note(
    "mixed_basins",
    "The states mix the basins: up to {percent:.0f}% of a basin's frames seem to change basin at "
    "once. The rates may be off by a factor of {factor:.2g}, which their intervals include; the "
    "timescales are not affected. Use more states, or let `refine` draw better borders.",
    "The states mix the basins, so rates may be off by a factor of {factor:.2g}: try `refine`.",
)
FEW_PASSAGES = Note(
    "few_basin_events",
    "The passages into or out of {basins} rest on fewer than {events} events, so quote {its} "
    "population and rates with their intervals.",
    "Few events enter or leave {basins}: quote the intervals.",
)
NEVER_LEFT = Note(
    "one_way_basins",
    "No run {verb} {basins}, so those rates have only an upper bound. Their estimates follow from "
    "the populations, which assume one passage.",
    "No run {verb} {basins}, so those rates have only an upper bound.",
)
STUCK = Note(
    "sink_within_a_basin",
    "Some frames of {basins} lie in states that no run leaves. They could hold for any time, so "
    "the rates out have only an upper bound. Start more runs from those states.",
    "Some frames of {basins} are in states that no run leaves, so rates are only bounded.",
)
NO_LINK = Note(
    "unseen_links",
    "The data show no direct passage between basins {pairs}. Such a rate is given as 0, with an "
    "upper bound.",
    "No direct passage is seen between basins {pairs}: such rates are 0, with an upper bound.",
)
SHORTER_LAG = Note(
    "basins_at_shorter_lag",
    "Some basins mix within the model's lag, so the basins come from the model at a lag of {lag}. "
    "Their slowest rates can be too fast, and their populations can differ from their states'.",
    "The basins come from a shorter lag, {lag}, so their slowest rates can be too fast.",
)
BY_TWO_TIME = Note(
    "basins_by_two_time",
    "Some basins mix within the model's lag, so the basins come from the two-time estimator. Their "
    "populations can differ a little from their states'.",
    "Some basins mix within the model's lag, so all come from the two-time estimator.",
)
TRAP = Note(
    "trap_basin",
    "{basin} is a trap: the runs visit it {times}, and it holds {percent:.2g}% of the frames, in "
    "{states}. Its weight and rates are barely known. It is kept apart, so that it does not "
    "distort the main basins.",
    "{basin} is a trap that the runs visit {times}; it does not change the main basins.",
)
UNLIKE_ITS_STATES = Note(
    "basin_unlike_its_states",
    "{basin} has a population of {own:.3g}, but the states listed for it have {listed:.3g}. {why}.",
    "{basin} has a population of {own:.3g}, and its listed states {listed:.3g}. {why}.",
)
SHARED_STATES = "States on a border count in part with each basin"
OTHER_LAG = "They come from different lags"
RECROSSINGS = Note(
    "recrossings_left_out",
    "The sets touch, and runs cross their borders back and forth. The rates and lifetimes leave "
    "out the crossings that are undone within {time}, so a plain count would give faster ones.",
    "The sets touch, so the rates leave out crossings that are undone within {time}.",
)
NARROW_GAPS = Note(
    "recrossings_counted",
    "About {percent:.0f}% of the passages among the sets are undone within {time}. The rates count "
    "them, and so are faster than the relaxation between the wells. Smaller sets, with wider gaps "
    "between them, count fewer.",
    "The rates count passages that are soon undone, about {percent:.0f}% of all; try smaller sets.",
)
UNLINKED = Note(
    "unlinked_basins",
    "No run links {basins} to most of the data, so nothing tells {its} population or rates. Start "
    "more runs along the way, as from --restarts or restart_frames.",
    "No run links {basins} to most of the data; --restarts lists frames to go on from.",
)


def scheme_notes(
    found: SchemeIntervals, rates: Bounds, names: list[str], clock: Clock
) -> list[Note]:
    """The gravest first. ``names`` are those of the scheme's basins."""
    scheme, lifetimes = found.scheme, found.lifetimes
    entries, notes = (rates.events * (1 - np.eye(len(names)))).sum(axis=0) > 0, []
    is_left = lifetimes.events > 0
    if scheme.cores is not None:  # a set can be left, and yet count frames that are stuck
        is_stuck = ~is_left & np.isin(np.arange(len(names)), scheme.visits.passages[1])
        notes += [STUCK.of(basins=name_basins(names, is_stuck))] if is_stuck.any() else []
        is_left |= is_stuck
        entries |= np.isin(np.arange(len(names)), scheme.visits.passages[2])
    for verb, is_seen in (("leaves", is_left), ("enters", entries)):
        # Of two basins, one is never entered just if the other is never left.
        if not is_seen.all() and (verb == "leaves" or len(is_seen) > 2):
            notes.append(NEVER_LEFT.of(verb=verb, basins=name_basins(names, ~is_seen)))
    notes += _trap_notes(scheme, names)
    if (few := (np.minimum(lifetimes.events, found.entries) < FEW_EVENTS) & ~scheme.traps).any():
        basins, its = name_basins(names, few), "its" if few.sum() == 1 else "their"
        notes.append(FEW_PASSAGES.of(basins=basins, events=FEW_EVENTS, its=its))
    if found.is_mixed:
        percent = 100 * min(scheme.overlap.sum(axis=1).max(), 1)
        notes.append(MIXED.of(percent=float(percent), factor=found.mixing))
    unseen = np.argwhere(np.triu(rates.estimate == 0))
    if pairs := [f"{names[a]} and {names[b]}" for a, b in unseen]:
        more = [f"{len(pairs) - MOST_PAIRS} more pairs"] * (len(pairs) > MOST_PAIRS + 1)
        notes.append(NO_LINK.of(pairs=", ".join(pairs[:MOST_PAIRS] + more if more else pairs)))
    return notes + _method_notes(scheme, names, clock)


def unlinked_notes(names: list[str], is_unlinked: Bools) -> list[Note]:
    if not is_unlinked.any():
        return []
    its = "its" if is_unlinked.sum() == 1 else "their"
    return [UNLINKED.of(basins=name_basins(names, is_unlinked), its=its)]


def name_basins(names: list[str], chosen: Bools) -> str:
    """As "basin 0" or "basins open and closed"."""
    listed = either([names[k] for k in np.flatnonzero(chosen)], "and")
    return ("basin " if chosen.sum() == 1 else "basins ") + listed


def _trap_notes(scheme: Scheme, names: list[str]) -> list[Note]:
    runs, notes = scheme.dynamics.runs, []
    for k in np.flatnonzero(scheme.traps):
        visits = max(np.count_nonzero(scheme.visits.passages[x] == k) for x in (1, 2))
        inside = scheme.memberships.argmax(axis=1) == k
        states = np.sort(runs.states[inside])
        times = "once" if visits <= 1 else "only a few times"
        note = TRAP.of(basin=f"Basin {names[k]}", times=times, states=name_states(states))
        notes.append(note.of(percent=float(100 * inside[runs.digits - 1].mean())))
    return notes


def _method_notes(scheme: Scheme, names: list[str], clock: Clock) -> list[Note]:
    dynamics = scheme.dynamics
    if scheme.cores is not None:
        is_fast = scheme.timescales.min() < SLOW_ENOUGH
        notes = [TOO_FAST.of(basins=plural(len(names), "basin"))] * bool(is_fast)
        found = scheme.recrossings
        if found.are_left_out or found.share > TOLERANCE:
            note = RECROSSINGS if found.are_left_out else NARROW_GAPS
            notes.append(note.of(time=clock.text(found.time), percent=100 * found.share))
        return notes
    notes = []
    if scheme.estimator is not dynamics.estimator:
        notes.append(BY_TWO_TIME)
    elif scheme.estimator is dynamics.model and scheme.wait < dynamics.model.method.lagtime:
        notes.append(SHORTER_LAG.of(lag=clock.text(scheme.wait)))
    return notes + _unlike_its_states(scheme, names)


def _unlike_its_states(scheme: Scheme, names: list[str]) -> list[Note]:
    """For the basin that differs most, if that is by over 5% of it or of the rest."""
    states, own = scheme.dynamics.estimator.weights.now.populations[0], scheme.populations[0]
    listed = np.bincount(scheme.memberships.argmax(axis=1), states)
    apart = np.abs(listed - own) / np.minimum(own, 1 - own).clip(1e-300)
    if apart[k := int(np.argmax(apart))] < TOLERANCE / 2:
        return []
    in_part = (states @ scheme.memberships)[k]
    why = SHARED_STATES if abs(in_part - own[k]) < abs(in_part - listed[k]) else OTHER_LAG
    numbers = {"own": float(own[k]), "listed": float(listed[k])}
    return [UNLIKE_ITS_STATES.of(basin=f"Basin {names[k]}", why=why, **numbers)]
