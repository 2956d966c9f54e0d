"""StateRefiner beside deeptime's PCCA+, judged by the exact dynamics behind the data.

    python benchmarks/refinement.py [compare] [start] [fewest] [noise] [speed] [--repeats N]
    python benchmarks/refinement.py dipeptide --angles FILES

A grouping's timescale is computed exactly, from the hidden chain in equilibrium, so it is what
unlimited held-out data would give. Each "yes" or "NO" is computed from the bound in its header.
"""

import argparse
import time
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from deeptime.markov import TransitionCountEstimator, pcca
from deeptime.markov.msm import MaximumLikelihoodMSM
from joblib import Memory
from scipy import stats
from scipy.ndimage import gaussian_filter
from systems import System, basins, diffusion, helix_coil, plane, protein, ring, well

from msm_memory import Discretizer, StateRefiner

# --- Systems


def with_traps(system: System, n: int, visits: float, stay: float, frames: int) -> System:
    """With n more microstates, each entered about ``visits`` times in so many frames."""
    size, p = len(system.matrix), system.hidden_stationary
    flow = np.zeros((size + n, size + n))
    flow[:size, :size] = p[:, None] * system.matrix
    doors = np.random.default_rng(0).choice(size, n, p=p / p.sum())
    for trap, door in enumerate(doors, size):
        flow[trap, door] = flow[door, trap] = visits / frames
        flow[trap, trap] = stay * visits / frames
    return System.from_flow(flow)


def landscape(energy: np.ndarray, steps: int) -> System:
    """Metropolis moves on a grid of energies, of any dimension, saved every so many steps."""
    sites = np.argwhere(np.isfinite(energy))
    own = energy[tuple(sites.T)]
    weight = np.exp(own.min() - own)
    neighbours = np.abs(sites[:, None] - sites).sum(axis=2) == 1
    flow = neighbours * np.minimum.outer(weight, weight) * 0.45 / energy.ndim
    return System.from_flow(flow + np.diag(weight - flow.sum(axis=1))).every(steps)


def four_wells() -> System:
    """The potential of Prinz et al. (2011), doi:10.1063/1.3565032."""
    x = np.linspace(-1, 1, 80)
    bumps = np.exp(-np.array([80, 80, 40]) * (x[:, None] - [0, 0.5, -0.5]) ** 2) @ [0.8, 0.2, 0.5]
    return landscape(4 * (x**8 + bumps), 20)


def two_rooms() -> System:
    """Flat rooms joined by a corridor: a barrier of entropy alone."""
    energy = np.zeros((24, 10))
    energy[9:15, 1:] = np.inf
    return landscape(energy, 10)


def rough_cube(seed: int = 0) -> System:
    """Smoothed random energies in three dimensions, with no clear number of basins."""
    field = gaussian_filter(np.random.default_rng(seed).standard_normal((8, 8, 8)), 1.0)
    return landscape(2.5 * field / field.std(), 10)


def cells(n: int, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).uniform(-1.6, 1.6, (n, 2))


SYSTEMS: dict[str, Callable[[], System]] = {
    "plane": plane,
    "plane in 60 cells": lambda: plane(cells(60)),
    "double well": lambda: well(100),
    "4 basins": lambda: basins(200, 4, 0.02),
    "protein A": protein,
    "plane with traps": lambda: with_traps(plane(), 10, 1.0, 1000, 200_000),
    "ring": lambda: ring(60),
    "helix-coil": lambda: helix_coil(7),
    "6 basins": lambda: basins(300, 6, 0.05, seed=1),
    "protein B": lambda: protein(600, 12, seed=1),
    "protein C, with memory": lambda: protein(300, 6, seed=2, hidden=3),
    "line": lambda: System(diffusion(0).every(10).matrix, np.arange(60)),
    "four wells": four_wells,
    "two rooms": two_rooms,
    "rough cube": rough_cube,
}


@cache
def system(name: str) -> System:
    return SYSTEMS[name]()


@dataclass(frozen=True)
class Row:
    """``short`` runs start evenly on the hidden sites, far from equilibrium."""

    system: str
    lag: int
    n_states: int
    frames: int
    runs: int = 1
    short: bool = False
    gaps: float = 0.0

    def __str__(self) -> str:
        data = f"{self.runs:,} x {self.frames:,}" + ", off equilibrium" * self.short
        return f"{self.system} | {data + ', with gaps' * bool(self.gaps)} | {self.lag}"

    def simulate(self, repeat: int) -> list[np.ndarray]:
        """Seeds follow from the row's name, so none is chosen."""
        rng, model = (
            np.random.default_rng([zlib.crc32(str(self).encode()), repeat]),
            system(self.system),
        )
        start = np.arange(len(model.matrix)) if self.short else None
        runs = model.runs(rng, self.frames, self.runs, start)
        return [np.where(rng.random(len(run)) < self.gaps, -1, run) for run in runs]


# The rules were set while looking at the first group, and not at the second.
TUNED_ON = [
    Row("plane", 1, 3, 200_000),
    Row("plane", 1, 8, 200_000),
    Row("plane", 5, 6, 100, 2000, short=True),
    Row("double well", 1, 2, 100_000),
    Row("4 basins", 1, 4, 100_000),
    Row("protein A", 1, 4, 100_000),
    Row("protein A", 1, 8, 100_000),
    Row("plane with traps", 5, 4, 200_000),
]
UNTOUCHED = [
    Row("plane", 20, 3, 20_000),
    Row("plane in 60 cells", 2, 8, 50_000, 4, gaps=0.02),
    Row("double well", 5, 5, 50, 2000, short=True),
    Row("line", 2, 4, 10_000),
    Row("ring", 2, 3, 100_000),
    Row("helix-coil", 2, 2, 50_000),
    Row("helix-coil", 2, 6, 50_000),
    Row("6 basins", 2, 3, 30_000),
    Row("6 basins", 2, 6, 30, 3000, short=True),
    Row("protein B", 5, 8, 50_000, 4),
    Row("protein B", 2, 6, 60, 3000, short=True),
    Row("protein C, with memory", 2, 6, 20_000),
    Row("four wells", 1, 4, 50_000),
    Row("two rooms", 2, 3, 20, 3000, short=True),
    Row("rough cube", 2, 5, 100_000),
]

# --- Judging


@cache
def exact_flows(name: str, lag: int) -> np.ndarray:
    model = system(name)
    member = np.eye(model.n_states)[model.shown]
    step = np.linalg.matrix_power(model.matrix, lag)
    return member.T @ (model.hidden_stationary[:, None] * step) @ member


def lumped_timescales(flows: np.ndarray, labels: np.ndarray, lag: int, k: int) -> np.ndarray:
    """The k slowest of symmetric flows, lumped. Steps to or from the label -1 are left out."""
    member = np.equal.outer(labels, np.unique(labels[labels >= 0]))
    lumped = member.T @ (flows + flows.T) @ member
    root = np.sqrt(lumped.sum(axis=1))
    values = np.linalg.eigvalsh(lumped / np.outer(root, root))[::-1][1:]
    return -lag / np.log(np.clip(np.r_[values, np.zeros(k)][:k], 1e-9, 1 - 1e-15))


def true_timescales(row: Row, labels: np.ndarray, k: int = 1) -> np.ndarray:
    """A microstate without a state joins the one that it truly exchanges most with.

    Leaving it out would drop the crossings through it, and reward a method for placing fewer.
    """
    flows, labels = exact_flows(row.system, row.lag), labels.copy()
    while (labels < 0).any():
        votes = flows[labels < 0] @ np.equal.outer(labels, np.arange(labels.max() + 1))
        labels[labels < 0] = np.where(votes.any(axis=1), votes.argmax(axis=1), -1)
    return lumped_timescales(flows, labels, row.lag, k)


def pcca_maps(runs: list[np.ndarray], n: int, lag: int, n_states: int) -> list[np.ndarray]:
    """PCCA+ on the reversible MSM at 1, 3 and 10 times the lag, and without links seen once."""
    pieces = [piece[piece >= 0] for run in runs for piece in np.split(run, np.flatnonzero(run < 0))]
    maps = []
    for steps, threshold in ((lag, 0), (3 * lag, 0), (10 * lag, 0), (lag, 2 * lag)):
        usable, labels = [piece for piece in pieces if len(piece) > steps], np.zeros(n, dtype=int)
        counts = TransitionCountEstimator(steps, "sliding", n_states=n, sparse=True)
        with suppress(ValueError, RuntimeError, AssertionError):  # a failure leaves one state
            kept = counts.fit_fetch(usable).submodel_largest(connectivity_threshold=threshold)
            msm = MaximumLikelihoodMSM(sparse=True, maxiter=100_000).fit_fetch(kept)
            assignments = pcca(msm.transition_matrix, n_states).assignments
            labels[:] = -1
            labels[kept.state_symbols] = assignments
        maps.append(labels)
    return maps


def refined(row: Row, runs: list, n_states: int | None, start: np.ndarray | None = None) -> tuple:
    """The state of every microstate of the system, and the result."""
    y = None if start is None else [np.r_[start, -1][run] for run in runs]
    refiner = StateRefiner(row.lag, n_states, random_state=0).fit(runs, y)
    return refiner.transform(np.arange(system(row.system).n_states))[0], refiner.fetch_model()


def log_ratio(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, float, float]:
    """The geometric mean of the paired ratios, and its 95% interval."""
    logs = np.log(ours / theirs)
    reach = stats.t.ppf(0.975, len(logs) - 1) * logs.std(ddof=1) / np.sqrt(len(logs))
    return tuple(np.exp(logs.mean() + np.array([0, -reach, reach])))


def mean(values: np.ndarray) -> float:
    return float(np.exp(np.log(values).mean()))


def table(*header: str) -> None:
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")


def line(*cells: object) -> None:
    def text(cell: object) -> str:
        if isinstance(cell, bool | np.bool_):
            return "yes" if cell else "NO"
        if isinstance(cell, tuple):
            return "{:.3f} ({:.3f} to {:.3f})".format(*cell)
        return f"{cell:.4g}" if isinstance(cell, float) else str(cell)

    print(f"| {' | '.join(map(text, cells))} |", flush=True)


# --- The comparisons


def compare(args: argparse.Namespace) -> None:
    """PCCA+ gets the best of its four settings for each row, chosen knowing the truth."""
    table(
        *("system", "runs x frames", "lag", "states", "microstates", "PCCA+ at this lag"),
        *("PCCA+ at its best", "refiner", "reported", "refiner / best", "at least 0.98"),
    )
    for row in args.rows:
        n, ours, reported, theirs = system(row.system).n_states, [], [], []
        for repeat in range(args.repeats):
            runs = row.simulate(repeat)
            labels, result = refined(row, runs, row.n_states)
            ours.append(true_timescales(row, labels)[0])
            reported.append(result.timescales.after[0])
            theirs.append(
                [true_timescales(row, m)[0] for m in args.pcca(runs, n, row.lag, row.n_states)]
            )
        by_setting = np.array(theirs).T
        best = max(by_setting, key=mean)
        ratio = log_ratio(np.array(ours), best)
        ceiling = true_timescales(row, np.arange(n))[0]
        times = map(mean, (by_setting[0], best, ours, reported))
        line(row, row.n_states, ceiling, *times, ratio, ratio[0] >= 0.98)


def start(args: argparse.Namespace) -> None:
    """The given states are runs of microstate numbers: strips in the plane, arbitrary elsewhere."""
    table(
        *("system", "runs x frames", "lag", "given", "states", "from nothing", "from given"),
        *("ratio", "at least 0.98", "the interval holds the true gain"),
    )
    for row in args.rows[1::2]:
        n, times, held = system(row.system).n_states, [], 0
        given = np.arange(n) * 12 // n
        for repeat in range(args.repeats):
            runs = row.simulate(repeat)
            (plain, _), (labels, result) = (
                refined(row, runs, row.n_states, y) for y in (None, given)
            )
            times.append([true_timescales(row, found)[0] for found in (plain, labels)])
            gain = times[-1][1] / true_timescales(row, given)[0]
            held += result.timescales.gain_low[0] <= gain <= result.timescales.gain_high[0]
        nothing, begun = np.array(times).T
        ratio = log_ratio(begun, nothing)
        cells = mean(nothing), mean(begun), ratio, ratio[0] >= 0.98, f"{held} of {args.repeats}"
        line(row, 12, row.n_states, *cells)


def fewest(args: argparse.Namespace) -> None:
    """The number of states that it chooses, and whether its claim about the tolerance is true."""
    table(
        *("system", "runs x frames", "lag", "states", "processes", "claims the tolerance"),
        "worst true share of the microstates' timescales",
    )
    for row in {str(row): row for row in args.rows}.values():
        found = []
        for repeat in range(args.repeats):
            labels, result = refined(row, row.simulate(repeat), None)
            k = result.timescales.n_slow
            share = true_timescales(row, labels, k) / true_timescales(
                row, np.arange(len(labels)), k
            )
            found.append((result.n_states, k, result.within_tolerance, f"{share.min():.2f}"))
        states, processes, claims, shares = zip(*found, strict=True)
        cells = (", ".join(map(str, column)) for column in (states, processes, shares))
        line(row, next(cells), next(cells), f"{sum(claims)} of {len(claims)}", next(cells))


def noise(args: argparse.Namespace) -> None:
    """Memoryless states, each cut into microstates at random."""
    table(
        "states",
        "microstates",
        "runs x frames",
        "n_states",
        "unchanged",
        "at least 95%",
        "called good",
    )
    for k, parts, frames, n_runs in ((2, 50, 3000, 1), (4, 10, 20_000, 1), (6, 30, 20, 500)):
        model = System.from_flow(np.ones((k, k)) + np.diag(40.0 * k * np.arange(1, k + 1)))
        for wanted in (None, k):
            same, good, repeats = 0, 0, 10 * args.repeats
            for repeat in range(repeats):
                rng = np.random.default_rng([k, repeat])
                states = model.runs(rng, frames, n_runs, None if n_runs == 1 else np.arange(k))
                p = rng.dirichlet(np.full(parts, 0.5))
                runs = [run * parts + rng.choice(parts, frames, p=p) for run in states]
                result = StateRefiner(1, wanted, repeat).fit(runs, states).fetch_model()
                same += result.outcome == "unchanged"
                good += result.outcome == "unchanged" and result.within_tolerance
            data = f"{n_runs} x {frames:,}"
            line(k, k * parts, data, wanted, f"{same} of {repeats}", same >= 0.95 * repeats, good)


def speed(args: argparse.Namespace) -> None:
    """A fit, without the tests before and after. The kernels are compiled already."""
    table("microstates", "frames", "lag", "given states", "n_states", "CPU seconds", "under 30")
    runs = protein(1000, 12, seed=3).runs(np.random.default_rng(0), 1_000_000, 10)
    StateRefiner(1, 3).fit(runs[0][:20_000])
    for lag, given in ((1, None), (20, 20)):
        y = given and [run % given for run in runs]
        began = time.process_time()
        StateRefiner(lag, 20, random_state=0).fit(runs, y)
        seconds = time.process_time() - began
        line("1,000", "10,000,000", lag, given, 20, round(seconds, 1), seconds < 30)


def dipeptide(args: argparse.Namespace) -> None:
    """From four boxes in phi and psi, on runs of angles at 1 ps. Each run is held out in turn."""
    angles = [np.load(name) for name in args.angles]
    boxes = [
        np.select(
            [(phi > 0) & (phi < 120), (psi > -120) & (psi < 50), (phi > -110) & (phi < 0)],
            [3, 2, 1],
            0,
        )
        for phi, psi in (np.degrees(run).T for run in angles)
    ]
    table("held-out run", "states", "process 2 (ps)", "process 3 (ps)", "process 2 at least 55")
    for held in range(len(angles)):
        rest = [k for k in range(len(angles)) if k != held]
        clusters = Discretizer(200, angles=True, random_state=0).fit([angles[k] for k in rest])
        micro = clusters.transform(angles)
        runs = [micro[k] for k in rest]
        refiner = StateRefiner(2, 8, random_state=0).fit(runs, [boxes[k] for k in rest])

        def measured(run: np.ndarray) -> np.ndarray:
            counts = np.zeros((201, 201))
            np.add.at(counts, (run[:-2], run[2:]), 1)
            return lumped_timescales(
                counts, np.where(np.isin(range(201), run), range(201), -1), 2, 3
            )

        rivals = [measured(labels[micro[held]]) for labels in args.pcca(runs, 200, 2, 8)]
        for name, times in {
            "4 boxes": measured(boxes[held]),
            "8 by PCCA+ at its best": max(rivals, key=lambda times: times[1]),
            "8 refined": measured(refiner.transform(micro[held])[0]),
            "200 microstates": measured(micro[held]),
        }.items():
            line(held, name, times[1], times[2], times[1] >= 55)


def main() -> None:
    parts = {f.__name__: f for f in (compare, start, fewest, noise, speed, dipeptide)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts)[:-1], help=", ".join(parts))
    parser.add_argument("--repeats", type=int, default=4, help="data sets a row; default 4")
    parser.add_argument("--group", choices=["tuned", "untouched", "all"], default="all")
    parser.add_argument("--angles", nargs="+", type=Path, help=".npy files of phi and psi")
    parser.add_argument("--cache", help="a folder to keep PCCA+'s states in, as it is slow")
    args = parser.parse_args()
    args.pcca = Memory(args.cache, verbose=0).cache(pcca_maps)
    args.rows = {"tuned": TUNED_ON, "untouched": UNTOUCHED}.get(args.group, TUNED_ON + UNTOUCHED)
    with warnings.catch_warnings(action="ignore"):
        for name in args.parts:
            parts[name](args)


if __name__ == "__main__":
    main()
