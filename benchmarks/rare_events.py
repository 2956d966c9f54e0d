"""How right LongLagKinetics is on rare events, beside an ordinary MSM on the same states.

    python benchmarks/rare_events.py [--repeats 20] [--only TEXT] [--jobs 2]

Prints a Markdown table. A cell has the median |log(estimate / truth)|, the share of 95% intervals
that hold the truth, and the median of high / low. The MSM is deeptime's reversible one. For each
row and quantity it gets the lag with the lowest median error, which is chosen knowing the truth.
"""

import warnings
import zlib

import numpy as np
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import MaximumLikelihoodMSM
from joblib import Parallel, delayed
from kinetics import header, line, row_parser
from kinetics_cases import QUANTITIES
from rare_cases import DESIGNS, FAMILIES, HELD_OUT, ROWS

from msm_memory import DataWarning, estimate_kinetics

MSM_LAGS = (1, 2, 4, 8, 16, 32, 64)


def trial(family: str, design: str, repeat: int) -> tuple[np.ndarray, np.ndarray, bool] | None:
    """Our estimate, low and high, and the MSM's values, over the truth; and if a model was used.

    None if the runs never see one of the sets. Seeds follow from the row's name, so none is chosen.
    """
    rng = np.random.default_rng([zlib.crc32(f"{family}{design}".encode()), repeat])
    case = FAMILIES[family](rng)
    hidden = DESIGNS[design](case, rng)
    source, target = case.source[hidden], case.target[hidden]
    if not (source.any() and target.any()):
        return None
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        runs = case.states(hidden, rng)
        result = estimate_kinetics(runs)
        time, rate = result.mean_first_passage_time(source, target), result.rate(source, target)
        found = result.population(target), time, rate, result.long_lag_timescales.entry(0, None)
    ours = np.array([[x.estimate, x.low, x.high] for x in found]) / case.truth[:, None]
    theirs = [ordinary(runs, target, lag) / case.truth[[0, 3]] for lag in MSM_LAGS]
    return ours, np.array(theirs), result.to_dict()["method"]["estimator"] == "model"


def ordinary(runs: list[np.ndarray], target: np.ndarray, lag: int) -> np.ndarray:
    """The population of the target, and the slowest timescale. 0 if there is no such model."""
    if lag >= len(runs[0]):
        return np.zeros(2)
    counts = TransitionCountEstimator(lag, "sliding").fit_fetch(runs).submodel_largest()
    if counts.n_states < 2:
        return np.zeros(2)
    with warnings.catch_warnings(action="ignore"):
        msm = MaximumLikelihoodMSM(maxerr=1e-7, maxiter=100_000).fit_fetch(counts)
        states = np.concatenate(runs)
        shares = np.bincount(states, target.ravel()) / np.maximum(np.bincount(states), 1)
        population = msm.stationary_distribution @ shares[counts.state_symbols]
        return np.array([population, msm.timescales(1)[0]])


def cells(ours: np.ndarray, theirs: np.ndarray) -> list[str]:
    estimate, low, high = ours.transpose(2, 0, 1)
    with np.errstate(divide="ignore"):
        errors, widths = np.median(np.abs(np.log(estimate)), axis=0), np.median(high / low, axis=0)
        best = np.median(np.abs(np.log(theirs)), axis=0).min(axis=0)
    holds = np.mean((low <= 1) & (high >= 1), axis=0)
    own = [f"{e:.2f}, {h:.0%}, {w:.2g}" for e, h, w in zip(errors, holds, widths, strict=True)]
    bounds = str(np.isinf(high[:, 3]).sum())
    return [*(x.replace("inf", "open") for x in own), bounds, f"{best[0]:.2f}, {best[1]:.2f}"]


def main() -> None:
    args = row_parser(__doc__, repeats=20).parse_args()
    header(
        "system", "runs", "sets", "by a model", *QUANTITIES, "bounds", "MSM: population, timescale"
    )
    every: dict[bool, list[np.ndarray]] = {True: [], False: []}
    for family, design in (row for row in ROWS if args.only in ", ".join(row)):
        trials = Parallel(args.jobs)(delayed(trial)(family, design, k) for k in range(args.repeats))
        ours, theirs, by_model = map(np.array, zip(*filter(None, trials), strict=True))
        every[family in HELD_OUT].extend(ours)
        name = family + " †" * (family in HELD_OUT)
        line(name, design, str(len(ours)), str(by_model.sum()), *cells(ours, theirs))
    for name, found in (("Held out (†)", every[True]), ("The others", every[False])):
        if found:
            _, low, high = np.transpose(found)
            holds, above = np.mean((low <= 1) & (high >= 1)), np.mean(low > 1)
            print(f"\n{name}: {holds:.1%} of {low.size} hold, and {above:.1%} lie above the truth.")


if __name__ == "__main__":
    main()
