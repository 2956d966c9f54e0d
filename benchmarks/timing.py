"""What the speed benchmarks share: clocks, data, and a row that judges itself by its bound."""

import argparse
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from systems import System, plane, protein

import msm_memory as mm

DATA = Path(__file__).resolve().parent.parent / "data"
Runs = list[np.ndarray]


@dataclass(frozen=True)
class Row:
    """``value`` must not exceed ``most`` or fall below ``least``. Both are optional."""

    work: str
    value: float
    unit: str
    detail: str = ""
    most: float | None = None
    least: float | None = None

    def __str__(self) -> str:
        measured = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        measured += self.unit + (f" ({self.detail})" if self.detail else "")
        target, met = "-", "-"
        if self.most is not None:
            target, met = f"<= {self.most:g}{self.unit}", _yes(self.value <= self.most)
        if self.least is not None:
            target, met = f">= {self.least:g}{self.unit}", _yes(self.value >= self.least)
        return f"| {self.work} | {measured} | {target} | {met} |"


Rows = Iterator[Row]


def _yes(met: bool) -> str:
    return "yes" if met else "**no**"


def time_ratio(work: str, ours: float, theirs: float, most: float | None = None) -> Row:
    return Row(work, ours / theirs, "x", f"{ours:.2f} against {theirs:.2f} s", most)


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of some runs. Unless there is only one, that leaves out compiling."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def command(*words: object, repeats: int = 1, code: int = 0, env: dict | None = None) -> float:
    """The seconds that ``python`` takes with these arguments. It must exit with ``code``."""

    def run() -> None:
        done = subprocess.run([sys.executable, *map(str, words)], capture_output=True, env=env)
        if done.returncode != code:
            raise RuntimeError(done.stderr.decode())

    return seconds(run, repeats)


def peak_gb(who: int = resource.RUSAGE_SELF) -> float:
    return resource.getrusage(who).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def runs_of(system: System, frames: int, n: int = 1) -> Runs:
    return [run.astype(np.int32) for run in system.runs(np.random.default_rng(0), frames, n)]


def three_wells(columns: int, rows: int) -> System:
    """Diffusion among three wells in a plane, seen on a grid of boxes."""
    sites = np.arange(900)
    boxes = sites % 30 * columns // 30 + columns * (sites // 30 * rows // 30)
    return System(plane(side=30).every(20).matrix, boxes)


def sparse_states(name: str, args: argparse.Namespace, n: int = 500) -> tuple[str, Runs]:
    """Runs on n sparsely sampled states, of the "network" or the "dipeptide", and their name."""
    if name == "network":
        runs = runs_of(protein(n, hidden=2), 100_000, 10)
    else:
        files = args.angles or sorted((DATA / "ala2").glob("*.xtc"))
        top = None if args.angles else DATA / "ala2" / "topology.pdb"
        states = mm.Discretizer(n, random_state=0).fit_transform(mm.read_trajectories(files, top))
        runs = [run.astype(np.int32) for run in states]
    return f"{name}, {n} states, {sum(map(len, runs)):,} frames", runs
