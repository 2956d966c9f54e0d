"""The dipeptide's entry into its left-handed basin, from rounds of short runs in OpenMM.

Each round starts from the frames that ``restart_frames`` lists. The first starts from one structure
on the right-handed side, and nothing tells the loop where the left-handed one lies. With --count,
long runs give the rate by plain counting instead.

    pip install ".[simulate]"
    python examples/adaptive_sampling.py             # 20 ns in all, in about 3 minutes
    python examples/adaptive_sampling.py --count 50  # four runs of 50 ns, in about 30 minutes
"""

import argparse
import sys
import warnings

import mdtraj as md
import numpy as np
from common import DATA
from openmm import app, unit

from msm_memory import DataWarning, Discretizer, KineticsResult, estimate_kinetics

sys.path.append(str(DATA))
from simulate import STEP_PS, Peptide, prepared, simulate

# At 300 K the basin is entered about once in 100 ns, which takes hours to count.
KELVIN, FRAME_PS = 400.0, 0.5
ROUNDS, RUNS, FRAMES, STATES = 10, 200, 20, 200


def angles(trajectory: md.Trajectory) -> np.ndarray:
    return np.c_[md.compute_phi(trajectory)[1], md.compute_psi(trajectory)[1]]


def cores(runs: list[np.ndarray]) -> dict[str, list[np.ndarray]]:
    """Masks of the frames that lie well inside either side of the barriers in phi."""
    phi = [np.degrees(run[:, 0]) for run in runs]
    return {
        "right": [(x > -170) & (x < -40) for x in phi],
        "left": [(x > 40) & (x < 80) for x in phi],
    }


def snapshot(simulation: app.Simulation) -> np.ndarray:
    """The positions and the velocities, in nm and nm/ps. Shape (2, atoms, 3)."""
    state = simulation.context.getState(getPositions=True, getVelocities=True)
    both = state.getPositions(asNumpy=True), state.getVelocities(asNumpy=True)
    return np.array([each.value_in_unit_system(unit.md_unit_system) for each in both])


def short_run(simulation: app.Simulation, start: np.ndarray) -> np.ndarray:
    """A snapshot of each frame. The thermostat's noise soon parts runs from the same start.

    They keep their velocities. With steps of 4 fs, new ones would leave the molecule 6% too hot for
    a picosecond or two, which runs so short would feel.
    """
    simulation.context.setPositions(start[0])
    simulation.context.setVelocities(start[1])
    frames = []
    for _ in range(FRAMES):
        simulation.integrator.step(round(FRAME_PS / STEP_PS))
        frames.append(snapshot(simulation))
    return np.array(frames)


def analysed(runs: list[np.ndarray]) -> KineticsResult:
    """The basins are given only once the runs have found both."""
    dtrajs = Discretizer(min(STATES, len(runs)), angles=True, random_state=0).fit_transform(runs)
    basins = cores(runs)
    are_found = all(np.any(masks) for masks in basins.values())
    return estimate_kinetics(dtrajs, dt=FRAME_PS, basins=basins if are_found else None)


def sample(seed: int, rounds: int, n_runs: int) -> KineticsResult:
    simulation = prepared(Peptide(1, 0.0, first_seed=seed), 0, KELVIN)
    topology = md.Topology.from_openmm(simulation.topology)
    starts, snapshots, runs = [snapshot(simulation)] * n_runs, [], []
    for k in range(rounds):
        snapshots += [short_run(simulation, start) for start in starts]
        runs += [angles(md.Trajectory(x[:, 0], topology)) for x in snapshots[len(runs) :]]
        result = analysed(runs)
        starts = [snapshots[run][frame] for run, frame in result.restart_frames(n_runs)]
        found = "the left-handed basin is not found yet"
        if "left" in result.basins.names:
            found = str(result.rate("right", "left")).splitlines()[0]
        print(f"Round {k + 1}, {len(runs) * FRAMES * FRAME_PS / 1000:g} ns: {found}", flush=True)
    return result


def count(ns: float) -> None:
    """The entries over the time for which the right-handed side was visited last."""
    peptide, entries, frames = Peptide(1, ns, first_seed=700, frame_ps=FRAME_PS), 0, 0
    runs = [angles(simulate(peptide, run, ns, KELVIN)) for run in range(4)]
    for right, left in zip(*cores(runs).values(), strict=True):
        is_left = left[right | left]
        entries += np.count_nonzero(is_left[1:] & ~is_left[:-1])
        frames += np.count_nonzero(np.r_[False, ~is_left][np.cumsum(right | left)])
    time = frames * FRAME_PS / 1000
    print(f"{entries} entries in {time:.1f} ns on the right: {entries / time:.3g} per ns")


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument(
    "--count", type=float, metavar="NS", help="the length of each of four long runs"
)
parser.add_argument("--seed", type=int, default=1, help="of the simulation, from 1 up")
parser.add_argument("--quick", action="store_true", help="a reduced size, for testing")
args = parser.parse_args()
if args.count:
    count(args.count)
else:
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the summary has them
        print(sample(args.seed, *((2, 10) if args.quick else (ROUNDS, RUNS))))
