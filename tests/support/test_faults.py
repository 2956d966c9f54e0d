"""Full disks, interrupts and lost workers: each gets a message, and loses nothing."""

import errno
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from numba.core.caching import IndexDataCacheFile
from processes import run_python

from msm_memory import InputError
from msm_memory.support import atomic, cluster, kernels
from msm_memory.support.parallel import spread, working


@pytest.mark.parametrize("moment", range(3))
def test_an_interrupt_among_the_renames_leaves_only_new_files(tmp_path, monkeypatch, moment):
    paths = [tmp_path / name for name in "abcd"]
    atomic.write_files(dict.fromkeys(paths, "old"))
    calls, replace = iter(range(9)), Path.replace

    def interrupted(draft, path):
        if next(calls) == moment:
            raise KeyboardInterrupt
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        atomic.write_files(dict.fromkeys(paths[:3], "new"), outdated=paths[3:])
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(
        "abc", "new"
    )


KILLED_WHILE_WRITING = """
import os, pathlib, sys
from msm_memory.cli import commands, main
from msm_memory.support.atomic import write_files
stop = lambda file: os.kill(os.getpid(), int(sys.argv[2]))
commands.run = lambda args: write_files({pathlib.Path(sys.argv[1], "a"): stop})
sys.exit(main.main(["inspect", "x"]))
"""


@pytest.mark.parametrize(
    ("number", "code", "left"), [(signal.SIGKILL, -9, 1), (signal.SIGTERM, 143, 0)]
)
def test_the_drafts_of_a_killed_run_are_removed_and_no_others(tmp_path, number, code, left):
    with run_python("-c", KILLED_WHILE_WRITING, tmp_path, str(int(number))) as process:
        assert process.wait() == code
    assert len(list(tmp_path.iterdir())) == left
    live, old, foreign = atomic.draft_name(), f".{'0' * 32}.part", ".notes.part"
    for name in (live, old, foreign):
        (tmp_path / name).touch()
    for name in (old, foreign):
        os.utime(tmp_path / name, (0, 0))
    atomic.write_files({tmp_path / "a": "text"})
    assert {path.name for path in tmp_path.iterdir()} == {"a", live, foreign}


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no device stands for a full disk")
@pytest.mark.parametrize("flags", [[], ["--json", "-"]])
def test_a_full_disk_under_standard_output_gives_one_line(tmp_path, flags):
    np.save(tmp_path / "x.npy", np.arange(50) % 2 * (np.arange(50) % 3))
    command = [sys.executable, "-m", "msm_memory", "inspect", tmp_path / "x.npy", *flags]
    with open("/dev/full", "w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "No space left" in done.stderr


def test_a_full_disk_under_the_compiled_code_costs_only_time(monkeypatch, capsys, tmp_path):
    def full(*arguments):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    monkeypatch.setattr(kernels._OptionalCache, "has_failed", False)
    assert kernels.kernel(lambda x: x + 1)(1) == 2
    assert "No space left" in capsys.readouterr().err
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.slow
@pytest.mark.parametrize(("lost", "phrase"), [("workers", "no worker"), ("scheduler", "scheduler")])
def test_this_process_takes_over_from_a_lost_cluster(monkeypatch, capsys, lost, phrase):
    monkeypatch.setattr(cluster, "ASK_EVERY", 0.1)
    monkeypatch.setattr(cluster, "WAIT_FOR_A_WORKER", 0.3)
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50, "protocol": "tcp"}
    with (
        LocalCluster(n_workers=0, processes=False, **local) as pool,
        Client(pool.scheduler_address, timeout=1) as client,
    ):
        if lost == "scheduler":
            monkeypatch.setattr(cluster, "WAIT_FOR_A_WORKER", 60)
            threading.Timer(0.5, pool.close).start()
        for _ in range(2):
            with working(client, progress=False):
                assert spread(pow, 2, [1, 2, 3], "powers") == [2, 4, 8]
    told = [
        line for line in capsys.readouterr().err.splitlines() if "goes on in this process" in line
    ]
    assert len(told) == 1 and phrase in told[0]


@pytest.mark.slow
def test_a_worker_process_that_dies_gives_a_clear_error():
    with working(2, progress=False), pytest.raises(InputError, match="worker process died"):
        spread(lambda code, task: os._exit(code), 1, [0, 1], "tasks")
