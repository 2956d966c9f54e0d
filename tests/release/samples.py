"""Small data sets for the records of the releases. They use no generator that could change."""

import random
import shutil
from pathlib import Path

import numpy as np

FILES = Path(__file__).parent.parent / "files"
ALANINE = FILES.parent.parent / "data" / "ala2"
SURFACES = {
    "0.1.0": FILES / "release_surface.json",
    "0.2.0": FILES / "release_0.2.0_surface.json",
    "0.3.0": FILES / "release_0.3.0_surface.json",
}
ARCHIVES = {
    "0.1.0": FILES / "release_pickles.zip",
    "0.2.0": FILES / "release_0.2.0_saved.zip",
    "0.3.0": FILES / "release_0.3.0_saved.zip",
}
FIRST_VALUES = FILES / "release_values.json"  # later archives hold their own


def walk(n_frames, seed, back=0.35):
    """A path on three states, which returns to the state before last with probability ``back``."""
    rng, path = random.Random(seed), [0, 1]
    while len(path) < n_frames:
        if rng.random() < back:
            path.append(path[-2])
        else:
            path.append(path[-1] if rng.random() < 0.6 else int(3 * rng.random()))
    return np.array(path)


ONE_RUN = walk(1500, 0)
NO_MEMORY = walk(3000, 1, back=0)
RUNS = [walk(400, seed) for seed in (2, 3, 4)]
NAMED = [np.array(["coil", "helix", "sheet"])[run] for run in RUNS]
# Two microstates in each of three basins, and states that put one in the wrong basin.
BASINS = np.repeat(walk(600, 7, back=0), 10)
MICROSTATES = 2 * BASINS + walk(len(BASINS), 8, back=0) % 2
MISPLACED = np.array(["a", "a", "a", "b", "c", "c"])[MICROSTATES]
# The same microstates in a faster system, and scarce runs that never leave the last two.
FASTER = MICROSTATES[::2]
NEVER_LEFT = [MICROSTATES[:600] % 4, np.r_[MICROSTATES[600:900] % 4, [4, 5, 5, 4] * 40]]


def features(n_frames, seed):
    """Two coordinates that scatter around one of three centres."""
    rng = random.Random(seed)
    noise = np.array([[rng.random(), rng.random()] for _ in range(n_frames)])
    return np.array([[0.0, 0.0], [4.0, 1.0], [8.0, 9.0]])[walk(n_frames, seed, back=0)] + noise


FEATURES = [features(150, 5), features(100, 6)]


def write_inputs(folder):
    """A file of states and a file of two angles, each with a column of times."""
    states, angles = folder / "states.csv", folder / "angles.csv"
    states.write_text(
        "time (ps),state\n" + "".join(f"{2 * k},{x}\n" for k, x in enumerate(ONE_RUN))
    )
    rows = [
        f"{2 * k},{30 * x - 150:.1f},{30 * y - 150:.1f}\n" for k, (x, y) in enumerate(FEATURES[0])
    ]
    angles.write_text("time (ps),phi,psi\n" + "".join(rows))
    return states, angles


def copy_molecule(folder):
    """A trajectory of alanine dipeptide, and its topology."""
    return [shutil.copy(ALANINE / name, folder / name) for name in ("run0.xtc", "topology.pdb")]
