"""Whether the number of automatic basins is the same over strides, seeds and orders of the runs.

    python benchmarks/basin_counts.py [--repeats 6] [--only TEXT] [--jobs 2]
    python benchmarks/basin_counts.py --real NAME=FILES [NAME=FILES ...]

Each random system is analysed ten times: on five data sets of 1,000 timescales in ten runs, each at
two of the strides 1 to 4, with the runs shuffled. "With a trap" repeats each with one to four long
stays in a new state, and counts how often the main basins stay as they were.

Real data are files of states, or of angles, which get new automatic states for each stride and
seed. FILES is a pattern, and a topology follows it after a comma.
"""

import warnings
import zlib
from collections import Counter
from collections.abc import Callable

import numpy as np
import rare_cases
from basins import SYSTEMS
from joblib import Parallel, delayed
from kinetics import header, line, row_parser
from systems import System
from validation import jumps

from msm_memory import (
    DataWarning,
    Discretizer,
    KineticsResult,
    estimate_kinetics,
    read_trajectories,
)

STRIDES = 1, 2, 3, 4
FAMILIES: dict[str, Callable[[np.random.Generator], System]] = {
    "jumps, 2% misassigned": lambda rng: jumps(rng, 0.02)[0],
    **{name: SYSTEMS[name] for name in ("plane, 40 states", "wells in a row", "network")},
    **{
        name: lambda rng, name=name: rare_cases.FAMILIES[name](rng).system
        for name in ("microstates", "rough plane", "hierarchy")
    },
}


def main_basins(result: KineticsResult) -> int:
    return len(result.basins.names) - len(result.basins.traps or [])


def allowed(result: KineticsResult) -> list[int]:
    """The number of basins, and then the others that the output says the data allow."""
    return [len(result.basins.names), *result.basins.other_counts]


def with_a_trap(runs: list[np.ndarray], timescale: float, rng: np.random.Generator) -> list:
    """Each stay leaves from one state and returns there, and lasts 0.3 to 10 timescales."""
    runs, trap = list(runs), max(map(np.max, runs)) + 1
    door, stay = rng.choice(runs[0]), timescale * np.exp(rng.uniform(np.log(0.3), np.log(10)))
    for k in rng.choice(len(runs), rng.integers(1, 5)):
        if (runs[k] == door).any():
            at = rng.choice(np.flatnonzero(runs[k] == door))
            runs[k] = np.insert(
                runs[k], at, [door, *[trap] * int(1 + stay * rng.uniform(0.5, 1.5))]
            )
    return runs


def trial(name: str, repeat: int) -> list[tuple[list[int], bool, bool]]:
    """Of each analysis: the numbers allowed; with a trap, whether that is harmless and named."""
    rng = np.random.default_rng([zlib.crc32(f"count {name}".encode()), repeat])
    system, found = FAMILIES[name](rng), []
    timescale = system.true_timescales[0]
    for seed in range(5):
        whole = system.runs(rng, int(100 * timescale), 10)
        for stride in STRIDES[seed % 2 :: 2]:
            runs = [whole[k][::stride] for k in rng.permutation(10)]
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                plain = estimate_kinetics(runs)
                trapped = estimate_kinetics(with_a_trap(runs, timescale / stride, rng))
            is_same = main_basins(trapped) == main_basins(plain)
            is_named = any(note.code.startswith("trap_") for note in trapped.notes)
            found.append((allowed(plain), is_same, is_named))
    return found


def agreement(counts: list[list[int]]) -> tuple[int, int]:
    """The analyses with the commonest number, and the others that do not even allow that one."""
    usual, agreeing = Counter(each[0] for each in counts).most_common(1)[0]
    return agreeing, sum(usual not in each for each in counts)


def real_row(name: str, files: str) -> None:
    pattern, _, top = files.partition(",")
    data, rng, results = read_trajectories(pattern, top or None), np.random.default_rng(0), []
    for seed, stride in enumerate([1, 2, 3, 4, 5] * 2):
        runs = [data[k][seed // 5 :: stride] for k in rng.permutation(len(data))]
        if data.kind == "features":
            runs = Discretizer.auto(angles=True, random_state=seed).fit_transform(runs)
        results.append(estimate_kinetics(runs))
    counts = [len(result.basins.names) for result in results]
    agreeing, silent = agreement(list(map(allowed, results)))
    events = results[0].long_lag_timescales.events[0]
    line(name, f"{events:.0f}", " ".join(map(str, counts)), str(agreeing), str(silent))


def main() -> None:
    parser = row_parser(__doc__, repeats=6)
    parser.add_argument("--real", nargs="+", metavar="NAME=FILES")
    args = parser.parse_args()
    if args.real:
        header("data", "events", "basins at strides 1 to 5, twice", "the same", "not allowed")
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            for each in args.real:
                real_row(*each.split("=", 1))
        return
    trap = "with a trap: same main basins", "trap named"
    header("system", "the same", "systems with 9 of 10", "not allowed", *trap)
    for name in (name for name in FAMILIES if args.only in name):
        found = Parallel(args.jobs)(delayed(trial)(name, k) for k in range(args.repeats))
        agreeing, silent = np.transpose([agreement([x[0] for x in each]) for each in found])
        shares = (f"{x:.0%}" for x in np.mean([x[1:] for each in found for x in each], axis=0))
        steady = f"{np.count_nonzero(agreeing >= 9)} of {args.repeats}"
        line(name, f"{agreeing.mean() / 10:.0%}", steady, str(silent.sum()), *shares)


if __name__ == "__main__":
    main()
