"""analyze, scan and the models tell the same story as LongLagKinetics."""

from dataclasses import replace

import numpy as np
import pytest
from cases import system
from systems import basins

from msm_memory import DataWarning, LongLagKinetics, analyze, load, scan
from msm_memory.results.render.long_lag import beside_first_order


@pytest.fixture(scope="module")
def model():
    return system("diffusion at -0.45")


@pytest.fixture(scope="module")
def seeded(model):
    """Short runs, nine in ten of them from the bottom of one well."""
    runs = model.runs(np.random.default_rng(0), 80, 4000, [11] * 9 + [48])
    return runs, analyze(runs, n_samples=40, dt="2ps", random_state=0)


def test_analyze_and_scan_quote_the_populations_of_the_dynamics(seeded, model):
    runs, result = seeded
    quoted = LongLagKinetics().fit_fetch(runs).long_lag_populations
    scanned = scan(runs, [1, 5], n_samples=0)
    own = result.models["first"].point_estimate.stationary_distribution[0]
    assert own > quoted.high[0]
    for found in (result, scanned):
        assert found.long_lag_populations.estimate.tolist() == quoted.estimate.tolist()
        assert found.to_dict()["long_lag_populations"]["low"] == quoted.low.tolist()
        assert f"state 0  {quoted.entry(0).value_text()}" in str(found)
        assert "start far from equilibrium" in str(found)
    assert f"{own / quoted.estimate[0] - 1:.0%} too high" in str(result)


def test_no_bias_is_stated_against_a_doubtful_population_that_the_model_could_have(seeded):
    quoted, first = seeded[1].long_lag_populations, seeded[1].models["first"]
    own = first.point_estimate.stationary_distribution
    for converged in (True, False):
        near = replace(quoted, high=own - 1e-6, converged=np.full(2, converged))
        assert ("too high" in beside_first_order(near, first).rows[0][2]) == converged


def test_a_copy_of_a_run_is_counted_once_by_every_estimator(rng):
    run = basins(6, 2, 0.1).runs(rng, 3000)[0]
    single, double = (LongLagKinetics().fit_fetch(runs) for runs in ([run], [run, run]))
    for found in (double, analyze([run, run], n_samples=0)):
        assert found.long_lag_populations.low.tolist() == single.long_lag_populations.low.tolist()
    assert sorted(weights.sum() for weights in double.frame_weights()) == pytest.approx([0, 1])


def test_a_models_passage_time_points_to_the_one_to_quote(seeded, model, tmp_path):
    runs, result = seeded
    quoted = LongLagKinetics(dt="2ps").fit_fetch(runs).mean_first_passage_time(1, 0)
    result.models["first"].save(tmp_path / "model.npz")
    for fitted in (result.models["first"], load(tmp_path / "model.npz")):
        with pytest.warns(DataWarning, match="times too short"):
            time = fitted.mean_first_passage_time(1, 0)
        assert time.long_lag.estimate == quoted.estimate
        assert time.long_lag.value_text() in " ".join(str(time).split())
        assert "looking once every 2 ps" in " ".join(str(time).split())


def test_a_long_lag_makes_a_passage_too_long_and_a_right_one_has_no_bias(rng):
    runs = basins(6, 2, 0.1).runs(rng, 40_000)
    right, late = (
        analyze(runs, lag, n_samples=20, random_state=0).models["first"] for lag in (1, 30)
    )
    assert right.mean_first_passage_time(0, 1).bias == []
    assert [note.code for note in late.mean_first_passage_time(0, 1).bias] == ["passage_too_long"]


def test_the_first_order_column_is_the_ordinary_msm(rng):
    result = analyze(basins(6, 2, 0.002).runs(rng, 3000), n_samples=50, random_state=0)
    assert f"{result.models['first'].timescales(1)[0][0]:.3g} frames (" in str(result)


def test_a_process_that_the_models_drop_keeps_its_number(rng):
    hops = np.cumsum(rng.random((20, 4000)) < 0.02, axis=1) % 2
    hops[:6, 2500:] = 2  # a state that is entered and never left
    result = analyze(hops, n_samples=20, random_state=0)
    limit = result.long_lag_timescales
    assert limit.low[0] > limit.high[1]
    assert limit.estimate[1] == pytest.approx(24.5, rel=0.12)  # four errors of 1,400 crossings
    assert "left out" in str(result)
    assert "too fast" not in str(result)
    assert result.long_lag_populations.estimate.shape == result.states.shape
