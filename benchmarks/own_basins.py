"""The basins that a user gives, against exact answers and beside a plain count.

    python benchmarks/own_basins.py [--repeats 12] [--only TEXT] [--jobs 2]

For cores with gaps between them, the truth is that of the hidden chain with each frame counted with
the core visited last. For states that touch, it is the hidden chain's own scheme, as in basins.py.
A cell has the median |log(estimate / truth)|, the share of 95% intervals that hold the truth, and
the median of high / low. The count takes the passages over the frames with a basin visited last.
"""

import warnings
import zlib

import numpy as np
import rare_cases
from basins import MAIN_LINK, SYSTEMS, exact_scheme, sample
from joblib import Parallel, delayed
from kinetics import header, line, row_parser
from systems import System
from validation import jumps, true_cores

from msm_memory import DataWarning, estimate_kinetics

SAMPLINGS = ["1,000 timescales", "even starts", "one start", "adaptive", "20 timescales"]
TOUCHING = ["plane, 3 states", "jumps, 2% misassigned"]
RARE = ["staircase, fine", "staircase, coarse", "channels, fine", "torsions", "hierarchy"]
ROWS = [
    *((name, how) for name in [*list(SYSTEMS)[:4], TOUCHING[1]] for how in SAMPLINGS),
    *(row for row in rare_cases.ROWS if row[0] in RARE),
]


def exact_milestones(system: System, cores: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The populations and the rate matrix, for cores that are masks of the hidden chain's sites."""
    sites, inside = System(system.matrix, np.arange(len(system.matrix))), np.any(cores, axis=0)
    committors = np.transpose(
        [sites.hidden_committor(np.flatnonzero(inside & ~x), np.flatnonzero(x)) for x in cores]
    )
    populations = sites.hidden_stationary @ committors
    flux = (np.array(cores) * sites.hidden_stationary) @ system.matrix @ committors
    np.fill_diagonal(flux, 0)
    return populations, (flux - np.diag(flux.sum(axis=1))) / populations[:, None]


def counted(masks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The same by counting. Each mask has the shape (runs, frames)."""
    labels = np.where(np.any(masks, axis=0), np.argmax(masks, axis=0), -1)
    places = np.maximum.accumulate((labels >= 0) * np.arange(labels.shape[1]), axis=1)
    last, steps = np.take_along_axis(labels, places, axis=1), np.zeros((len(masks) + 1,) * 2)
    np.add.at(steps, (last[:, :-1], last[:, 1:]), 1)
    frames = steps[:-1, :-1].sum(axis=1)
    return frames / frames.sum(), steps[:-1, :-1] / np.maximum(frames, 1)[:, None]


def data(name: str, how: str, rng: np.random.Generator) -> tuple[list, list, tuple]:
    """The runs, a mask of their frames for each basin, and the truth."""
    if name in RARE:
        case = rare_cases.FAMILIES[name](rng)
        hidden, cores = rare_cases.DESIGNS[how](case, rng), [case.source, case.target]
        masks = [core[hidden] for core in cores]
        return case.states(hidden, rng), masks, exact_milestones(case.system, cores)
    system, k = (SYSTEMS[name](rng), 3) if name in SYSTEMS else jumps(rng, 0.02)
    runs, cores = sample(system, how, rng), true_cores(system, k).values()
    masks = [np.isin(runs, core) for core in cores]
    if name not in TOUCHING:
        return runs, masks, exact_milestones(system, [np.isin(system.shown, x) for x in cores])
    memberships, populations, rates = exact_scheme(system, k)
    order = memberships.argmax(axis=1)
    return runs, masks, (populations[order], rates[np.ix_(order, order)])


def trial(name: str, how: str, repeat: int) -> list[np.ndarray] | None:
    """Our estimate, low and high, and the count, over the truth: for populations, and for rates."""
    rng = np.random.default_rng([zlib.crc32(f"own {name} {how}".encode()), repeat])
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        runs, masks, (populations, rates) = data(name, how, rng)
        if not all(mask.any() for mask in masks):
            return None
        basins = estimate_kinetics(runs, basins=dict(enumerate(masks))).basins
    flows = populations[:, None] * rates * (1 - np.eye(len(masks)))
    chosen = np.arange(len(masks)) > 0, flows > MAIN_LINK * flows.sum() / 2
    parts = (basins.populations, basins.rates), counted(masks), (populations, rates), chosen
    return [
        np.transpose([x[kept] / truth[kept] for x in (ours.estimate, ours.low, ours.high, count)])
        for ours, count, truth, kept in zip(*parts, strict=True)
    ]


def cells(ratios: np.ndarray) -> list[str]:
    estimate, low, high, count = np.nan_to_num(ratios, nan=0.0).T
    with np.errstate(all="ignore"):
        ours, theirs = (np.median(np.abs(np.log(x))) for x in (estimate, count))
        width = np.median(np.nan_to_num(high / low, nan=np.inf, posinf=np.inf))
    holds = np.mean((low <= 1) & ((high >= 1) | (high == 0)))
    return [f"{ours:.2f}, {holds:.0%}, {width:.2g}", f"{theirs:.2f}".replace("inf", "none")]


def main() -> None:
    args = row_parser(__doc__, repeats=12).parse_args()
    header("system", "runs", "sets", "populations", "by counting", "rates", "by counting")
    for name, how in (row for row in ROWS if args.only in ", ".join(row)):
        trials = Parallel(args.jobs)(delayed(trial)(name, how, k) for k in range(args.repeats))
        found = list(filter(None, trials))
        parts = (cells(np.concatenate(each)) for each in zip(*found, strict=True))
        line(name, how, str(len(found)), *(text for part in parts for text in part))


if __name__ == "__main__":
    main()
