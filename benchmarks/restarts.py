"""Ten rounds of ``restart_frames`` on rare events, beside runs that simply go on.

    python benchmarks/restarts.py [--repeats 20] [--only TEXT] [--jobs 2]

Each campaign is on a new random system, with a slowest timescale of about 40,000 frames. It has ten
rounds of runs of 40 frames, and the first round starts in one of the end wells, or in both. A
cell has the campaigns that reach and link both ends, the median |estimate / truth - 1| of the
slowest timescale, those within 50% of it, and those whose 95% interval holds it.

The second table checks the advice that three times as much again halves the widest interval. It
gives the logarithmic width of that interval on a run four times as long, over its width before.
"""

import warnings
import zlib

import numpy as np
from joblib import Parallel, delayed
from kinetics import header, line, row_parser
from rare_cases import FAMILIES, Case
from validation import jumps

from msm_memory import DataWarning, KineticsResult, estimate_kinetics

ROUNDS, FRAMES = 10, 40
# The system, where the first round starts, and the runs in a round.
ROWS = [
    ("staircase, fine", "both ends", 100),
    ("staircase, fine", "one end", 100),
    ("staircase, fine", "one end", 300),
    ("staircase, straddling", "both ends", 100),
    ("channels, fine", "both ends", 100),
    ("channels, fine", "one end", 300),
]


def first_starts(case: Case, where: str, n: int, rng: np.random.Generator) -> np.ndarray:
    ends = [case.source, case.target] if where == "both ends" else [case.source]
    weights = [case.system.hidden_stationary * end for end in ends]
    return np.concatenate([rng.choice(len(w), n // len(ends), p=w / w.sum()) for w in weights])


def outcome(case: Case, hidden: np.ndarray, result: KineticsResult) -> list[float]:
    """Whether the ends are linked, and the timescale's estimate, low and high over the truth."""
    linked = np.isin(case.system.shown[hidden], result.states[result.basins.assignments >= 0])
    are_linked = all((end[hidden] & linked).any() for end in (case.source, case.target))
    limit = result.long_lag_timescales
    ends = [limit.estimate[0], limit.low[0], limit.high[0]] if len(limit.low) else [0, 0, 0]
    return [are_linked, *np.divide(ends, case.timescale)]


def trial(name: str, where: str, n_runs: int, repeat: int) -> list[list[float]]:
    """With restarts, and with plain runs. Seeds follow from the row's name, so none is chosen."""
    rng = np.random.default_rng([zlib.crc32(f"restarts {name} {where}".encode()), repeat])
    case, rounds = FAMILIES[name](rng), []
    system, starts = case.system, first_starts(case, where, n_runs, rng)
    plain = system.hidden_runs(rng, starts, ROUNDS * FRAMES)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        for _ in range(ROUNDS):
            rounds.append(system.hidden_runs(rng, starts, FRAMES))
            hidden = np.concatenate(rounds)
            result = estimate_kinetics(list(system.shown[hidden]))
            starts = hidden[tuple(result.restart_frames(n_runs).T)]
        going_on = estimate_kinetics(list(system.shown[plain]))
    return [outcome(case, hidden, result), outcome(case, plain, going_on)]


def narrowing(timescales: int, repeat: int) -> float:
    """NaN if the shorter run has only bounds, for which no advice is given."""
    rng = np.random.default_rng([timescales, repeat])
    system, k = jumps(rng)
    (run,) = system.runs(rng, int(4 * timescales * system.true_timescales[0]))
    if len(np.unique(first := run[: len(run) // 4])) < k:
        return np.nan
    widths = []
    for each in (first, run):
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            basins = estimate_kinetics(each, basins="given").basins
        with np.errstate(divide="ignore"):
            widths.append(np.log([x.high / x.low for x in (basins.populations, basins.lifetimes)]))
    widest = np.argmax(widths[0])
    return widths[1].flat[widest] / widths[0].flat[widest] or np.nan


def cell(found: np.ndarray) -> str:
    linked, estimate, low, high = found.T
    errors, holds = np.abs(estimate - 1), np.count_nonzero((low <= 1) & (high >= 1))
    return (
        f"{linked.sum():.0f}, {np.median(errors):.0%}, {np.count_nonzero(errors <= 0.5)}, {holds}"
    )


def main() -> None:
    args = row_parser(__doc__, repeats=20).parse_args()
    header("system", "first round", "runs a round", "with restarts", "width", "going on")
    for row in (row for row in ROWS if args.only in ", ".join(map(str, row))):
        trials = (delayed(trial)(*row, k) for k in range(args.repeats))
        ours, plain = np.array(Parallel(args.jobs)(trials)).transpose(1, 0, 2)
        width = f"{np.median(ours[:, 3] / ours[:, 2]):.2g}"
        line(*map(str, row), cell(ours), width, cell(plain))
    header("timescales at first", "data sets", "width after, over before: median and quartiles")
    for length in (15, 60, 250):
        found = Parallel(args.jobs)(delayed(narrowing)(length, k) for k in range(args.repeats))
        median, low, high = np.nanpercentile(found, [50, 25, 75])
        line(str(length), str(np.isfinite(found).sum()), f"{median:.2f} ({low:.2f} to {high:.2f})")


if __name__ == "__main__":
    main()
