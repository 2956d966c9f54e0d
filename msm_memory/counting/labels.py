"""Users' names for states and models."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from msm_memory.support.arrays import Floats
from msm_memory.support.errors import InputError, some

# What the models of each full order are called.
ORDER_NAMES = (
    "first",
    "second",
    "third",
    "fourth",
    "fifth",
    "sixth",
    "seventh",
    "eighth",
    "ninth",
    "tenth",
)


def places_of(labels: Any, states: np.ndarray) -> list[int]:
    """The position in ``states`` of one label, or of each of several."""
    place = {label: k for k, label in enumerate(states.tolist())}
    labels = [labels] if np.isscalar(labels) else list(labels)
    for label in labels:
        if label not in place:
            raise InputError(f"{label!r} is not among the chain's states")
    return [place[label] for label in labels]


def membership(sets: Sequence[Any], states: np.ndarray) -> Floats:
    """Ones where a state (row) is in a set (column). The sets must not overlap."""
    member = np.zeros((len(states), len(sets)))
    for column, labels in enumerate(sets):
        member[places_of(labels, states), column] = 1.0
    if not len(sets) or not member.any(axis=0).all() or member.sum(axis=1).max() > 1:
        raise InputError("sets of states must not be empty, and must not overlap")
    return member


def name_states(labels: Sequence[Any] | np.ndarray, most: int = 8) -> str:
    """As "state 3" or "states 3, 4 and 12 more"."""
    return ("state " if len(labels) == 1 else "states ") + some(labels, most)
