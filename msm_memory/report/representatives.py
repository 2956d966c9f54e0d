"""The frames that stand for each basin or state, and their structures from the MD files."""

from typing import Any, NamedTuple

import numpy as np

from msm_memory.analysis.kinetics.distinguishing import Features
from msm_memory.counting.frames import Frames
from msm_memory.counting.runs import Runs
from msm_memory.inputs.md_setup import places_in_files
from msm_memory.report.groups import Groups
from msm_memory.support.arrays import Ints, in_runs, systematic_sample

# Enough to show a basin's breadth, and few enough to see through in a viewer.
STRUCTURES = 10
# The frames of a microstate that are compared. More would hardly move their mean.
MOST_CANDIDATES = 2000


class Model(NamedTuple):
    """A frame, as it is counted in the runs and in its file. All counts start at 0."""

    run: int
    frame_in_run: int
    file: str
    frame: int


class Structures(NamedTuple):
    models: list[Model]
    pdb: str


def drawn_frames(groups: Groups, seed: int) -> list[Ints]:
    """Of each group, with chances in proportion to the positive weights.

    Systematic sampling spreads them over all of a group's visits. A frame is taken only once.
    """
    rng, found = np.random.default_rng(seed), []
    for k in range(len(groups.labels)):
        own = np.flatnonzero((groups.numbers == k) & (groups.weights > 0))
        drawn = systematic_sample(groups.weights[own], STRUCTURES, rng.random())
        found.append(own[np.unique(drawn)])
    return found


def typical_frames(microstates: Frames, states: Ints, features: Features) -> dict[int, Ints]:
    """For each of the microstates' ``states``, the frame nearest the mean of its fullest one.

    The mean of a whole state can lie on a barrier inside it.
    """
    found, sizes = {}, microstates.sizes()
    for state in np.unique(states[states >= 0]).tolist():
        own = np.flatnonzero(microstates.digits == 1 + np.argmax(sizes * (states == state)))
        found[state] = _nearest_the_mean(own, features)
    return found


def typical_first(
    drawn: list[Ints], groups: Groups, digits: Ints, features: Features
) -> list[Ints]:
    """Puts before each group's frames the one nearest the mean of its likeliest state.

    ``digits`` has the state of each frame.
    """
    found = []
    for k, others in enumerate(drawn):
        own = np.flatnonzero((groups.numbers == k) & (groups.weights > 0))
        likeliest = np.argmax(np.bincount(digits[own], groups.weights[own]))
        typical = _nearest_the_mean(own[digits[own] == likeliest], features)
        found.append(np.r_[typical, others[others != typical]][:STRUCTURES])
    return found


def _nearest_the_mean(frames: Ints, features: Features) -> Ints:
    """One of the frames, as an array."""
    frames, is_angle = frames[:: 1 + len(frames) // MOST_CANDIDATES], features.periods > 0
    values = features.rows(frames).astype(float)
    angles = values[:, is_angle] * (2 * np.pi / features.periods[is_angle])
    points = np.hstack([values[:, ~is_angle], np.cos(angles), np.sin(angles)])
    return frames[[np.argmin(((points - points.mean(axis=0)) ** 2).sum(axis=1))]]


def is_molecular(features: Any) -> bool:
    """Whether these are runs that were read from MD files."""
    return isinstance(features, Runs) and any(features.origins)


def structures_of(frames: list[Ints], runs: Runs, top: Any, superposed: bool) -> list[Structures]:
    """For each list of frames, which are counted over all runs."""
    places, options = places_in_files(frames, runs, top)
    from msm_memory.inputs.md_structures import structures_as_pdb  # imports mdtraj

    lengths = list(map(len, runs))
    models = [
        [
            Model(run, frame, *place)
            for (run, frame), place in zip(in_runs(own, lengths).tolist(), at, strict=True)
        ]
        for own, at in zip(frames, places, strict=True)
    ]
    return list(map(Structures, models, structures_as_pdb(places, options, superposed)))
