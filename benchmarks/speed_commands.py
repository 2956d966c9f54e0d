"""The default commands as whole processes, beside a script of deeptime or an earlier release."""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from systems import protein, well
from timing import Row, Rows, Runs, runs_of, sparse_states

PEER = Path(__file__).resolve().parent / "peer_script.py"
OURS = "-m", "msm_memory"


class Cost(NamedTuple):
    wall: float
    cpu: float


def _cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _cost(*words: object, repeats: int = 1, **variables: object) -> Cost:
    """The best of some runs of ``python`` with these arguments and environment variables."""
    env, costs = os.environ | {name: str(value) for name, value in variables.items()}, []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), _cpu_of_children()
        # -P keeps the working folder off the path, so that PYTHONPATH decides what is timed.
        done = subprocess.run(
            [sys.executable, "-P", *map(str, words)], capture_output=True, env=env
        )
        if done.returncode:
            raise RuntimeError(done.stderr.decode())
        costs.append(Cost(time.perf_counter() - wall, _cpu_of_children() - cpu))
    return min(costs)


def _ratio(work: str, ours: Cost, theirs: Cost, most: float | None) -> Row:
    wall, cpu = (f"{a:.1f} against {b:.1f} s" for a, b in zip(ours, theirs, strict=True))
    return Row(work, ours.wall / theirs.wall, "x", f"{wall}; CPU {cpu}", most)


@contextmanager
def _saved(runs: Runs) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "states.npz"), *runs)
        yield path


def _scarce_data(args: argparse.Namespace) -> Iterator[tuple[str, Runs, int]]:
    """A name, runs on 100 sparse states with few slow events, and a lag."""
    for name, file, frames, n_runs, lag in (
        ("BPTI", "BPTI.dtraj", 100_000, 1, 100),
        ("hDAT", "hdat.txt", 570, 50, 50),
    ):
        if args.public and (args.public / file).exists():
            yield name, list(np.loadtxt(args.public / file, np.int32).reshape(n_runs, -1)), lag
        else:
            # Slowed tenfold, its slowest timescale is 2,800 frames.
            fast = protein(100, hidden=3)
            slow = replace(fast, matrix=0.9 * np.eye(300) + 0.1 * fast.matrix)
            runs = runs_of(slow, frames, n_runs)
            yield f"a network, {n_runs} x {frames:,} frames", runs, lag


def analyze_command(args: argparse.Namespace) -> Rows:
    for name, runs, lag in _scarce_data(args):
        with _saved(runs) as path:
            words, work = (*OURS, "analyze", path, "--lag", lag), f"at lag {lag}: {name}"
            theirs = _cost(PEER, "timescales", path, lag, repeats=2)
            ours, whole = _cost(*words, repeats=2), _cost(*words, "--json", "-", repeats=2)
        yield _ratio(f"analyze, against BayesianMSM {work}", ours, theirs, 1.5)
        yield _ratio("the same with --json, which needs every model", whole, theirs, None)


def scan_command(args: argparse.Namespace) -> Rows:
    for name, runs, _ in _scarce_data(args):
        with _saved(runs) as path:
            record = path.with_name("scan.json")
            whole = _cost(*OURS, "scan", path, "--json", record)  # first, as it may compile
            ours, lags = _cost(*OURS, "scan", path), json.loads(record.read_text())["lagtimes"]
            theirs = _cost(PEER, "timescales", path, *lags)
        yield _ratio(
            f"scan, against BayesianMSM at its {len(lags)} lags: {name}", ours, theirs, 1.5
        )
        yield _ratio("the same with --json, which needs every model", whole, theirs, None)


def kinetics_command(args: argparse.Namespace) -> Rows:
    name, runs = sparse_states("network", args)
    with _saved(runs) as path:
        ours = _cost(*OURS, "kinetics", path, "--from", "basin:0", "--to", "basin:1", repeats=2)
        theirs = _cost(PEER, "kinetics", path, 50, 4)
    work = f"kinetics, against BayesianMSM, PCCA+, passage times and flux at one lag: {name}"
    yield _ratio(work, ours, theirs, 0.25)


def readme_command(args: argparse.Namespace) -> Rows:
    """With an empty cache of kernels, and then with a full one."""
    data = PEER.parents[1] / "data" / "ala2_viscous"
    words = *OURS, "kinetics", *sorted(data.glob("*.xtc")), "--top", data / "topology.pdb"
    with tempfile.TemporaryDirectory() as cache:
        first = _cost(*words, NUMBA_CACHE_DIR=cache)
        later = _cost(*words, repeats=3, NUMBA_CACHE_DIR=cache)
    yield Row("the README's example, first run", first.wall, " s", f"CPU {first.cpu:.1f} s", 20)
    yield Row("the same, later runs", later.wall, " s", f"CPU {later.cpu:.1f} s", 6)


def _beside_release(work: str, ours: Cost, theirs: Cost | None, most: float) -> Row:
    if theirs is None:
        return Row(work, ours.wall, " s", f"CPU {ours.cpu:.1f} s")
    return _ratio(f"{work}, against the release", ours, theirs, most)


def dipeptide_command(args: argparse.Namespace) -> Rows:
    name, runs = sparse_states("dipeptide", args)
    with _saved([run[:3000] for run in runs]) as path:  # to compile
        for where in [{}, {"PYTHONPATH": args.release}] if args.release else [{}]:
            _cost(*OURS, "analyze", path, "--lag", 50, "--samples", 2, **where)
    with _saved(runs) as path:
        words = *OURS, "analyze", path, "--lag", 50
        ours, theirs = _cost(*words), args.release and _cost(*words, PYTHONPATH=args.release)
    yield _beside_release(f"analyze at lag 50: {name}", ours, theirs, 0.333)


def first_command(args: argparse.Namespace) -> Rows:
    """What the first run takes beyond the second is compiling. The best of three installations."""

    def compiling(path: Path, lag: int, **variables: object) -> Cost:
        words = *OURS, "analyze", path, "--lag", lag, "--samples", 20
        variables["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=path.parent)
        first, second = _cost(*words, **variables), _cost(*words, **variables)
        return Cost(first.wall - second.wall, first.cpu - second.cpu)

    small = "4 states, 5,000 frames", runs_of(well(600).lumped(4), 5000), 1
    for name, runs, lag in (small, next(_scarce_data(args))):
        with _saved(runs) as path:
            ours = min(compiling(path, lag) for _ in range(3))
            theirs = args.release and min(
                compiling(path, lag, PYTHONPATH=args.release) for _ in range(3)
            )
        work = f"compiling, in the first analyze after installing: {name}"
        yield _beside_release(work, ours, theirs, 0.5)


JOBS = [
    analyze_command,
    scan_command,
    kinetics_command,
    readme_command,
    dipeptide_command,
    first_command,
]
