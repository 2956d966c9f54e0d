"""How many basins the data support, how well they do, and which other numbers they allow."""

from contextlib import suppress

import numpy as np

from msm_memory.analysis.kinetics.basin_model import TooManyBasins
from msm_memory.analysis.kinetics.scheme import Scheme, automatic_scheme
from msm_memory.analysis.kinetics.spectrum import MANY_BASINS, MOST_BASINS, Spectrum, in_traps
from msm_memory.counting.labels import name_states
from msm_memory.support.constants import BASIN_GAP, SHORTEST_TIMESCALE, SLOW_ENOUGH
from msm_memory.support.errors import InputError, either, plural
from msm_memory.support.notes import Note

NO_GAP = Note(
    "no_gap",
    "No clear gap sets {basins} apart: their fastest process is only {ratio:.2g} times as slow as "
    "the next. So their number is a choice, and their borders and rates are rough.",
    "No clear gap in the timescales sets {basins} apart, so their rates are rough.",
)
UNCERTAIN = Note(
    "uncertain_basin_count",
    "The number of basins is uncertain: within their noise, the timescales also allow {counts}. "
    "Another stride or more data can change it; --basins or n_basins fixes it.",
    "The number of basins is uncertain; the data also allow {counts}.",
)
TOO_FAST = Note(
    "basins_too_fast",
    "Some of the {basins} mix within a few frames, or by a process that noise hides, so their "
    "rates mean little. Ask for fewer basins.",
    "The data do not support {basins}; ask for fewer.",
)
ONE_BASIN = Note(
    "one_basin",
    "No slow process stands apart from the others and divides the states sharply, so they form one "
    "basin. Ask for a number of basins to divide it anyway.",
    "No slow process stands apart, so the states form one basin.",
)
BEYOND_THE_LIMIT = Note(
    "more_basins_possible",
    f"The search ends at {MOST_BASINS} basins, and the next process is still slow, so there may be "
    "more. To have more, give the basins yourself, with --basin or basins.",
    f"The search ends at {MOST_BASINS} basins, and there may be more; give them with --basin.",
)
TRAP_WITHIN = Note(
    "trap_within_a_basin",
    "The runs are trapped a few times in {states} ({percent:.2g}% of the frames). That is too "
    "brief to distort the main basins, which include it; ask for {count} basins to set it apart.",
    "The runs are trapped a few times in {states}, within the main basins.",
)


def chosen_scheme(spectrum: Spectrum) -> Scheme | None:
    """The most basins that a gap sets apart; None stands for one."""
    slow = [k for k in spectrum.counts if spectrum.time(k) >= SLOW_ENOUGH]
    with_gap = [k for k in slow[::-1] if spectrum.gap(k) >= BASIN_GAP]
    by_gap = sorted((k for k in slow if spectrum.n_main(k) <= MANY_BASINS), key=spectrum.gap)[::-1]
    # Each number to try, and whether its basins must be sharp. Main basins with a gap come first,
    # then those without one, and only then a trap that stands apart from all the rest.
    trials = [
        *((k, spectrum.is_doubtful(k)) for k in with_gap if spectrum.is_main(k)),
        *((k, True) for k in by_gap if spectrum.is_main(k)),
        *((k, spectrum.is_doubtful(k)) for k in with_gap),
        # Runs that have not settled are not in one basin, however blurred the borders.
        *((k, spectrum.is_settled) for k in by_gap),
    ]
    for k, must_be_sharp in dict.fromkeys(trials):
        for count in range(spectrum.with_traps(k), k - 1, -1):
            with suppress(TooManyBasins):
                scheme = automatic_scheme(spectrum.dynamics, count)
                if not must_be_sharp or spectrum.is_sharp(k, scheme.now):
                    return scheme
    return None


def scheme_with(spectrum: Spectrum, k: int) -> Scheme | None:
    """Just so many basins."""
    states = len(spectrum.dynamics.runs.states)
    if k == 1:
        return None
    if k > states:
        raise InputError(f"{k} basins need as many linked states, and there are only {states}")
    try:
        return automatic_scheme(spectrum.dynamics, k)
    except TooManyBasins:
        raise InputError(
            f"the data show too few slow processes to tell {k} basins apart; ask for fewer, or "
            "leave their number open"
        ) from None


def other_counts(spectrum: Spectrum, chosen: int) -> list[int]:
    """The other numbers of basins that a gap may set apart, or would with closer frames."""

    def is_allowed(k: int) -> bool:
        own = spectrum.sketch(k)
        is_sharp = own is not None and spectrum.is_sharp(k, own)
        if spectrum.time(k) < SLOW_ENOUGH:
            following = max(spectrum.time(k + 1), SHORTEST_TIMESCALE)
            return is_sharp and spectrum.time(k) >= BASIN_GAP * following
        return spectrum.gap(k, 1) >= BASIN_GAP and (is_sharp or not spectrum.is_doubtful(k, 1))

    found = [k for k in spectrum.counts if k != chosen and is_allowed(k)]
    is_weak = chosen > 1 and spectrum.is_weak(chosen)
    return [1] * (is_weak and min(found, default=chosen) >= chosen) + found


def count_notes(spectrum: Spectrum, k: int, others: list[int], was_asked_for: bool) -> list[Note]:
    """On how well the data support k basins. ``others`` are the other numbers that they allow."""
    basins, notes = plural(k, "basin"), []
    if k > 1 and spectrum.time(k) < SLOW_ENOUGH:
        return [TOO_FAST.of(basins=basins)]
    has_gap = k > 1 and spectrum.gap(k) >= BASIN_GAP
    if k > 1 and not has_gap:
        notes.append(NO_GAP.of(basins=basins, ratio=spectrum.gap(k)))
    if was_asked_for:
        return notes
    if k == 1 and len(spectrum.dynamics.runs.states) > 1:
        notes.append(ONE_BASIN)
    if not has_gap and spectrum.time(MOST_BASINS + 1) >= SLOW_ENOUGH:
        notes.append(BEYOND_THE_LIMIT)
    finer = [j for j in others if j > k and spectrum.time(j) >= SLOW_ENOUGH]
    if has_gap and (spectrum.is_weak(k) or any(map(spectrum.is_main, finer))):
        notes.append(UNCERTAIN.of(counts=either(others)))
    return notes + _traps_within(spectrum, k)


def _traps_within(spectrum: Spectrum, k: int) -> list[Note]:
    """Those whose processes lie in the gap after k basins."""
    count = spectrum.next_main(k) - 1
    if count == k or (finer := spectrum.sketch(count)) is None:
        return []
    hidden, own = in_traps(finer), spectrum.sketch(k)
    if not (hidden := hidden if own is None else hidden & ~in_traps(own)).any():
        return []
    runs = spectrum.dynamics.runs
    percent = float(100 * hidden[runs.digits - 1].mean())
    states = name_states(np.sort(runs.states[hidden]))
    return [TRAP_WITHIN.of(states=states, percent=percent, count=count)]
