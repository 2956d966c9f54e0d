"""How right LongLagKinetics is, on systems with exact answers and on pieces of real runs.

    python benchmarks/kinetics.py [exact|rivals|real] [--repeats 50] [--only TEXT] [--jobs 2]
                                  [--angles PHI_PSI.npy ...] [--bpti BPTI.dtraj]

Prints Markdown tables. A cell of ours has the median |log(estimate / truth)|, the share of 95%
intervals that hold the truth, and the median of high / low.
"""

import argparse
import warnings
import zlib
from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed
from kinetics_cases import QUANTITIES, SAMPLINGS, SYSTEMS, Exact, Real, exact, real_cases
from kinetics_rivals import RIVALS, best_errors, rival_errors

from msm_memory import DataWarning, LongLagKinetics

Repeat = Callable[..., list]


def sample(case: Exact | Real, row: str, how: str, repeat: int) -> list[np.ndarray]:
    """Seeds follow from the row's name, so none is chosen."""
    return case.sample(how, np.random.default_rng([zlib.crc32(f"{row}{how}".encode()), repeat]))


def ours(case: Exact | Real, row: str, how: str, repeat: int) -> np.ndarray:
    """Estimate, low, high and events of each quantity. NaN if the runs never saw a set."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        result = LongLagKinetics().fit_fetch(sample(case, row, how, repeat))
        source, target = (np.intersect1d(result.states, x) for x in (case.source, case.target))
        if not (len(source) and len(target)):
            return np.full((4, 4), np.nan)
        found = result.population(target), result.mean_first_passage_time(source, target)
        found += (result.rate(source, target),)
    limit = result.long_lag_timescales
    slowest = [limit.estimate[0], limit.low[0], limit.high[0], limit.events[0]]
    return np.array([*([x.estimate, x.low, x.high, x.events] for x in found), slowest])


def theirs(case: Exact, row: str, how: str, repeat: int) -> dict:
    truth = case.truth
    runs = sample(case, row, how, repeat)
    return rival_errors(runs, (case.source, case.target), truth[:3], truth[3])


def errors(found: np.ndarray, truth: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.median(np.abs(np.log(found[:, :, 0] / truth)), axis=0)


def our_cells(found: np.ndarray, truth: np.ndarray) -> list[str]:
    found = found[~np.isnan(found[:, 0, 0])]
    _, low, high, events = found.transpose(2, 0, 1)
    holds = np.mean((low <= truth) & (truth <= high), axis=0)
    with np.errstate(divide="ignore"):
        widths = np.median(high / low, axis=0)
    cells = [
        f"{error:.0%}, {share:.0%}, {width:.3g}".replace("inf", "open") if np.isfinite(x) else "-"
        for error, share, width, x in zip(errors(found, truth), holds, widths, truth, strict=True)
    ]
    above = np.mean(low[:, [1, 3]] > truth[[1, 3]], axis=0)
    return [
        str(len(found)),
        f"{np.median(events[:, 1]):.0f}",
        *cells,
        f"{above[0]:.0%}, {above[1]:.0%}",
    ]


def line(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def row_parser(doc: str, repeats: int) -> argparse.ArgumentParser:
    """With the flags of a benchmark that repeats each row of a table."""
    parser = argparse.ArgumentParser(description=doc.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=repeats)
    parser.add_argument("--only", default="", help="rows that have this text")
    parser.add_argument("--jobs", type=int, default=-1)
    return parser


def header(*cells: str) -> None:
    print()
    line(*cells)
    print("|---" * len(cells) + "|")


def our_table(rows: list[tuple[Exact | Real, str, str]], repeat: Repeat) -> None:
    header("system", "runs", "sets", "events", *QUANTITIES, "lower ends too high")
    for case, name, how in rows:
        line(name, how, *our_cells(np.array(repeat(ours, case, name, how)), case.truth))


def rival_table(rows: list[tuple[Exact, str, str]], repeat: Repeat) -> None:
    header("system", "runs", *(f"{name}: ours, {', '.join(RIVALS)}" for name in QUANTITIES[:3]))
    for case, name, how in rows:
        own = errors(np.array(repeat(ours, case, name, how)), case.truth)[:3]
        table = np.vstack([own, best_errors(repeat(theirs, case, name, how))])
        cells = (", ".join(f"{x:.0%}" if x < np.inf else "-" for x in column) for column in table.T)
        line(name, how, *cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", choices=["exact", "rivals", "real"], nargs="?", default="exact")
    parser.add_argument("--repeats", type=int, default=50)
    parser.add_argument("--only", default="", help="rows that have this text")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--angles", nargs="+", default=[], metavar="FILE")
    parser.add_argument("--bpti", metavar="FILE")
    args = parser.parse_args()

    def repeat(function: Callable, *row: object) -> list:
        return Parallel(args.jobs)(delayed(function)(*row, k) for k in range(args.repeats))

    if args.table == "real":
        cases = real_cases(args.angles, args.bpti)
        starts = "evenly", "half in the target"
        our_table([(case, name, how) for name, case in cases for how in starts], repeat)
        return
    names = [(name, how) for name in SYSTEMS for how in SAMPLINGS if args.only in f"{name}, {how}"]
    rows = [(exact(name), name, how) for name, how in names]
    if args.table == "exact":
        our_table(rows, repeat)
    else:
        rival_table([row for row in rows if not row[2].startswith("few")], repeat)


if __name__ == "__main__":
    main()
