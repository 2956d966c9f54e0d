"""From the basins that a user gives, to the set of each frame."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from msm_memory.analysis.kinetics.basins import Basins
from msm_memory.analysis.kinetics.pairs import are_basins, one_end
from msm_memory.analysis.kinetics.sets import frame_mask
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.counting.frames import Frames
from msm_memory.counting.labels import name_states
from msm_memory.support.arrays import Ints
from msm_memory.support.errors import InputError, plural

EACH_STATE = "given"
# The intervals allow for mixing between every two basins, which takes time as their number to the
# fifth power. Nobody reads a larger table of rates.
MOST_GIVEN = 24


def named_sets(given: Any, states: np.ndarray, n_basins: int | None) -> dict[str, Any]:
    """The setting ``basins`` as a set for each name, checked as far as that needs no fit."""
    if isinstance(given, str) and given == EACH_STATE:
        given, remedy = {state: [state] for state in states.tolist()}, "; group the states first"
    elif isinstance(given, Mapping):
        remedy = ""
    else:
        raise InputError(
            f'basins must be "{EACH_STATE}", or a dict with a set for each name, as in '
            f"{{'open': [0, 3], 'closed': [5]}}, not {given!r}; a number of basins is n_basins"
        )
    sets = {str(name): each for name, each in given.items()}
    if len(sets) < len(given) or not all(name.strip() for name in sets):
        raise InputError("each basin needs a name of its own")
    if not 2 <= len(sets) <= MOST_GIVEN:
        raise InputError(f"from 2 to {MOST_GIVEN} basins can be given, not {len(sets):,}{remedy}")
    if n_basins is not None and not any(are_basins(x, states) for x in sets.values()):
        raise InputError("give either the basins or their number, not both")
    return sets


def cores_of(
    sets: dict[str, Any], dynamics: SlowDynamics, frames: Frames, find: Callable[[], Basins]
) -> Ints:
    """For each frame that has a state, the place of its set among the names, or -1.

    ``find`` gives the automatic basins, which a set may be made of.
    """
    cores, automatic = np.full(len(dynamics.all_runs.digits), -1, dtype=np.int8), cache(find)
    for k, (name, given) in enumerate(sets.items()):
        if are_basins(given, frames.states):
            mask = one_end(dynamics, frames, automatic(), given, f"basin {name}").mask
        else:
            mask = frame_mask(frames, given, f"basin {name}")[0]
        if (both := mask & (cores >= 0)).any():
            both &= cores == (other := cores[both][0])
            states = dynamics.all_runs.states[np.unique(dynamics.all_runs.digits[both]) - 1]
            raise InputError(
                f"the basins {list(sets)[other]} and {name} overlap in "
                f"{plural(int(both.sum()), 'frame')} of {name_states(states, 4)}; leave those out "
                "of one"
            )
        cores[mask] = k
    return cores
