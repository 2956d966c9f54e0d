"""The basins and their rates, against exact answers.

    python benchmarks/basins.py [--repeats 20] [--only TEXT]

Each data set comes from a new random system with three basins. The truth is the hidden chain's own
scheme, as in PCCA+: -Q L Q^-1, where L holds its slowest rates, and each row of Q the mean of its
eigenvectors over the core of a basin. Errors are medians of |log(estimate / truth)|, over the links
that carry at least a twentieth of all passages. Intervals are counted on every link.
The last columns count the warning of mixed states where the rates are truly off, and where not.
"""

import argparse
import zlib
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment
from systems import PLANE_WELLS, System, _metropolis, basins

from msm_memory.analysis.kinetics.basin_schemes import find_basins
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.counting.encoding import encode

CORE = 0.9  # the membership from which a hidden state counts as in the core
MAIN_LINK = 0.05
# The rates are off if a main rate would be wrong by this factor with unlimited data.
OFF = 1.25


def exact_scheme(system: System, k: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The memberships of the shown states, the populations, and the rates."""
    weights = system.hidden_stationary
    root = np.sqrt(weights)
    values, vectors = np.linalg.eigh(root[:, None] * system.matrix / root)
    values, modes = values[::-1][:k], vectors[:, ::-1][:, :k] / root[:, None]
    rest, corners = modes.copy(), []
    for _ in range(k):
        corners.append(np.linalg.norm(rest, axis=1).argmax())
        axis = rest[corners[-1]] / np.linalg.norm(rest[corners[-1]])
        rest -= np.outer(rest @ axis, axis)
    cores = (modes @ np.linalg.inv(modes[corners]) > CORE).T * weights
    means = cores @ modes / cores.sum(axis=1, keepdims=True)
    hidden = modes @ np.linalg.inv(means)
    shown = np.eye(system.n_states)[system.shown].T @ (weights[:, None] * hidden)
    rates = means @ np.diag(np.log(values)) @ np.linalg.inv(means)
    return shown / system.stationary[:, None], weights @ hidden, rates


def saved(matrix: np.ndarray, shown: np.ndarray, rng: np.random.Generator) -> System:
    """With 100 to 300 frames in the slowest timescale."""
    system = System(matrix, np.unique(shown, return_inverse=True)[1])
    return system.every(max(int(system.true_timescales[0] / rng.uniform(100, 300)), 1))


def landscape(rng: np.random.Generator, n_states: int, misplaced: float = 0.0) -> System:
    """Three wells in a plane, seen as the nearest of three centres, or of many random ones."""
    axis = np.linspace(-1.7, 1.7, 16)
    sites = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    wells = PLANE_WELLS + 0.08 * rng.standard_normal((3, 2))
    squares = ((sites[:, None] - wells) ** 2).sum(axis=2)
    energy = -np.exp(-squares / 0.4) @ rng.uniform(5.2, 6.4, 3) + 0.1 * (sites**4).sum(axis=1)
    apart = np.linalg.norm(sites[:, None] - sites, axis=2) / (axis[1] - axis[0])
    angles = rng.uniform(0, 2 * np.pi, 3)
    centres = wells + misplaced * np.c_[np.cos(angles), np.sin(angles)]
    if n_states > 3:
        centres = rng.uniform(-1.5, 1.5, (n_states, 2))
    shown = ((sites[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
    return saved(_metropolis(energy, np.isclose(apart, 1), 0.24), shown, rng)


def row_of_wells(rng: np.random.Generator) -> System:
    """Three wells in a row, so that the outer two have no link, seen in 12 bins."""
    z = np.linspace(-0.4, 2.4, 72)
    energy = -rng.uniform(2.0, 2.6) * np.cos(2 * np.pi * z) + rng.uniform(-0.5, 0.5) * z
    neighbours = np.eye(72, k=1) + np.eye(72, k=-1)
    return saved(_metropolis(energy, neighbours, 0.45), np.arange(72) // 6, rng)


def network(rng: np.random.Generator, mixed: float = 0.0) -> System:
    """A random network, in 18 states; or in 3, with a share of the sites in a random one."""
    matrix, sites = basins(90, 3, 0.02, int(rng.integers(2**31))).matrix, np.arange(90)
    shown = np.where(rng.random(90) < mixed, rng.integers(3, size=90), sites // 30)
    return saved(matrix, shown if mixed else sites // 5, rng)


SYSTEMS: dict[str, Callable[[np.random.Generator], System]] = {
    "plane, 40 states": lambda rng: landscape(rng, 40),
    "plane, 3 states": lambda rng: landscape(rng, 3, 0.2),
    "wells in a row": row_of_wells,
    "network": network,
    "plane, poor borders": lambda rng: landscape(rng, 3, rng.uniform(0.6, 1.1)),
    "network, mixed": lambda rng: network(rng, rng.uniform(0.05, 0.4)),
}
SAMPLINGS = [
    "1,000 timescales",
    "even starts",
    "one start",
    "adaptive",
    "10 timescales",
    "50 timescales",
]


def sample(system: System, how: str, rng: np.random.Generator) -> list[np.ndarray]:
    slowest = system.true_timescales[0]
    if how == "even starts":
        return system.runs(rng, int(slowest / 4), 2000, np.arange(len(system.matrix)))
    if how == "one start":
        return system.runs(rng, int(slowest), 1000, [system.hidden_stationary.argmax()])
    if how == "adaptive":
        return system.adaptive_runs(rng, int(slowest / 4), 20, 100)
    return system.runs(rng, int(slowest * int(how.split()[0].replace(",", ""))))


@cache
def case(name: str, repeat: int) -> tuple[System, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Seeds follow from the name, so none is chosen."""
    system = SYSTEMS[name](np.random.default_rng([zlib.crc32(name.encode()), repeat]))
    return system, exact_scheme(system, 3)


def trial(name: str, how: str, repeat: int) -> dict[str, np.ndarray]:
    """The rates are those of ``n_basins=3``, so that no data set is left out for its count."""
    system, (memberships, populations, rates) = case(name, repeat)
    rng = np.random.default_rng([zlib.crc32(f"{name} {how}".encode()), repeat])
    runs = encode(sample(system, how, rng))
    dynamics = SlowDynamics(runs)
    found = find_basins(dynamics, None)
    outcome = {"count": [len(found.timescales) == 2]}
    if len(found.timescales) != 2:
        try:
            found = find_basins(dynamics, 3)
        except ValueError:
            return outcome | {"refused": [True]}
    shared = (memberships * system.stationary[:, None])[runs.states].T @ found.memberships
    order = linear_sum_assignment(-shared)[1]
    links, apart = found.rates.entry(np.ix_(order, order)), ~np.eye(3, dtype=bool)
    flows = populations[:, None] * rates * apart
    main, truth = flows > MAIN_LINK * flows.sum() / 2, np.maximum(rates, 0)
    shares = found.populations.entry(order)
    with np.errstate(divide="ignore"):
        errors = np.abs(np.log(links.estimate[main] / truth[main]))
    # With unlimited data, the purest state of each basin would stand for it.
    purest = memberships[memberships.argmax(axis=0)]
    limit = (purest @ rates @ np.linalg.pinv(purest))[main] / rates[main]
    is_off = limit.max() > OFF or limit.min() < 1 / OFF
    warned = any(note.code == "mixed_basins" for note in found.notes)
    return outcome | {
        "refused": [False],
        "error": errors,
        "events": links.events[main],
        "rates held": ((links.low <= truth) & (truth <= links.high))[apart],
        "populations held": (shares.low <= populations) & (populations <= shares.high),
        "warned if off": [warned] * int(is_off),
        "warned if not": [warned] * int(not is_off),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--only", default="", help="rows whose name holds this text")
    arguments = parser.parse_args()
    shares = ["rates held", "populations held", "warned if off", "warned if not", "refused"]
    print(f"| states | runs | events | error | 3 basins | {' | '.join(shares)} |")
    print("|---" * 10 + "|")
    for name, how in product(SYSTEMS, SAMPLINGS):
        if arguments.only in f"{name} {how}":
            every = defaultdict(list)
            for repeat in range(arguments.first, arguments.first + arguments.repeats):
                for key, values in trial(name, how, repeat).items():
                    every[key] += list(values)
            cells = [f"{np.median(every['events']):.0f}", f"{np.median(every['error']):.2f}"]
            cells += [f"{sum(every[key])}/{len(every[key])}" for key in ["count", *shares]]
            print(f"| {name} | {how} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
