import os
import subprocess
import sys
from itertools import count

import pytest

from msm_memory.support import progress
from msm_memory.support.progress import announce, progress_bars, track


@pytest.fixture
def slow_clock(monkeypatch):
    """Ten seconds pass whenever the time is read."""
    monkeypatch.setattr(progress.time, "monotonic", count(0, 10).__next__)


@pytest.mark.parametrize("shown", [False, True])
def test_a_log_gets_the_time_left_and_no_bar(shown, slow_clock, capsys):
    with progress_bars(shown):
        assert list(track(range(13), "work")) == list(range(13))
    expected = "msm-memory: work: about 2 minutes left\nmsm-memory: work: about 50 seconds left\n"
    assert capsys.readouterr().err == (expected if shown else "")


def test_a_terminal_gets_a_bar(monkeypatch, capsys):
    monkeypatch.setattr(progress, "on_a_screen", lambda: True)
    monkeypatch.setattr(progress, "BAR_AFTER", 0.0)
    with progress_bars(True):
        list(track(range(3), "work"))
    assert "\rwork:   0%|" in capsys.readouterr().err


def test_only_long_steps_are_announced(capsys):
    with progress_bars(True):
        announce("a step", 5)
        announce("another", 600)
    assert capsys.readouterr().err == "msm-memory: another will take about 10 minutes\n"


@pytest.mark.slow
def test_compiling_is_said_only_the_first_time(tmp_path):
    code = (
        "from msm_memory.support import arrays, kernels, progress\n"
        "import numpy as np\n"
        "kernels.NOTABLE_COMPILING = -1\n"
        "with progress.progress_bars(True): arrays.log_sum_by(np.zeros(2, int), np.zeros(2), 1)"
    )
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [
        subprocess.run(
            [sys.executable, "-c", code], env=env, capture_output=True, text=True, check=True
        )
        for _ in range(2)
    ]
    assert [run.stderr.count("compiling") for run in runs] == [1, 0]
