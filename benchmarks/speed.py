"""Speed against peers in the same run, the large sizes, and how the cost grows.

    python benchmarks/speed.py [--only TEXT] [--angles PHI_PSI.npy ...]

Each job runs in a process of its own, so that its peak memory is its own. --angles gives the
alanine dipeptide angles to cluster for the 100-state posterior, instead of those in data/.
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from systems import System, basins, helix_coil, second_order, well

import msm_memory as mm

DATA = Path(__file__).resolve().parent.parent / "data"
Rows = Iterator[tuple[str, str, str, bool]]  # work, measured, target, met


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of some runs. Unless there is only one, that leaves out compiling."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )


def runs_of(system: System, frames: int, n: int = 1) -> list[np.ndarray]:
    return system.runs(np.random.default_rng(0), frames, n)


def independent_draws(x: np.ndarray) -> float:
    """Effective sample size, by Geyer's initial positive sequence."""
    x = x - x.mean()
    correlation = np.correlate(x, x, "full")[len(x) - 1 :] / (x @ x)
    pairs = correlation[: len(x) // 2 * 2].reshape(-1, 2).sum(axis=1)
    return len(x) / max(2 * pairs[: np.argmax(np.r_[pairs, -1] < 0)].sum() - 1, 1)


def first_order_draws(_: argparse.Namespace) -> Rows:
    from deeptime.markov import TransitionCountEstimator
    from deeptime.markov.msm import BayesianMSM

    runs, found = runs_of(well(100), 10**6), {}

    def ours() -> None:
        model = mm.BayesianMemoryMSM(order=1, n_samples=5000, random_state=0).fit_fetch(runs)
        found["ours"] = model.stationary_samples, model.timescale_samples

    def theirs() -> None:
        counts = TransitionCountEstimator(1, "sliding-effective").fit_fetch(runs)
        draws = BayesianMSM(n_samples=5000).fit_fetch(counts).samples
        found["theirs"] = (
            np.array([m.stationary_distribution for m in draws]),
            np.array([m.timescales(3) for m in draws]),
        )

    times = {"ours": seconds(ours, 2), "theirs": seconds(theirs, 1)}
    rate = {}
    for who, (stationary, timescales) in found.items():
        one_well = stationary[:, : stationary.shape[1] // 2].sum(axis=1)
        rate[who] = min(map(independent_draws, (one_well, timescales[:, 0]))) / times[who]
    ratio = rate["ours"] / rate["theirs"]
    measured = (
        f"{ratio:.0f}x ({rate['ours']:,.0f} against {rate['theirs']:.1f} independent draws/s)"
    )
    yield "first-order posterior, 100 states, against deeptime", measured, ">= 100x", ratio >= 100


def variable_order_draws(_: argparse.Namespace) -> Rows:
    from msm_memory.engine.dynamics.walks import reinforced_walk

    memory, step = [14, 15, 30, 31], helix_coil(5)
    coarse = System(np.linalg.matrix_power(step.matrix, 10), step.shown)
    runs = runs_of(second_order(coarse, 0.2, memory), 1885)
    for name, prior in (("default prior", None), ("w = 1/32", mm.UniformPrior(1 / 32))):
        estimator = mm.BayesianMemoryMSM(memory=memory, prior=prior, random_state=0)
        ours = seconds(lambda estimator=estimator: estimator.fit(runs)) / 1000
        weighted = estimator.fetch_model().ensemble.definition.graphs.whole_weighted
        graph, rng = weighted.graph, np.random.default_rng(0)
        arrays = graph.first_edge, graph.head, graph.emits, graph.edge_mirror, weighted.weights()
        theirs = seconds(
            lambda a=arrays, p=weighted, r=rng: reinforced_walk(
                *a, int(p.surplus.argmax()), 10**7, r
            )
        )
        measured = f"{theirs / ours:.0f}x ({1e3 * ours:.2f} against {1e3 * theirs:.0f} ms a draw)"
        yield (
            f"variable-order posterior, 32 states, {name}, against the walk",
            measured,
            ">= 200x",
            theirs / ours >= 200,
        )


def evidences(_: argparse.Namespace) -> Rows:
    from deeptime.markov import TransitionCountEstimator
    from deeptime.markov.msm import MaximumLikelihoodMSM

    for name, system, n, limit in [
        ("well(100)", well(100), 1, 3),
        ("well(100), 10 runs", well(100), 10, 3),
        ("well(1000)", well(1000), 1, 15),
        ("basins(1000)", basins(1000, 4, 0.02), 1, 15),
        ("basins(1000), 10 runs", basins(1000, 4, 0.02), 10, 15),
    ]:
        runs = [run.astype(np.int32) for run in runs_of(system, 10**7 // n, n)]

        def peer(runs: list[np.ndarray] = runs) -> None:
            counts = TransitionCountEstimator(1, "sliding").fit_fetch(runs).submodel_largest()
            MaximumLikelihoodMSM(reversible=True).fit(counts)

        ours, theirs = (
            seconds(lambda runs=runs: mm.MemoryTest(n_samples=0).fit(runs), 2),
            seconds(peer, 2),
        )
        measured = f"{ours / theirs:.2f}x ({ours:.2f} against {theirs:.2f} s)"
        yield (
            f"all evidences, 1e7 frames, {name}, against deeptime",
            measured,
            f"<= {limit}x",
            ours / theirs <= limit,
        )


def featurizing(_: argparse.Namespace) -> Rows:
    import tracemalloc

    import mdtraj as md

    top = md.load_topology(DATA / "ala5" / "topology.pdb")
    one = md.load(DATA / "ala5" / "run0.xtc", top=top)
    quartets = np.r_[md.compute_phi(one[0])[0], md.compute_psi(one[0])[0]]
    extra = []
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/run.xtc"
        for copies in (20, 200):
            with md.formats.XTCTrajectoryFile(path, "w") as file:
                for k in range(copies):
                    file.write(one.xyz, time=2.0 * (k * len(one) + np.arange(len(one))))
            tracemalloc.start()
            features = mm.read_trajectories(path, top)[0]
            extra.append((tracemalloc.get_traced_memory()[1] - features.nbytes) / 1e6)
            tracemalloc.stop()
        ours = seconds(lambda: mm.read_trajectories(path, top))
        theirs = seconds(
            lambda: np.concatenate(
                [md.compute_dihedrals(c, quartets) for c in md.iterload(path, 10_000, top=top)]
            )
        )
    yield (
        "featurizing 1.25e6 XTC frames, against bare mdtraj",
        f"{ours / theirs:.2f}x ({ours:.2f} against {theirs:.2f} s)",
        "<= 1.2x",
        ours / theirs <= 1.2,
    )
    allowed = extra[0] + features.nbytes / 2e6  # the times, and room for the features to grow
    measured = f"{extra[0]:.0f} MB, then {extra[1]:.0f} MB"
    measured += f" beside {features.nbytes / 1e6:.0f} MB of features"
    yield (
        "its peak memory, and at ten times the frames",
        measured,
        "flat but for the features",
        extra[1] <= allowed,
    )


def _large_posterior(name: str, runs: list[np.ndarray], n: int) -> Rows:
    mm.BayesianMemoryMSM(n_samples=20).fit(runs_of(well(30), 20, 500))
    estimator = mm.BayesianMemoryMSM(n_samples=n, random_state=0)
    taken, model = seconds(lambda: estimator.fit(runs), 1), estimator.fetch_model()
    work = f"second-order posterior, {name}"
    work += f", {len(model.point_estimate.contexts):,} contexts, {n:,} draws"
    yield (
        work,
        f"{taken:.0f} s, {peak_gb():.2f} GB, {model.sampling.route}",
        "about 60 s, < 2 GB",
        taken < 75 and peak_gb() < 2,
    )


def posterior_100_states(args: argparse.Namespace) -> Rows:
    files = args.angles or sorted((DATA / "ala2").glob("*.xtc"))
    angles = mm.read_trajectories(files, None if args.angles else DATA / "ala2" / "topology.pdb")
    yield from _large_posterior(
        "100 k-means states", mm.Discretizer(100, random_state=0).fit_transform(angles), 1000
    )


def posterior_500_states(_: argparse.Namespace) -> Rows:
    yield from _large_posterior("well(500)", runs_of(well(500), 40_000, 3), 100)


def _whole_test(name: str, runs: list[np.ndarray]) -> Rows:
    taken = seconds(lambda: mm.MemoryTest(random_state=0).fit(runs), 1)
    yield f"the whole test, well(20), {name}", f"{taken:.0f} s, {peak_gb():.2f} GB", "works", True


def many_runs(_: argparse.Namespace) -> Rows:
    yield from _whole_test("100,000 runs of 20 frames", runs_of(well(20), 20, 100_000))


def many_frames(_: argparse.Namespace) -> Rows:
    rng, system = np.random.default_rng(0), well(20)
    yield from _whole_test(
        "1e8 frames in 100 runs", [system.runs(rng, 10**6)[0].astype(np.int32) for _ in range(100)]
    )


def growth(_: argparse.Namespace) -> Rows:
    import tracemalloc

    def cost(frames: int, n: int, draws: int) -> np.ndarray:
        runs, test = runs_of(well(20), frames, n), mm.MemoryTest(n_samples=draws, random_state=0)
        taken = seconds(lambda: test.fit(runs), 1)
        tracemalloc.start()
        test.fit(runs)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return np.array([taken, peak])

    cost(20, 500, 10)
    for name, small, large in [
        ("frames, 1e6 to 1e7", (10**6, 1, 100), (10**7, 1, 100)),
        ("runs, 1e4 to 1e5", (20, 10**4, 100), (20, 10**5, 100)),
        ("draws, 1e3 to 1e4", (10**5, 1, 1000), (10**5, 1, 10_000)),
    ]:
        time_factor, memory_factor = cost(*large) / cost(*small)
        measured = f"time {time_factor:.1f}x, memory {memory_factor:.1f}x"
        yield (
            f"the whole test at ten times the {name}",
            measured,
            "about 10x at most",
            max(time_factor, memory_factor) < 11,
        )


def start_up(_: argparse.Namespace) -> Rows:
    def command(*words: str) -> float:
        return seconds(
            lambda: subprocess.run([sys.executable, *words], capture_output=True, check=True), 4
        )

    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := f"{folder}/small.txt", runs_of(well(600).lumped(4), 5000)[0], fmt="%d")
        ours, theirs = (
            command("-m", "msm_memory", "analyze", path),
            command("-c", "import deeptime"),
        )
    yield (
        "analyze on a small file, against importing deeptime",
        f"{ours / theirs:.2f}x ({ours:.2f} against {theirs:.2f} s)",
        "about 1x",
        ours / theirs < 1.3,
    )
    taken = command("-m", "msm_memory", "--help")
    yield "--help", f"{taken:.2f} s", "< 0.5 s", taken < 0.5


JOBS = [
    first_order_draws,
    variable_order_draws,
    evidences,
    featurizing,
    posterior_100_states,
    posterior_500_states,
    many_runs,
    many_frames,
    growth,
    start_up,
]


def collect(
    job: Callable[[argparse.Namespace], Rows], args: argparse.Namespace
) -> list[tuple[str, str, str, bool]]:
    with warnings.catch_warnings(action="ignore"):
        return list(job(args))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="", help=f"of {', '.join(job.__name__ for job in JOBS)}")
    parser.add_argument("--angles", nargs="+", metavar="FILE")
    args = parser.parse_args()
    print(f"{os.cpu_count()} cores\n\n| work | measured | target | met |\n|---|---|---|---|")
    for job in (job for job in JOBS if args.only in job.__name__):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            for *cells, met in pool.submit(collect, job, args).result():
                print("| " + " | ".join([*cells, "yes" if met else "**no**"]) + " |", flush=True)


if __name__ == "__main__":
    main()
