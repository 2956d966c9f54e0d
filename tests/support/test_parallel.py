import os
import signal
from contextlib import suppress

import pytest
from distributed import LocalCluster
from systems import well

from msm_memory import BayesianMemoryMSM, LagScan
from msm_memory.models import draws


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_cluster_survives_a_killed_worker(cli, ala2, monkeypatch, tmp_path):
    monkeypatch.chdir(ala2[1].parent)
    arguments = ["analyze", "run0.xtc", "run1.xtc", "--top", ala2[1], "--states", 12, "--json", "-"]
    local = cli(*arguments).json
    killed, this_process = tmp_path / "killed", os.getpid()

    def die_once_among_the_draws(shared, batch):
        from msm_memory.models.draws import summarise

        assert os.getpid() != this_process
        if batch >= 4:
            with suppress(FileExistsError):
                killed.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
        return summarise(shared, batch)

    monkeypatch.setattr(draws, "summarise", die_once_among_the_draws)
    quiet = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **quiet) as cluster:
        remote = cli(*arguments, "--scheduler", cluster.scheduler_address).json
    assert killed.exists()
    assert remote == local
