"""The kinetics of two systems, such as a wild type and a mutant, on common states and basins."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from msm_memory.analysis.kinetics.basin_schemes import find_basins
from msm_memory.analysis.kinetics.basins import Basins
from msm_memory.analysis.kinetics.between import TransitionSummary
from msm_memory.analysis.kinetics.comparison import (
    BY_STATES,
    ELSEWHERE,
    FINER,
    UNMATCHED,
    Comparison,
    Match,
    System,
    given_ends,
    match_basins,
    own_ends,
    state_basins,
    transition_changes,
)
from msm_memory.analysis.kinetics.pairs import End, basin_end, basin_numbers
from msm_memory.analysis.kinetics.quotients import difference, ratio
from msm_memory.api.kinetics import estimate_kinetics
from msm_memory.counting.frames import read_frames, without_repeats
from msm_memory.counting.labels import state_mask
from msm_memory.counting.runs import Runs
from msm_memory.inputs.ligand import Ligand
from msm_memory.inputs.states.shared_features import common_states, shared_features
from msm_memory.results.kinetics import KineticsResult
from msm_memory.support.constants import MOST_DROPPED
from msm_memory.support.errors import DataWarning, InputError, positive_number, some, warn
from msm_memory.support.notes import Note
from msm_memory.support.parallel import working
from msm_memory.support.seeds import Seed

SECOND = "Second system"
OWN_BASINS = "Second system, by its own numbers of basins"
NO_PASSAGE = Note("no_second_passage", "The two sets are not compared: {reason}.", where=SECOND)


def compare_kinetics(
    first: Any,
    second: Any,
    n_basins: int | None = None,
    *,
    source: Any = None,
    target: Any = None,
    concentration: float | tuple[float | Ligand, float | Ligand] | None = None,
    bound: str = "target",
    discretizer: Any = None,
    dt: float | str | None = None,
    temperature: float | None = None,
    random_state: Seed = 0,
    progress: bool = False,
    basins: Mapping[Any, Any] | str | None = None,
) -> KineticsResult:
    """The kinetics of one system, and how those of a second differ on the same basins.

    Parameters
    ----------
    first, second : Runs of features, or runs of states
        The states are made on the features that both have. For MD input, residues are matched by
        sequence, whatever their numbers and order. Given states must mean the same in both systems.
    n_basins : int or None, default None
        Of the first system, whose basins are the common ones. None takes as many as it supports.
    source, target : labels, basins or function, optional
        To compare the passages between two sets too. A function takes one system's runs, with the
        shared features, and returns a mask of the frames of each run. Its attribute ``name``, if it
        has one, is used in text.
    concentration : float, or pair of float or Ligand, optional
        Of the ligand in both systems or in each, in mol/L, to compare their binding.
    bound : {"target", "source"}, default "target"
        Which set is the bound one.
    discretizer : Discretizer, optional
        Makes the states, from the runs of both systems. By default it chooses its own settings.
    dt : float, str or None, default None
        The time between frames, as "2ps" or in picoseconds. None takes what the readers found.
    temperature : float or None, default None
        In kelvin, for the units of text.
    random_state : int, Generator or None, default 0
        Seeds the default discretizer, and the choice of structures for a report.
    progress : bool, default False
        Whether long work shows progress bars.
    basins : dict, "given" or None, default None
        Your own basins, as for ``LongLagKinetics``. Each set is given like the ``source``.

    Returns
    -------
    KineticsResult
        Of the first system, with a ``comparison``.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> slow, fast = (np.cumsum(rng.random(100_000) < rate) % 2 for rate in (0.01, 0.03))
    >>> result = compare_kinetics(slow, fast, source=0, target=1)
    >>> round(result.comparison.transition_changes["forward_rate"].estimate)
    3
    """
    concentrations = _concentrations(concentration, source, target)
    systems = _comparable(first, second, dt)
    sets = [[x(runs) if callable(x) else x for x in (source, target)] for runs in systems]
    names = _name(source), _name(target)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # issued below, by system
        dtrajs = systems
        if _are_features(first):
            dtrajs = common_states(*systems, discretizer or _automatic(random_state, progress))
        settings: dict[str, Any] = {
            "dt": dt,
            "temperature": temperature,
            "random_state": random_state,
            "progress": progress,
        }
        own_basins = _evaluated(basins, systems[0])
        result = estimate_kinetics(dtrajs[0], n_basins, **settings, basins=own_basins)
        if source is not None:
            result.transition = result.between(
                sets[0][0], sets[0][1], concentrations[0], bound=bound, names=names
            )
        visited = _visited_basins(basins, result, systems[1], dtrajs[1])
        other = estimate_kinetics(dtrajs[1], **settings, basins=visited)
        with working(1, progress):
            alike, system, notes = _on_common_basins(result, other)
            if asked := result.transition:
                if alike is not result:
                    alike.transition = alike.between(
                        sets[0][0], sets[0][1], concentrations[0], bound=bound, names=names
                    )
                try:
                    own = [
                        each if callable(given) else _in_second(each, result, other, system)
                        for given, each in zip((source, target), sets[1], strict=True)
                    ]
                    names = asked.source_name, asked.target_name
                    other.transition = other.between(
                        own[0], own[1], concentrations[1], bound=bound, names=names
                    )
                except InputError as error:
                    notes.append(NO_PASSAGE.of(reason=str(error)))
            made = [list(runs) for runs in dtrajs] if _are_features(first) else None
            result.comparison = _comparison(alike, other, system, notes, made)
    warn(result.warnings)
    return result


def _concentrations(given: Any, source: Any, target: Any) -> list[float | Ligand | None]:
    if (source is None) != (target is None) or (source is None and given is not None):
        raise InputError("source and target go together, and a concentration needs both")
    pair = given if isinstance(given, tuple | list) and len(given) == 2 else (given, given)
    if isinstance(given, Ligand):
        raise InputError("a Ligand belongs to one system; give a pair, with one for each")
    return [
        x if x is None or isinstance(x, Ligand) else positive_number("concentration", x)
        for x in pair
    ]


def _name(given: Any) -> str | None:
    return getattr(given, "name", None) if callable(given) else None


def _are_features(runs: Any) -> bool:
    return isinstance(runs, Runs) and runs.kind == "features"


def _comparable(first: Any, second: Any, dt: float | str | None) -> tuple[Any, Any]:
    if _are_features(first) != _are_features(second):
        raise InputError(
            "one system is given as features, and the other as states; give both alike"
        )
    own, other = (getattr(runs, "dt", None) for runs in (first, second))
    if dt is None and (own is None) != (other is None):
        raise InputError("the time between frames is known for one system only; give --dt or dt")
    return shared_features(first, second) if _are_features(first) else (first, second)


def _automatic(random_state: Seed, progress: bool) -> Any:
    from msm_memory.inputs.states.discretizer import Discretizer  # scikit-learn is slow to import

    return Discretizer.auto().set_params(random_state=random_state, progress=progress)


def _evaluated(basins: Any, runs: Any) -> Any:
    """The user's basins, with a mask of one system's frames for each that is a function."""
    if not isinstance(basins, Mapping):
        return basins
    return {name: each(runs) if callable(each) else each for name, each in basins.items()}


def _visited_basins(basins: Any, result: KineticsResult, runs: Any, dtrajs: Any) -> Any:
    """Those of the user's basins that the second system visits, as masks of its frames."""
    if (cores := result.basins.cores) is None:
        return None
    frames, found = without_repeats(*read_frames(dtrajs))[0], {}
    functions = list(basins.values()) if isinstance(basins, Mapping) else []
    for k, name in enumerate(result.basins.names):
        if functions and callable(functions[k]):
            mask = np.concatenate(functions[k](runs))
        else:
            digits = result.dynamics.all_runs.digits
            states = np.bincount(digits, cores == k)[1:] > 0
            if np.any(cores[states[digits - 1]] != k):
                raise InputError(
                    f"basin {name} is a mask of the first system's frames; for two systems, give "
                    "labels or a function"
                )
            mask = np.r_[False, np.isin(frames.states, result.states[states])][frames.digits]
        if (mask := mask & (frames.digits > 0)).any():
            found[name] = np.split(mask, np.cumsum(frames.lengths)[:-1])
    if len(found) < 2:
        raise InputError("the second system visits fewer than two of the basins that were given")
    return found


def _on_common_basins(
    result: KineticsResult, other: KineticsResult
) -> tuple[KineticsResult, System, list[Note]]:
    """The first result and the second system, with basins that are defined in the same way.

    Automatic basins share out the states on their borders, and sets of states do not. A mixture of
    the two would find a difference between a system and itself. So each system keeps its automatic
    basins only if they are the same in both. Otherwise both take the first one's as sets of states.
    The basins of ``other`` are replaced by those that are compared.
    """
    names = result.basins.names
    n, printing = len(names), other.printing | {"time_unit": result.printing["time_unit"]}
    if result.basins.cores is not None:
        ends, notes = given_ends(other.dynamics, other.basins, names)
        return result, System(other.dynamics, other.basins, ends, names, printing), notes
    homes = dict(zip(result.states.tolist(), result.basins.assignments.tolist(), strict=True))
    common = np.array([homes.get(state, -1) for state in other.states.tolist()])
    populations, own = other.long_lag_populations.estimate, other.basins
    is_finer = len(own.names) > n
    notes = [FINER.of(n=len(own.names))] if is_finer and result.settings["n_basins"] is None else []
    basins = own
    if len(own.names) != n:
        with suppress(InputError):  # it has too few slow processes
            basins = find_basins(other.dynamics, n, **printing)
    match, alike = match_basins(basins, populations, common, n), result
    if match.is_one_to_one(n):
        ends = own_ends(other.dynamics, basins, match)
    else:
        match = match_basins(own, populations, common, n) if is_finer else match
        basins, ends, unlike = _second_by_states(other, match, names, printing)
        alike, changed = _first_by_states(result)
        notes += unlike + changed
    other.notes = [*(note for note in other.notes if note not in own.notes), *basins.notes]
    other.basins = basins
    return alike, System(other.dynamics, basins, ends, names, printing), notes


def _first_by_states(result: KineticsResult) -> tuple[KineticsResult, list[Note]]:
    """A copy whose basins are sets of whole states, and a note if that changes the populations."""
    basins = state_basins(result.dynamics, result.basins.assignments, **result.printing)
    alike = replace(result, basins=basins)
    alike.dynamics = result.dynamics
    shares = basins.populations.estimate
    if np.allclose(shares, result.basins.populations.estimate, rtol=MOST_DROPPED):
        return alike, []
    return alike, [BY_STATES.of(populations=some([f"{x:.2g}" for x in shares], len(shares)))]


def _second_by_states(
    other: KineticsResult, match: Match, names: list[str], printing: dict[str, Any]
) -> tuple[Basins, list[End | None], list[Note]]:
    """The second system on the states of the first one's basins, and what does not fit those."""
    n, places, notes = len(names), match.places, []
    if (share := float(other.long_lag_populations.estimate[places < 0].sum())) > MOST_DROPPED:
        places = np.where(places < 0, n, places)  # a basin of its own, which is not compared
        notes.append(ELSEWHERE.of(percent=100 * share))
    basins = state_basins(other.dynamics, places, **printing)
    ends, unvisited = given_ends(other.dynamics, basins, names)
    unlike = [end for k, end in enumerate(ends) if end and k not in match.homes and n > 1]
    return basins, ends, [*notes, *unvisited, *(UNMATCHED.of(basin=end.name) for end in unlike)]


def _in_second(given: Any, result: KineticsResult, other: KineticsResult, system: System) -> Any:
    """States or basins of the first system, in the terms of the second."""
    numbers = basin_numbers(given, result.states, result.basins)
    if numbers is None:
        return np.isin(other.states, result.states[state_mask(given, result.states)])
    ends = [end for k in numbers if (end := system.ends[k])]
    if not ends:
        raise InputError(f"the second system never visits basin {result.basins.names[numbers[0]]}")
    return [f"basin:{other.basins.names[k]}" for end in ends for k in end.basins or []]


def _comparison(
    result: KineticsResult,
    other: KineticsResult,
    system: System,
    notes: list[Note],
    dtrajs: list[list[np.ndarray]] | None,
) -> Comparison:
    basins, names = result.basins, system.names
    ends: list[End | None] = [basin_end(result.dynamics, basins, [k]) for k in range(len(names))]
    first = System(result.dynamics, basins, ends, names, result.printing)
    rates = first.rates(), system.rates()
    populations, energies = system.populations(), system.free_energies()
    asked: TransitionSummary | None = other.transition
    of_own_basins = other.basins.notes if other.basins.cores is None else []
    own_notes = [
        replace(note, where=OWN_BASINS if note in of_own_basins else SECOND)
        for note in [*other.notes, *(asked.notes if asked else [])]
    ]
    return Comparison(
        population_differences=difference(
            first.populations(), populations, "Changes of population"
        ),
        free_energy_differences=difference(
            first.free_energies(), energies, "Changes of free energy"
        ),
        rate_ratios=ratio(*rates, "Ratios of rates"),
        first_rates=rates[0],
        second_rates=rates[1],
        second_populations=populations,
        second_free_energies=energies,
        second_timescales=other.long_lag_timescales,
        second_transition=asked,
        transition_changes=(
            transition_changes(result.transition, asked) if result.transition and asked else {}
        ),
        dtrajs=dtrajs,
        second_provenance=other.provenance,
        notes=[*notes, *own_notes],
    )
