"""Making the ``Basins`` of a result from a scheme, and finding that scheme again later."""

from itertools import permutations
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.optimize import linear_sum_assignment

from msm_memory.analysis.kinetics.basin_count import (
    chosen_scheme,
    count_notes,
    other_counts,
    scheme_with,
)
from msm_memory.analysis.kinetics.basin_model import TooManyBasins
from msm_memory.analysis.kinetics.basin_notes import scheme_notes, unlinked_notes
from msm_memory.analysis.kinetics.basin_transition import BasinTransition
from msm_memory.analysis.kinetics.basins import Basins
from msm_memory.analysis.kinetics.estimates import Bounds
from msm_memory.analysis.kinetics.given_scheme import given_scheme
from msm_memory.analysis.kinetics.quotients import UNKNOWN
from msm_memory.analysis.kinetics.scheme import automatic_scheme
from msm_memory.analysis.kinetics.scheme_intervals import SchemeIntervals
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.analysis.kinetics.spectrum import MOST_BASINS, Spectrum
from msm_memory.analysis.kinetics.visits import Visits
from msm_memory.support.arrays import Bools, Floats, Ints
from msm_memory.support.errors import InputError, whole_number
from msm_memory.support.notes import Note
from msm_memory.support.units import Clock


class Behind(NamedTuple):
    """The scheme behind some basins, and the place of each in it, or -1 if no run links it."""

    intervals: SchemeIntervals
    places: Ints

    @property
    def numbers(self) -> Ints:
        """The number among the result's basins of each of the scheme's."""
        return np.argsort(self.places)[np.count_nonzero(self.places < 0) :]

    def mask(self, numbers: list[int]) -> Bools:
        """Of the scheme's basins."""
        return np.isin(np.arange(len(self.intervals.exits)), self.places[numbers])


# A scheme is not saved. It is kept for as long as its basins are, as every answer needs it.
_SCHEMES = WeakKeyDictionary[Basins, Behind | None]()


def find_basins(dynamics: SlowDynamics, n_basins: int | None, **printing: Any) -> Basins:
    """As many as the data support, or ``n_basins``. ``printing`` goes to the estimates."""
    if n_basins is not None and whole_number("n_basins", n_basins, 1) > MOST_BASINS:
        raise InputError(
            f"at most {MOST_BASINS} basins can be found, not {n_basins:,}; for more, give the "
            "basins yourself, with --basin or basins"
        )
    spectrum = Spectrum(dynamics)
    scheme = chosen_scheme(spectrum) if n_basins is None else scheme_with(spectrum, n_basins)
    k = 1 if scheme is None else scheme.memberships.shape[1]
    others = other_counts(spectrum, k)
    return _described(
        dynamics,
        SchemeIntervals(scheme) if scheme else None,
        np.arange(k),
        count_notes(spectrum, k, others, was_asked_for=n_basins is not None),
        printing,
        gap=[spectrum.gap(k, errors) for errors in (0, -1.96, 1.96)] if scheme else None,
        other_counts=others,
        traps=[] if scheme is None else np.flatnonzero(scheme.traps).tolist(),
    )


def given_basins(dynamics: SlowDynamics, names: list[str], cores: Ints, **printing: Any) -> Basins:
    """``cores`` has the place among the names of each frame's set, or -1."""
    found, places = _given(dynamics, cores, len(names))
    notes = unlinked_notes(names, places < 0)
    return _described(dynamics, found, places, notes, printing, given_names=names, cores=cores)


def scheme_of(dynamics: SlowDynamics, basins: Basins) -> Behind | None:
    """None for a single basin, or if an earlier release found other basins than today's does."""
    if basins not in _SCHEMES:
        k = len(basins.names)
        found, places = (
            _found_again(dynamics, basins)
            if basins.cores is None
            else _given(dynamics, basins.cores, k)
        )
        _SCHEMES[basins] = Behind(found, places) if found else None
    return _SCHEMES[basins]


def basin_transition(
    dynamics: SlowDynamics, basins: Basins, source: list[int], target: list[int]
) -> BasinTransition | None:
    """From some basins to others, if ``scheme_of`` finds a scheme that holds them."""
    k = len(basins.names)
    if not source or not target or set(source) & set(target):
        raise InputError("the source and the target need a basin each, and must not share one")
    if unknown := sorted(set(source + target) - set(range(k))):
        raise InputError(f"there is no basin {unknown[0]}: they are numbered from 0 to {k - 1}")
    if (behind := scheme_of(dynamics, basins)) is None or min(behind.places[source + target]) < 0:
        return None
    return BasinTransition(behind.intervals, behind.mask(source), behind.mask(target))


def frame_basins(dynamics: SlowDynamics, basins: Basins) -> Ints:
    """The basin that each frame with a state counts with, or -1."""
    if basins.cores is None:
        return basins.assignments[dynamics.all_runs.digits - 1]
    return Visits(dynamics.all_runs, basins.cores).last_visited


def frame_sets(dynamics: SlowDynamics, basins: Basins) -> Ints:
    """The basin that each frame lies in. Between the user's own sets, that is none, or -1."""
    return frame_basins(dynamics, basins) if basins.cores is None else basins.cores


def _given(dynamics: SlowDynamics, cores: Ints, k: int) -> tuple[SchemeIntervals | None, Ints]:
    is_linked = np.bincount(dynamics.own(cores) + 1, minlength=k + 1)[1:] > 0
    places = np.where(is_linked, np.cumsum(is_linked) - 1, -1)
    if is_linked.sum() < 2:
        return None, places
    return SchemeIntervals(given_scheme(dynamics, np.r_[places, -1].astype(np.int8)[cores])), places


def _found_again(dynamics: SlowDynamics, basins: Basins) -> tuple[SchemeIntervals | None, Ints]:
    memberships = basins.memberships[dynamics.linked.places]
    places = np.arange(k := memberships.shape[1])
    try:
        scheme = automatic_scheme(dynamics, k) if k > 1 else None
    except TooManyBasins:
        scheme = None
    if scheme is None:
        return None, places
    frames = np.bincount(dynamics.runs.digits)[1:, None]
    own, found = (np.eye(k)[x.argmax(axis=1)] for x in (memberships, scheme.memberships))
    shared = (frames * own).T @ found
    order = linear_sum_assignment(shared, maximize=True)[1]
    is_same = np.all(2 * shared[places, order] > shared.sum(axis=1))
    return SchemeIntervals(scheme) if is_same else None, order


def _described(
    dynamics: SlowDynamics,
    found: SchemeIntervals | None,
    places: Ints,
    notes: list[Note],
    printing: dict[str, Any],
    **more: Any,
) -> Basins:
    """``places`` are as in ``Behind``. Without a scheme, at most one basin is linked."""
    names = more.get("given_names") or list(map(str, range(len(places))))
    parts = _quantities(found)
    if found:
        linked_names = [name for name, place in zip(names, places, strict=True) if place >= 0]
        own = scheme_notes(found, parts[3], linked_names, Clock(printing.get("dt")))
        notes = [*notes, *own] if "cores" in more else [*own, *notes]
    populations, energies, lifetimes, rates, times = (_placed(x, places) for x in parts)
    if min(places) < 0:  # a basin that no run links could hold any share
        populations = Bounds.fixed(np.nan_to_num(populations.estimate), 0.0, 1.0, events=0.0)
        unknown = Bounds.stacked([UNKNOWN] * len(places))
        energies = energies if places[0] >= 0 else unknown  # they are above the first basin
        lifetimes = lifetimes if found else unknown

    memberships = _memberships(dynamics, found, places, more.get("cores"))
    labels = [f"basin {name}" for name in names]
    links = [f"{a} to {b}" for a in labels for b in labels]
    basins = Basins(
        memberships,
        np.where(memberships.any(axis=1), memberships.argmax(axis=1), -1),
        populations.described("Populations of the basins", labels=labels, **printing),
        energies.described("Free energies of the basins", "kT", labels=labels, **printing),
        lifetimes.described("Lifetimes of the basins", "time", labels=labels, **printing),
        rates.described("Rates among the basins", "rate", labels=links, **printing),
        found.scheme.timescales if found else np.zeros(0),
        notes,
        found.scheme.wait if found else 1,
        times.described("Mean first-passage times", "time", labels=links, **printing),
        **more,
    )
    _SCHEMES[basins] = Behind(found, places) if found else None
    return basins


def _quantities(found: SchemeIntervals | None) -> list[Bounds]:
    """The populations, free energies, lifetimes, rates and passage times."""
    if found is None:
        return [Bounds.fixed(x, x, x, np.inf) for x in ([1.0], [0.0], [np.inf], [[0.0]], [[0.0]])]
    k = len(found.exits)
    masks, none = np.eye(k, dtype=bool), Bounds.fixed(0.0, 0.0, 0.0, np.inf)
    times = [[none] * k for _ in range(k)]
    for i, j in permutations(range(k), 2):
        times[i][j] = BasinTransition(found, masks[i], masks[j]).time()
    table = Bounds.stacked([Bounds.stacked(row) for row in times])
    return [found.populations, found.free_energies(), found.lifetimes, found.rates(), table]


def _placed(found: Bounds, places: Ints) -> Bounds:
    """On all the basins, with nothing known of those that no run links."""
    index = np.ix_(*[places] * np.ndim(found.estimate))
    padded = (np.pad(x, (0, 1), constant_values=y) for x, y in zip(found, UNKNOWN, strict=True))
    return Bounds._make(x[index] for x in padded)


def _memberships(
    dynamics: SlowDynamics, found: SchemeIntervals | None, places: Ints, cores: Ints | None
) -> Floats:
    """Of all the states. An unlinked one belongs only to the given sets that it has frames in."""
    runs, k = dynamics.all_runs, len(places)
    memberships = np.zeros((len(runs.states), k))
    if cores is not None:
        unlinked = ~dynamics.linked.is_kept & (cores >= 0)
        np.add.at(memberships, (runs.digits[unlinked] - 1, cores[unlinked]), 1)
        memberships /= np.maximum(memberships.sum(axis=1, keepdims=True), 1)
    own = found.scheme.memberships if found else 1.0
    memberships[np.ix_(dynamics.linked.places, places >= 0)] = own
    return memberships
