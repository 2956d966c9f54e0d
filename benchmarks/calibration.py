"""How often the verdict and the intervals are right, on systems whose truth is known.

    python benchmarks/calibration.py [--repeats 100] [--only TEXT] [--jobs 2]

Prints Markdown tables, and exits with 1 if a target is missed outside the known limits.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from cases import COVERAGE, LIMITS, VERDICTS, CoverageCase, VerdictCase
from joblib import Parallel, delayed
from trials import coverage, exact_ratio, outcomes

Repeat = Callable[[Callable, object], list]


def verdict_rows(cases: list[VerdictCase], repeat: Repeat) -> Iterator[tuple[list[str], bool]]:
    run = cache(lambda data: repeat(outcomes, data))
    for case in cases:
        share = np.mean([case.outcome in found for found in run(case.data)])
        target = f">= {case.low:.0%}" if case.low else f"<= {case.high:.0%}"
        name = str(case.data)
        if "atio" in case.group:
            name += f" (ratio {exact_ratio(case.data):.2f})"
        yield (
            [case.group, name, case.outcome, target, f"{share:.1%}"],
            case.low <= share <= case.high,
        )


def coverage_rows(cases: list[CoverageCase], repeat: Repeat) -> Iterator[tuple[list[str], bool]]:
    for case in cases:
        stationary, slowest, routes = zip(*repeat(coverage, case), strict=True)
        shares, high = [np.mean(stationary), np.mean(slowest)], 0.99 if case.data.lag == 1 else 1.0
        used = ", ".join(f"{route} {n / len(routes):.0%}" for route, n in Counter(routes).items())
        route = "approximate, forced" if case.approximate else used.removesuffix(" 100%")
        cells = [str(case.data), str(case.order), route, *(f"{share:.1%}" for share in shares)]
        yield cells, all(0.90 <= share <= high for share in shares)


def print_table(header: list[str], rows: Iterator[tuple[list[str], bool]]) -> bool:
    print("\n| " + " | ".join([*header, "target met"]) + " |\n" + "|---" * (len(header) + 1) + "|")
    all_met = True
    for cells, met in rows:
        print("| " + " | ".join([*cells, "yes" if met else "**no**"]) + " |", flush=True)
        all_met &= bool(met)
    return all_met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--only", default="", help='cases with this text, or "coverage"')
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()

    def repeat(function: Callable, case: object) -> list:
        return Parallel(args.jobs)(delayed(function)(case, k) for k in range(args.repeats))

    verdicts = [case for case in VERDICTS if args.only in f"verdict {case.group} {case.data}"]
    intervals = [case for case in COVERAGE if args.only in f"coverage {case.data}"]
    met = [
        print_table(
            ["group", "data", "outcome", "target", "share"], verdict_rows(verdicts, repeat)
        ),
        print_table(
            ["data", "order", "route", "stationary", "slowest timescale"],
            coverage_rows(intervals, repeat),
        ),
    ]
    limits = [case for case in LIMITS if args.only in f"coverage limits {case.data}"]
    print_table(
        ["known limit", "order", "route", "stationary", "slowest timescale"],
        coverage_rows(limits, repeat),
    )
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
