import csv
import json

import pytest

from msm_memory import LagScan, MemoryTest, load, read_trajectories, write_report


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "table", "nested", "plane"),
    [
        (MemoryTest(), "states.csv", True, True),
        (MemoryTest(), "states.csv", False, False),
        (LagScan([1, 2]), "lags.csv", True, False),
    ],
    ids=["runs with coordinates", "one flat run", "scan"],
)
def test_write_report_takes_plain_lists(lumped, rng, tmp_path, estimator, table, nested, plane):
    runs = [run[:2000].tolist() for run in lumped[: 2 if nested else 1]]
    dtrajs, folder = runs if nested else runs[0], tmp_path / "new"
    result = estimator.set_params(n_samples=10, random_state=0).fit_fetch(dtrajs)
    points = [[[state, rng.random()] for state in run] for run in runs]
    extra = {"coordinates": points, "labels": ["x", "y"]} if plane else {}
    write_report(result, dtrajs, str(folder), **extra)
    assert "<figure>" in (folder / "report.html").read_text()
    assert (folder / table).read_text().count("\n") > 1
    with open(folder / "long_lag_timescales.csv") as file:
        estimates = [float(row["estimate"]) for row in csv.DictReader(file)]
    assert estimates == result.long_lag_timescales.estimate.tolist()
    assert json.loads((folder / "result.json").read_text()) == result.to_dict()
    assert load(folder / "result.npz").to_dict() == result.to_dict()
    assert [run.tolist() for run in read_trajectories(folder / "dtrajs.npz")] == runs
