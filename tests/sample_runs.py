"""Small runs with known structure, for the tests of the readers."""

import numpy as np


def hopping(frames, states=3, rate=0.05, seed=0):
    rng = np.random.default_rng(seed)
    return np.cumsum((rng.random(frames) < rate) * rng.integers(1, states, frames)) % states


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def coordinate(frames, seed=0):
    return np.round(hopping(frames, seed=seed) + 0.1 * noise(frames, seed=seed), 4)


def torsion(frames, wells=(180, -60), seed=0):
    """In degrees. A well at 180 makes it wrap."""
    angles = np.array(wells)[hopping(frames, 2, 0.1, seed)] + 10 * noise(frames, seed=seed)
    return np.round((angles + 180) % 360 - 180, 3)


def as_lists(runs):
    return [np.asarray(run).tolist() for run in runs]


def only_warning(runs):
    assert len(runs.warnings) == 1, runs.warnings
    return runs.warnings[0]
