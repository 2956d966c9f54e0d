"""The verdict on the rate matrix of the basins, and how much it hangs on a part of the data."""

from dataclasses import dataclass

import numpy as np

from msm_memory.analysis.kinetics.basin_notes import name_basins
from msm_memory.analysis.kinetics.basin_schemes import scheme_of
from msm_memory.analysis.kinetics.basins import Basins
from msm_memory.analysis.kinetics.scheme_checks import SchemeChecks
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.analysis.kinetics.subsets import Subsets
from msm_memory.counting.frames import Frames
from msm_memory.counting.runs import name_run
from msm_memory.support.arrays import Bools
from msm_memory.support.exports import public
from msm_memory.support.notes import Note
from msm_memory.support.units import Clock, number

# With fewer exits from a basin, the checks miss even a strong trap too often to clear it.
FEWEST_EXITS = 30
# The runs must follow a basin for this share of its relaxation time, or its curve hardly bends.
SHORTEST_REACH = 0.5

REMEDY = (
    " The basin may hide a trap or a slow step. The timescales and populations do not assume that "
    "the basins are Markovian, but their rates and lifetimes do; try more basins or better states."
)
WRONG_DECAY = Note(
    "inconsistent_basins",
    "The rate matrix fails the Chapman-Kolmogorov test. It has {expected:.0%} of the frames of "
    "{basin} there again after {time}, and the runs have {observed:.0%}." + REMEDY,
    "The rates fail the Chapman-Kolmogorov test in {basin}, which may hide a trap.",
)
WRONG_STAYS = Note(
    "inconsistent_basins",
    "The dwell times in {basin} are not exponential. Stays end at a rate of one in {young} until "
    "they have lasted {time}, and of one in {old} after that." + REMEDY,
    "The dwell times in {basin} are not exponential, so it may hide a trap.",
)
KEY_RUN = Note(
    "key_run",
    "The answer hangs on {run}. Without it, {change}. Check that run, and repeat what it shows.",
    "Without {run}, {change}.",
)


@public
@dataclass(frozen=True)
class Validation:
    """How the rate matrix of the basins stands up to the data. A report has the figures.

    Attributes
    ----------
    verdict : str
        "inconsistent" if the Chapman-Kolmogorov test or the dwell times surely deviate by more than
        their tolerances. Else "consistent" if the data suffice to show such a deviation in every
        basin, and "undecided" if they do not.
    reason : str
        What the verdict rests on.
    same_at_half : bool
        Whether half of the data gives the slowest timescale and the populations as the whole
        does, within the noise.
    key_run : int or None
        The run that matters most, if leaving it out moves one of those out of its interval.

    Examples
    --------
    >>> import numpy as np
    >>> from msm_memory import estimate_kinetics
    >>> basin = np.cumsum(np.random.default_rng(0).random(100_000) < 0.01) % 2
    >>> estimate_kinetics(basin).validation.verdict
    'consistent'
    """

    verdict: str
    reason: str
    same_at_half: bool
    key_run: int | None


def validate(
    dynamics: SlowDynamics, basins: Basins, frames: Frames, sources: tuple[str, ...]
) -> tuple[Validation, list[Note]]:
    """With its warnings. ``sources`` name the user's runs, if they were read from files."""
    clock = Clock(basins.rates.dt, basins.rates.time_unit)
    verdict, reason, notes = _verdict(dynamics, basins, clock)
    subsets = Subsets(dynamics, basins, frames)
    if key := subsets.key_run():
        notes.append(
            KEY_RUN.of(run=name_run(key[0], sources), change=_change(basins, clock, *key[1:]))
        )
    return Validation(verdict, reason, subsets.is_same_at_half, key and key[0]), notes


def _verdict(dynamics: SlowDynamics, basins: Basins, clock: Clock) -> tuple[str, str, list[Note]]:
    if (behind := scheme_of(dynamics, basins)) is None:
        return "undecided", "no rates to check", []
    checks, names = SchemeChecks(behind.intervals.scheme), [basins.names[k] for k in behind.numbers]
    if miss := checks.chapman_kolmogorov_miss():
        basin, numbers = f"basin {names[miss.basin]}", miss._asdict()
        note = WRONG_DECAY.of(**numbers | {"basin": basin, "time": clock.text(miss.time)})
        return "inconsistent", f"{basin} fails the Chapman-Kolmogorov test", [note]
    if miss := checks.dwell_miss():
        young, old = (clock.time(1 / x) if x else "never" for x in (miss.observed, miss.expected))
        basin = f"basin {names[miss.basin]}"
        note = WRONG_STAYS.of(basin=basin, time=clock.text(miss.time), young=young, old=old)
        return "inconsistent", f"the dwell times in {basin} are not exponential", [note]
    if min(behind.places) < 0:
        return "undecided", "no run links some of the basins", []
    if (few := checks.exits < FEWEST_EXITS).any():
        return "undecided", f"too few exits from {_named(names, few)}", []
    if (short := checks.times[-1] < SHORTEST_REACH * checks.relaxation_times).any():
        return "undecided", f"runs too short for {_named(names, short)}", []
    return "consistent", f"no misfit in {int(checks.exits.min()):,} or more exits a basin", []


def _named(names: list[str], chosen: Bools) -> str:
    """Briefly, as it goes on one line."""
    if chosen.all() or chosen.sum() > 2:
        return "every basin" if chosen.all() else f"{chosen.sum()} basins"
    return name_basins(names, chosen)


def _change(basins: Basins, clock: Clock, quantity: int, value: float) -> str:
    """``quantity`` is a place in ``Part.values``."""
    if quantity == 0:
        if np.isnan(value):
            return "no slow process would be seen"
        return f"the slowest timescale would be {clock.time(value)}"
    basin = f"basin {basins.names[quantity - 1]}"
    if not value > 0:
        return f"the runs would not pass both into and out of {basin}"
    return f"the population of {basin} would be {number(value)}"
