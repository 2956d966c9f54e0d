"""The basins that the data support, and their scheme of rates, with intervals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import expm
from scipy.optimize import linear_sum_assignment

from msm_memory.analysis.kinetics.basin_count import MOST_BASINS, Spectrum
from msm_memory.analysis.kinetics.basin_model import TooManyBasins
from msm_memory.analysis.kinetics.basin_transition import BasinTransition
from msm_memory.analysis.kinetics.estimates import Bounds, LongLagEstimate
from msm_memory.analysis.kinetics.scheme import Scheme
from msm_memory.analysis.kinetics.scheme_intervals import SchemeIntervals
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.support.arrays import Bools, Floats, Ints
from msm_memory.support.constants import FEW_EVENTS
from msm_memory.support.errors import InputError, whole_number
from msm_memory.support.exports import public
from msm_memory.support.notes import Note, PicklesPlainNotes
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


@public
@dataclass(frozen=True, eq=False, repr=False)
class Basins(PicklesPlainNotes):
    """The long-lived sets of states, numbered from 0 with the likeliest first, and their rates.

    Attributes
    ----------
    memberships : ndarray of shape (states, basins)
        The share of each state's equilibrium population that lies in each basin. A row is 0 for a
        state that no run links to the others. States that interconvert quickly are first grouped,
        and those of one group have the same row.
    assignments : ndarray of shape (states,)
        The basin that holds most of each state, or -1 for such an unlinked state.
    populations : LongLagEstimate
        The long-lag populations of the states, summed with the memberships.
    free_energies : LongLagEstimate
        In kT above basin 0.
    lifetimes : LongLagEstimate
        The mean stay in each basin, in frames.
    rates : LongLagEstimate
        Arrays of shape (basins, basins), per frame; ``[i, j]`` is from i to j. The estimate is a
        rate matrix in detailed balance with the populations, so its rows sum to 0. A link that the
        data do not show has a rate of 0, and ``high`` bounds it.
    timescales : ndarray
        Of that matrix, in frames: the long-lag timescales, but for what it takes to keep every rate
        from being negative.
    notes : list
        What limits the scheme; ``str`` gives the words of each.

    Examples
    --------
    >>> import numpy as np
    >>> from msm_memory import LongLagKinetics
    >>> rng = np.random.default_rng(0)
    >>> basin = np.cumsum(rng.random(100_000) < 0.01) % 2
    >>> dtraj = 3 * basin + rng.integers(3, size=100_000)  # three states in each
    >>> rates = LongLagKinetics().fit(dtraj).fetch_model().basins.rates
    >>> rates.estimate.shape, bool(rates.low[0, 1] < 0.01 < rates.high[0, 1])
    ((2, 2), True)
    """

    memberships: Floats
    assignments: Ints
    populations: LongLagEstimate
    free_energies: LongLagEstimate
    lifetimes: LongLagEstimate
    rates: LongLagEstimate
    timescales: Floats
    notes: list[Note]
    # For the package's own use: the lag of the scheme, in frames.
    wait: int = 1

    def to_deeptime(self, lagtime: int = 1) -> Any:
        """The scheme as a reversible Markov state model, whose states are the basins.

        Parameters
        ----------
        lagtime : int, default 1
            In frames. The timescales are the same at every lag.

        Returns
        -------
        deeptime.markov.msm.MarkovStateModel
        """
        from deeptime.markov.msm import MarkovStateModel

        lag = whole_number("lagtime", lagtime, 1)
        matrix = np.maximum(expm(lag * self.rates.estimate), 0)
        return MarkovStateModel(
            matrix / matrix.sum(axis=1, keepdims=True),
            stationary_distribution=self.populations.estimate,
            reversible=True,
            lagtime=lag,
        )

    def __repr__(self) -> str:
        parts = [self.populations, *[self.lifetimes, self.rates] * (len(self.timescales) > 0)]
        return "\n".join(map(str, [*parts, *self.notes]))


def find_basins(dynamics: SlowDynamics, n_basins: int | None, **printing: Any) -> Basins:
    """As many as the data support, or ``n_basins``. ``printing`` is ``dt`` and ``temperature``."""
    most = MOST_BASINS if n_basins is None else whole_number("n_basins", n_basins, 1, MOST_BASINS)
    spectrum = Spectrum(dynamics, most)
    scheme, notes = spectrum.choose() if n_basins is None else spectrum.take(most)
    if scheme is None:
        linked, times, wait = np.ones((len(dynamics.runs.states), 1)), np.zeros(0), 1
        parts = [Bounds.fixed(x, x, x, np.inf) for x in ([1.0], [0.0], [np.inf], [[0.0]])]
    else:
        linked, times, wait = scheme.memberships, scheme.timescales, scheme.wait
        found = SchemeIntervals(scheme)
        parts = [found.populations, found.free_energies(), found.lifetimes(), found.rates()]
        notes = [*_limits(found, parts[2], parts[3]), *notes]
        if scheme.estimator is not dynamics.estimator:
            notes.append(BY_TWO_TIME)
        elif scheme.estimator is dynamics.model and wait < dynamics.model.method.lagtime:
            notes.append(SHORTER_LAG.of(lag=Clock(printing.get("dt")).text(wait)))

    memberships = np.zeros((len(dynamics.all_runs.states), linked.shape[1]))
    memberships[dynamics.linked.places] = linked
    names = [f"basin {k}" for k in range(linked.shape[1])]
    links = [f"{a} to {b}" for a in names for b in names]
    return Basins(
        memberships,
        np.where(memberships.any(axis=1), memberships.argmax(axis=1), -1),
        parts[0].described("Populations of the basins", labels=names, **printing),
        parts[1].described("Free energies of the basins", "kT", labels=names, **printing),
        parts[2].described("Lifetimes of the basins", "time", labels=names, **printing),
        parts[3].described("Rates among the basins", "rate", labels=links, **printing),
        times,
        notes,
        wait,
    )


def scheme_of(dynamics: SlowDynamics, basins: Basins) -> tuple[Scheme, Ints] | None:
    """The scheme behind some basins, and the place of each in it.

    None if the basins are from an earlier release, and today's estimator finds others.
    """
    memberships = basins.memberships[dynamics.linked.places]
    try:
        scheme = Scheme(dynamics, memberships.shape[1])
    except TooManyBasins:
        return None
    frames = np.bincount(dynamics.runs.digits)[1:, None]
    own, found = (np.eye(x.shape[1])[x.argmax(axis=1)] for x in (memberships, scheme.memberships))
    shared = (frames * own).T @ found
    order = linear_sum_assignment(shared, maximize=True)[1]
    is_same = np.all(2 * shared[range(len(order)), order] > shared.sum(axis=1))
    return (scheme, order) if is_same else None


def basin_transition(
    dynamics: SlowDynamics, basins: Basins, source: list[int], target: list[int]
) -> BasinTransition | None:
    """From some basins to others, in their scheme, if ``scheme_of`` finds that."""
    k = basins.memberships.shape[1]
    if not source or not target or set(source) & set(target):
        raise InputError("the source and the target need a basin each, and must not share one")
    if unknown := sorted(set(source + target) - set(range(k))):
        raise InputError(f"there is no basin {unknown[0]}: they are numbered from 0 to {k - 1}")
    if (matched := scheme_of(dynamics, basins)) is None:
        return None
    masks = (np.isin(np.arange(k), matched[1][each]) for each in (source, target))
    return BasinTransition(SchemeIntervals(matched[0]), *masks)


def _limits(found: SchemeIntervals, lifetimes: Bounds, rates: Bounds) -> list[Note]:
    """What limits a scheme, the gravest first."""
    entries, notes = (rates.events * (1 - np.eye(len(rates.events)))).sum(axis=0) > 0, []
    for verb, is_seen in (("leaves", lifetimes.events > 0), ("enters", entries)):
        # Of two basins, one is never entered just if the other is never left.
        if not is_seen.all() and (verb == "leaves" or len(is_seen) > 2):
            notes.append(NEVER_LEFT.of(verb=verb, basins=_named(~is_seen)))
    if (few := np.minimum(lifetimes.events, found.entries) < FEW_EVENTS).any():
        its = "its" if few.sum() == 1 else "their"
        notes.append(FEW_PASSAGES.of(basins=_named(few), events=FEW_EVENTS, its=its))
    if found.is_mixed:
        percent = 100 * min(found.scheme.overlap.sum(axis=1).max(), 1)
        notes.append(MIXED.of(percent=float(percent), factor=found.mixing))
    if pairs := [f"{a} and {b}" for a, b in np.argwhere(np.triu(rates.estimate == 0))]:
        more = [f"{len(pairs) - MOST_PAIRS} more pairs"] * (len(pairs) > MOST_PAIRS + 1)
        notes.append(NO_LINK.of(pairs=", ".join(pairs[:MOST_PAIRS] + more if more else pairs)))
    return notes


def _named(basins: Bools) -> str:
    *others, last = map(str, np.flatnonzero(basins))
    return f"basins {', '.join(others)} and {last}" if others else f"basin {last}"
