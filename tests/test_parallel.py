import os
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from distributed import LocalCluster
from systems import well

from msm_memory import BayesianMemoryMSM, LagScan
from msm_memory.analysis import fitting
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


def test_a_cluster_survives_a_killed_worker(cli, ala2, monkeypatch, tmp_path):
    monkeypatch.chdir(ala2[1].parent)
    arguments = ["analyze", "run0.xtc", "run1.xtc", "--top", ala2[1], "--states", 12, "--json", "-"]
    local = cli(*arguments).json
    killed, this_process = tmp_path / "killed", os.getpid()

    def die_once_among_the_draws(shared, batch):
        from msm_memory.analysis.fitting import _summarise

        assert os.getpid() != this_process
        if batch >= 4:
            with suppress(FileExistsError):
                killed.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
        return _summarise(shared, batch)

    monkeypatch.setattr(fitting, "_summarise", die_once_among_the_draws)
    quiet = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **quiet) as cluster:
        remote = cli(*arguments, "--scheduler", cluster.scheduler_address).json
    assert killed.exists()
    assert remote == local


def run_python(*arguments):
    """With Ctrl-C enabled, which a shell turns off for jobs in the background."""
    return subprocess.Popen(
        [sys.executable, *arguments],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


INTERRUPT_AT_EACH_CALL = """
import itertools, signal, sys
from collections import namedtuple
import numpy as np
from msm_memory.core.kernels import kernel

Pair = namedtuple("Pair", "left right")
work = kernel(lambda rng: Pair(rng.random(2), rng.random(2)))
work(rng := np.random.default_rng(0))
for moment in itertools.count():
    calls = itertools.count()
    def interrupt(frame, event, _):
        if event == "call" and next(calls) == moment:
            signal.raise_signal(signal.SIGINT)
    try:
        sys.setprofile(interrupt)
        work(rng)
    except KeyboardInterrupt:
        continue
    finally:
        sys.setprofile(None)
    assert next(calls) == moment > 3, "an interrupt was lost"
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    break
"""


def test_ctrl_c_at_any_moment_of_a_kernel_call_raises_keyboard_interrupt():
    with run_python("-c", INTERRUPT_AT_EACH_CALL) as process:
        errors = process.communicate()[1]
    assert process.returncode == 0, errors


def test_ctrl_c_stops_and_keeps_earlier_output(cli, rng, tmp_path):
    np.save(tmp_path / "x.npy", well(20).runs(rng, 20_000)[0])
    arguments = ["analyze", str(tmp_path / "x.npy"), "--json", str(tmp_path / "result.json")]
    assert cli(*arguments, "--samples", 5).code == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with run_python("-m", "msm_memory", *arguments, "--samples", "1000000") as process:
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
