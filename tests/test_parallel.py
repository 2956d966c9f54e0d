import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from distributed import Client, LocalCluster
from systems import well

from msm_memory import BayesianMemoryMSM, LagScan
from msm_memory.progress import progress_bars, track


def test_any_number_of_workers_gives_the_same_result(rng, lumped):
    runs = well(32).runs(rng, 200, 100)
    fits = [
        BayesianMemoryMSM(n_samples=30, random_state=0, n_jobs=n).fit_fetch(runs) for n in (1, 3)
    ]
    assert (fits[0].timescale_samples == fits[1].timescale_samples).all()
    scans = [
        LagScan([1, 2], n_samples=20, random_state=0, n_jobs=n).fit_fetch(lumped) for n in (None, 2)
    ]
    assert scans[0].to_dict() == scans[1].to_dict()


def test_a_cluster_survives_a_killed_worker(cli, ala2, monkeypatch):
    monkeypatch.chdir(ala2[1].parent)
    arguments = (
        "analyze",
        "run0.xtc",
        "run1.xtc",
        "--top",
        ala2[1],
        "--states",
        12,
        "--samples",
        600,
        "--json",
        "-",
    )
    settings = {
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": 50,
    }
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        pids, killed, finished = client.run(os.getpid), [], threading.Event()

        def kill_a_worker_that_holds_draws():
            while not killed and not finished.wait(0.002):
                for worker in list(cluster.scheduler.workers.values()):
                    if not killed and len(worker.processing) > 2 and len(worker.has_what) > 1:
                        os.kill(pids[worker.address], signal.SIGKILL)
                        killed.append(worker.address)

        killer = threading.Thread(target=kill_a_worker_that_holds_draws)
        killer.start()
        try:
            remote = cli(*arguments, "--scheduler", cluster.scheduler_address)
        finally:
            finished.set()
            killer.join()
    assert killed
    assert remote.json == cli(*arguments).json


def test_ctrl_c_stops_and_keeps_earlier_output(cli, rng, tmp_path):
    np.save(tmp_path / "x.npy", well(20).runs(rng, 20_000)[0])
    arguments = ["analyze", str(tmp_path / "x.npy"), "--json", str(tmp_path / "result.json")]
    assert cli(*arguments, "--samples", 5).code == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with subprocess.Popen(
        [sys.executable, "-m", "msm_memory", *arguments, "--samples", "1000000"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stderr.read(1)  # a progress bar, so the work is under way
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=30)[1]
    assert (process.returncode, b"Traceback" in errors) == (130, False)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("shown", [False, True])
def test_progress_bars_appear_only_when_asked(shown):
    items = [1, 2]
    with progress_bars(shown):
        assert (track(items, "work") is items) != shown
        assert list(track(items, "work")) == items
