"""Whether the intervals of the pathways' shares hold the truth.

    python benchmarks/pathways.py [--repeats 30] [--jobs 2]

Each data set comes from a new random system in which two or three routes of one or two wells join
the source to the target. The true share of a route is then that of the net flux into it.
"""

import argparse
import warnings

import numpy as np
from basins import sample
from joblib import Parallel, delayed
from kinetics import header, line
from systems import System

from msm_memory import DataWarning, estimate_kinetics

SAMPLINGS = ["20 timescales", "100 timescales", "1,000 timescales", "even starts", "adaptive"]


def routes(rng: np.random.Generator) -> tuple[System, dict[int, float]]:
    """The source is state 0 and the target state 1. With the share of each route's first well."""
    lengths = rng.integers(1, 3, rng.integers(2, 4))
    flow, ends, conductances = np.zeros((2 + lengths.sum(),) * 2), 2 + np.cumsum(lengths), {}
    for wells in np.split(np.arange(2, ends[-1]), ends[:-1] - 2):
        links = 1e-3 * np.exp(rng.normal(0, 0.6, len(wells) + 1))
        flow[[0, *wells], [*wells, 1]] = links
        conductances[int(wells[0])] = 1 / (1 / links).sum()
    populations, flow = np.r_[0.5, 0.3, rng.uniform(0.02, 0.05, lengths.sum())], flow + flow.T
    system = System.from_flow(flow + np.diag(populations - flow.sum(axis=1)))
    return system, {well: x / sum(conductances.values()) for well, x in conductances.items()}


def trial(how: str, repeat: int) -> list[tuple[float, bool, float]]:
    """For each pathway that is listed: its error, whether its interval holds, and its width."""
    rng = np.random.default_rng([SAMPLINGS.index(how), repeat])
    system, shares = routes(rng)
    runs = sample(system, how, rng)
    if not np.isin([0, 1], runs).all():
        return []
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        paths = estimate_kinetics(runs, basins="given").between("basin:0", "basin:1").pathways
    truths = [shares.get(int(path.steps[1].split()[1]), 0.0) for path in paths]
    # A later pathway through the same first well, like a direct one, does not truly exist.
    firsts = [path.steps[1] for path in paths]
    truths = [x * (firsts.index(firsts[k]) == k) for k, x in enumerate(truths)]
    return [
        (abs(path.share - truth), path.low <= truth <= path.high, path.high - path.low)
        for path, truth in zip(paths, truths, strict=True)
        if max(truth, path.share) >= 0.05
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=30)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    header("runs", "pathways of 5% or more", "median error", "intervals hold", "median width")
    for how in SAMPLINGS:
        found = Parallel(args.jobs)(delayed(trial)(how, k) for k in range(args.repeats))
        errors, holds, widths = np.transpose([each for own in found for each in own])
        points = (f"{np.median(x):.2f}" for x in (errors, widths))
        line(how, str(len(errors)), next(points), f"{holds.mean():.0%}", next(points))


if __name__ == "__main__":
    main()
