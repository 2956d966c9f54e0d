import signal

import numpy as np
import pytest
from processes import run_python
from systems import well


@pytest.mark.slow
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
