"""How a second system differs from a first, on the basins of the first."""

from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from msm_memory.analysis.kinetics.basin_schemes import given_basins
from msm_memory.analysis.kinetics.basins import Basins
from msm_memory.analysis.kinetics.between import TransitionSummary
from msm_memory.analysis.kinetics.estimates import Bounds, LongLagEstimate
from msm_memory.analysis.kinetics.long_lag import LongLagTimescales
from msm_memory.analysis.kinetics.pairs import End, Pair, basin_end, population
from msm_memory.analysis.kinetics.quotients import UNKNOWN, difference, ratio
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.support.arrays import Floats, Ints
from msm_memory.support.errors import InputError
from msm_memory.support.exports import public
from msm_memory.support.notes import Note, PicklesPlainNotes

# Two systems' basins are the same if each has this share of its population in the other's states.
SAME_BASIN = 0.8

UNVISITED = Note(
    "unvisited_basin",
    "No run of the second system passes into {basin}, so nothing tells its weight there, and the "
    "other populations are only upper bounds.",
)
UNMATCHED = Note(
    "unmatched_basin",
    "The second system has no basin like {basin}, though it visits those states. Its rates to and "
    "from there may be those of recrossings.",
)
BY_STATES = Note(
    "compared_by_states",
    "The second system's own basins are not those of the first. So both are compared on the states "
    "of the first system's basins. Defined so, those have the populations {populations}.",
)
ELSEWHERE = Note(
    "beyond_common_basins",
    "{percent:.0f}% of the second system's population is in states that the first never visits, "
    "and in none of its basins.",
)
FINER = Note(
    "finer_basins",
    "The second system has {n} basins of its own; to compare on those, swap the two systems.",
)


@public
@dataclass(frozen=True, eq=False, repr=False)
class Comparison(PicklesPlainNotes):
    """A second system beside the first, on the basins of the first, from ``compare_kinetics``.

    Differences are the second less the first, and ratios the second over the first. What the second
    system's runs cannot tell is NaN.

    Attributes
    ----------
    population_differences, free_energy_differences : LongLagEstimate
        For each basin. Free energies are in kT, above basin 0 of the same system.
    rate_ratios : LongLagEstimate
        Arrays (basins, basins); ``[i, j]`` is for passages from i to j by any route, as in
        ``KineticsResult.between``. The diagonal is NaN.
    first_rates, second_rates : LongLagEstimate
        Those rates, each per frame of its own system.
    second_populations, second_free_energies : LongLagEstimate
        The first system's are in the result's ``basins``.
    second_timescales : LongLagTimescales
        In frames of the second system.
    second_transition : TransitionSummary or None
        If a source and a target were given. The first system's is the result's ``transition``.
    transition_changes : dict of LongLagEstimate
        Between those two: ratios of ``forward_rate``, ``backward_rate``, ``k_on``, ``k_off`` and
        ``dissociation_constant``, and differences of ``free_energy`` and ``standard_free_energy``.
    dtrajs : list or None
        The runs of states of each system, if they were made from features.

    Examples
    --------
    >>> import numpy as np
    >>> from msm_memory import compare_kinetics
    >>> rng = np.random.default_rng(0)
    >>> slow, fast = (np.cumsum(rng.random(100_000) < rate) % 2 for rate in (0.01, 0.03))
    >>> ratios = compare_kinetics(slow, fast).comparison.rate_ratios
    >>> bool(ratios.low[0, 1] < 3 < ratios.high[0, 1])
    True
    """

    population_differences: LongLagEstimate
    free_energy_differences: LongLagEstimate
    rate_ratios: LongLagEstimate
    first_rates: LongLagEstimate
    second_rates: LongLagEstimate
    second_populations: LongLagEstimate
    second_free_energies: LongLagEstimate
    second_timescales: LongLagTimescales
    second_transition: TransitionSummary | None
    transition_changes: dict[str, LongLagEstimate]
    dtrajs: list[list[np.ndarray]] | None
    # For the package's own use.
    second_provenance: dict[str, Any]
    notes: list[Note]

    def __repr__(self) -> str:
        parts = self.population_differences, self.free_energy_differences, self.rate_ratios
        return "\n".join(map(str, [*parts, *self.transition_changes.values(), *self.notes]))


@dataclass(frozen=True, eq=False)
class System:
    """One system on the common basins. ``ends`` has each of those, or None if it is not visited.

    ``names`` are those of the common basins.
    """

    dynamics: SlowDynamics
    basins: Basins
    ends: list[End | None]
    names: list[str]
    printing: dict[str, Any]

    def pair(self, i: int, j: int) -> Pair | None:
        source, target = self.ends[i], self.ends[j]
        if source is None or target is None:
            return None
        return Pair(self.dynamics, self.basins, source, target, self.printing)

    def populations(self) -> LongLagEstimate:
        found = Bounds.stacked([self._population(end) for end in self.ends])
        if not all(self.ends):  # the basin that is missing could hold any share
            found = found._replace(low=0 * found.low, settled=found.settled & False)
        return self._by_basin(found, "Populations of the basins")

    def free_energies(self) -> LongLagEstimate:
        pairs = [self.pair(0, k) for k in range(1, len(self.ends))]
        found = [pair.log_ratio_if_linked() if pair else UNKNOWN for pair in pairs]
        reference = Bounds.fixed(0.0, 0.0, 0.0, events=np.inf)
        return self._by_basin(
            Bounds.stacked([reference, *found]), "Free energies of the basins", "kT"
        )

    def rates(self) -> LongLagEstimate:
        n = len(self.ends)
        found = [[UNKNOWN] * n for _ in range(n)]
        for i, j in permutations(range(n), 2):
            if pair := self.pair(i, j):
                found[i][j] = pair.passage.rate()
        labels = [f"basin {a} to basin {b}" for a in self.names for b in self.names]
        whole = Bounds.stacked(list(map(Bounds.stacked, found)))
        return whole.described("Rates by any route", "rate", labels=labels, **self.printing)

    def _population(self, end: End | None) -> Bounds:
        if end is None:
            return Bounds.fixed(0.0, 0.0, 1.0, events=0.0)
        return population(self.dynamics, self.basins, end)

    def _by_basin(self, found: Bounds, name: str, unit: str = "") -> LongLagEstimate:
        labels = [f"basin {name}" for name in self.names]
        return found.described(name, unit, labels=labels, **self.printing)


class Match(NamedTuple):
    """How the second system's basins relate to the common ones.

    ``homes`` has the common basin of each of its own basins, and ``places`` that of each of its
    states. Both have -1 for none.
    """

    homes: Ints
    places: Ints

    def is_one_to_one(self, n_common: int) -> bool:
        return sorted(self.homes.tolist()) == list(range(n_common))


def match_basins(basins: Basins, populations: Floats, common: Ints, n_common: int) -> Match:
    """``common`` has the common basin of each state of the second system, or -1.

    A state that the first system never visits goes with the rest of its own basin.
    """
    n_own, is_linked = basins.memberships.shape[1], basins.assignments >= 0
    if not (is_linked & (common >= 0)).any():
        raise InputError(
            "the two systems share no state, so they have no common basins; leave out features "
            "that differ throughout, such as those of a mutated residue, or make fewer states"
        )
    overlap = np.zeros((n_own, n_common + 1))  # the last column is for states in no common basin
    np.add.at(overlap, (basins.assignments[is_linked], common[is_linked]), populations[is_linked])
    likest = np.where(overlap.argmax(axis=1) < n_common, overlap.argmax(axis=1), -1)
    homes = likest.copy()
    for k in range(n_common):
        own = overlap[homes == k]
        if own[:, k].sum() <= SAME_BASIN * max(own[:, :-1].sum(), overlap[:, k].sum()):
            homes[homes == k] = -1
    return Match(homes, np.where(is_linked & (common < 0), likest[basins.assignments], common))


def own_ends(dynamics: SlowDynamics, basins: Basins, match: Match) -> list[End | None]:
    """The common basins, if the second system has the same ones."""
    ends = [basin_end(dynamics, basins, [k]) for k in np.argsort(match.homes).tolist()]
    return [replace(end, name=f"basin {k}") for k, end in enumerate(ends)]


def state_basins(dynamics: SlowDynamics, places: Ints, **printing: Any) -> Basins:
    """The basins that the runs visit, as sets of states. ``places`` has each state's, or -1."""
    visited, cores = np.unique(places[dynamics.all_runs.digits - 1], return_inverse=True)
    names = [str(k) for k in visited.tolist() if k >= 0]
    return given_basins(dynamics, names, (cores - int(visited[0] < 0)).astype(np.int8), **printing)


def given_ends(
    dynamics: SlowDynamics, basins: Basins, names: list[str]
) -> tuple[list[End | None], list[Note]]:
    """For each common basin, the system's given basin of that name, or None if it has none."""
    own = basins.given_names or []
    ends = [basin_end(dynamics, basins, [own.index(x)]) if x in own else None for x in names]
    return ends, [UNVISITED.of(basin=f"basin {name}") for name in names if name not in own]


def transition_changes(
    first: TransitionSummary, second: TransitionSummary
) -> dict[str, LongLagEstimate]:
    changes = {
        "forward_rate": ratio(first.forward_rate, second.forward_rate, "Ratio of forward rates"),
        "backward_rate": ratio(first.backward_rate, second.backward_rate, "Ratio of rates back"),
        "free_energy": difference(first.free_energy, second.free_energy, "Change of free energy"),
    }
    if (own := first.binding) and (other := second.binding):
        constants = own.dissociation_constant, other.dissociation_constant
        energies = own.standard_free_energy, other.standard_free_energy
        changes |= {
            "k_on": ratio(own.k_on, other.k_on, "Ratio of k_on"),
            "k_off": ratio(own.k_off, other.k_off, "Ratio of k_off"),
            "dissociation_constant": ratio(*constants, "Ratio of K_d"),
            "standard_free_energy": difference(*energies, "Change of binding free energy"),
        }
    return changes
