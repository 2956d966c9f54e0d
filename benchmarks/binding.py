"""K_d and k_on from MD files, against their exact values and beside an ordinary MSM.

    python benchmarks/binding.py [--repeats 20] [--only TEXT] [--jobs 2]

The unbound set is the ligand beyond 2 nm from both sites, which leaves out a part of the solvent.
The MSM is deeptime's at a lag of one frame, on the true three states, which is the
best that it can be given. Its K_d is the ratio of populations times one ligand in the box.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from complexes import BOX, ONE_PER_NM3, Complex
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import MaximumLikelihoodMSM
from joblib import Parallel, delayed
from kinetics import header, line, row_parser

from msm_memory import DataWarning, Ligand, estimate_kinetics, read_trajectories

COMPLEXES = {
    "one site": Complex(populations=(0.5, 0.499, 0.001)),
    "a stronger second site": Complex(),
    "a small receptor, two sites": Complex(radius=0.8),
}
# The frames of a run, the runs, and whether they all start in the solvent.
SAMPLINGS = {
    "five events": (2500, 1, False),
    "40 short runs": (100, 40, True),
    "ample": (20_000, 1, False),
}
UNBOUND = 2.0  # nm from the site's own atom and from the second site's


def trial(name: str, how: str, repeat: int) -> list[float]:
    """The ratios to the truth of K_d, its two ends, k_on, its two ends, and the MSM's K_d."""
    rng, model = np.random.default_rng([len(name), len(how), repeat]), COMPLEXES[name]
    frames, n_runs, from_solvent = SAMPLINGS[how]
    states = list(model.system.runs(rng, frames, n_runs, np.array([0]) if from_solvent else None))
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore", category=DataWarning),
    ):
        model.write(Path(folder), states, rng)
        reading = {"select": "name C0 C119", "partner": "resname LIG", "top": f"{folder}/top.pdb"}
        runs = read_trajectories(f"{folder}/run*.xtc", features="distances", **reading)
        unbound, bound = (
            [run.min(axis=1) > UNBOUND for run in runs],
            [run[:, 0] < 0.6 for run in runs],
        )
        if not np.any(bound):
            return [np.nan] * 7
        # The states are cruder than the sets: they do not know where the solvent ends.
        dtrajs = [np.where(run.min(axis=1) > 1, 0, 1 + run.argmin(axis=1)) for run in runs]
        found = estimate_kinetics(dtrajs).between(unbound, bound, Ligand(runs, **reading)).binding
    counts = TransitionCountEstimator(1, "sliding").fit_fetch(states).submodel_largest()
    shares = np.zeros(3)
    shares[counts.state_symbols] = MaximumLikelihoodMSM().fit_fetch(counts).stationary_distribution
    with np.errstate(divide="ignore", invalid="ignore"):
        plain = ONE_PER_NM3 / BOX**3 * shares[0] / shares[1] / model.k_d
    ours = (found.dissociation_constant, model.k_d), (found.k_on, model.k_off / model.k_d)
    return [*(end / truth for x, truth in ours for end in (x.estimate, x.low, x.high)), plain]


def cells(ratios: np.ndarray) -> str:
    estimate, low, high = ratios.T
    with np.errstate(divide="ignore"):
        error, width = np.median(np.abs(np.log(estimate))), np.median(high / low)
    return f"{error:.2f}, {np.mean((low <= 1) & (high >= 1)):.0%}, {width:.2g}"


def main() -> None:
    args = row_parser(__doc__, 20).parse_args()
    header("system", "runs", "data sets", "K_d: error, coverage, width", "k_on", "MSM's K_d: error")
    for name in COMPLEXES:
        for how in (how for how in SAMPLINGS if args.only in f"{name} {how}"):
            found = Parallel(args.jobs)(delayed(trial)(name, how, k) for k in range(args.repeats))
            rows = np.array([row for row in found if not np.isnan(row[0])])
            with np.errstate(divide="ignore"):
                plain = np.median(np.abs(np.log(rows[:, 6])))
            line(name, how, str(len(rows)), cells(rows[:, :3]), cells(rows[:, 3:6]), f"{plain:.2f}")


if __name__ == "__main__":
    main()
