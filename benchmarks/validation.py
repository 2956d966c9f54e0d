"""How often the validation of the basins says "inconsistent", with and without a hidden trap.

    python benchmarks/validation.py [--repeats 10] [--only TEXT] [--jobs 2]

Each data set comes from a new random system. The basins are found automatically, and then given as
the cores of the true ones. A cell counts the verdicts "consistent", "undecided" and "inconsistent".
"""

import warnings
import zlib
from collections.abc import Callable

import numpy as np
from basins import SYSTEMS, exact_scheme, sample, saved
from joblib import Parallel, delayed
from kinetics import header, line, row_parser
from systems import System

from msm_memory import DataWarning, estimate_kinetics

VERDICTS = "consistent", "undecided", "inconsistent"
Rng = np.random.Generator


def _jump_flow(rng: Rng, k: int) -> tuple[np.ndarray, np.ndarray]:
    """The populations of k basins, and random flows between them."""
    populations, links = rng.uniform(1, 4, k), np.triu(rng.uniform(0.2, 1, (k, k)), 1)
    return populations / populations.sum(), 1e-3 / k * (links + links.T)


def _chain(populations: np.ndarray, flow: np.ndarray) -> np.ndarray:
    return (flow + np.diag(populations - flow.sum(axis=1))) / populations[:, None]


def jumps(rng: Rng, misassigned: float = 0.0) -> tuple[System, int]:
    """Two to four basins without memory. A share of the frames can show as a random basin."""
    k = int(rng.integers(2, 5))
    matrix = _chain(*_jump_flow(rng, k))
    if not misassigned:
        return System(matrix, np.arange(k)), k
    shows = (1 - misassigned) * np.eye(k) + misassigned / k
    hidden = np.repeat((matrix[:, :, None] * shows).reshape(k, k * k), k, axis=0)
    return System(hidden, np.tile(np.arange(k), k)), k


def hidden_trap(rng: Rng, slower: tuple[float, float]) -> tuple[System, int]:
    """A site within basin 0 has 20 to 60% of it, and holds so many times as long as the rest."""
    k, share = int(rng.integers(2, 4)), rng.uniform(0.2, 0.6)
    populations, flow = _jump_flow(rng, k)
    populations, flow = np.r_[populations, share * populations[0]], np.pad(flow, (0, 1))
    populations[0] *= 1 - share
    escape = np.exp(rng.uniform(*np.log(slower))) * populations[0] / flow[0].sum()
    flow[0, k] = flow[k, 0] = populations[k] / escape
    return saved(_chain(populations, flow), np.r_[:k, 0], rng), k


MARKOVIAN: dict[str, Callable[[Rng], tuple[System, int]]] = {
    "jumps": jumps,
    "jumps, 2% misassigned": lambda rng: jumps(rng, 0.02),
    **{name: lambda rng, name=name: (SYSTEMS[name](rng), 3) for name in list(SYSTEMS)[:4]},
}
TRAPS: dict[str, Callable[[Rng], tuple[System, int]]] = {
    "trap, 5 to 30 times as slow": lambda rng: hidden_trap(rng, (5, 30)),
    "trap, 2 to 5 times": lambda rng: hidden_trap(rng, (2, 5)),
    "trap, 0.7 to 2 times": lambda rng: hidden_trap(rng, (0.7, 2)),
}
SAMPLINGS = ["3,000 timescales", "1,000 timescales", "100 timescales", "one start", "even starts"]


def true_cores(system: System, k: int) -> dict[str, np.ndarray]:
    """The states that lie almost wholly in each basin."""
    if system.n_states == k:
        return {str(state): np.array([state]) for state in range(k)}
    memberships = exact_scheme(system, k)[0].T
    return {str(j): np.flatnonzero(own > 0.9 * own.max()) for j, own in enumerate(memberships)}


def trial(name: str, how: str, repeat: int) -> list[str]:
    """Seeds follow from the row's name, so none is chosen."""
    rng = np.random.default_rng([zlib.crc32(f"{name} {how}".encode()), repeat])
    system, k = (MARKOVIAN | TRAPS)[name](rng)
    runs = sample(system, how, rng)
    seen = np.unique(np.concatenate(runs))
    cores = {name: np.intersect1d(own, seen) for name, own in true_cores(system, k).items()}
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        results = estimate_kinetics(runs), estimate_kinetics(runs, basins=cores)
    return [result.validation.verdict for result in results]


def main() -> None:
    parser = row_parser(__doc__, repeats=10)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    args = parser.parse_args()
    repeats = range(args.first, args.first + args.repeats)
    header("system", *SAMPLINGS)
    for name in (name for name in MARKOVIAN | TRAPS if args.only in name):
        rows: list[list[str]] = [[], []]
        for how in SAMPLINGS:
            found = Parallel(args.jobs)(delayed(trial)(name, how, k) for k in repeats)
            for row, verdicts in zip(rows, zip(*found, strict=True), strict=True):
                row.append(", ".join(str(verdicts.count(verdict)) for verdict in VERDICTS))
        line(f"{name}; automatic", *rows[0])
        line(f"{name}; given", *rows[1])


if __name__ == "__main__":
    main()
