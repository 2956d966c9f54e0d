import pickle
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from deeptime.base import BayesianModel
from deeptime.markov import BayesianMSMPosterior
from deeptime.plots import plot_ck_test, plot_implied_timescales
from deeptime.util.validation import ck_test, implied_timescales

from msm_memory import BayesianMemoryMSM, InputError
from msm_memory.results import deeptime_protocol


@pytest.fixture(scope="module")
def models(lumped):
    return [
        BayesianMemoryMSM(lag, n_samples=30, random_state=0).fit_fetch(lumped) for lag in (2, 4, 8)
    ]


def test_deeptime_implied_timescales(models):
    found = implied_timescales(models, n_its=2)
    assert found.lagtimes.tolist() == [2, 4, 8]
    assert (found.samples_for_process(1)[2] == models[2].timescale_samples[:, 1]).all()
    slowest = models[0].point_estimate.timescales(1)[0]
    # BLAS rounds a product with one column differently from one with two.
    assert found.timescales_for_process(0)[0] == pytest.approx(slowest, rel=1e-11)
    assert len(plot_implied_timescales(found, ax=plt.figure().add_subplot()).lines) >= 2
    assert models[0].timescales(5)[1][:, :3] == pytest.approx(models[0].timescale_samples)
    plt.close("all")


def test_deeptime_ck_test_and_statistics(models):
    test = ck_test(models, models[0].ck_observable([[0, 1], [2, 3]]), err_est=True)
    assert test.predictions.shape == (4, 2, 2)
    assert (test.predictions[1] == test.estimates[1]).all()
    assert test.predictions == pytest.approx(test.estimates, abs=0.02)
    assert plot_ck_test(test).n_tests == 1
    plt.close("all")
    stats = models[0].gather_stats("stationary_distribution")
    assert stats.mean == pytest.approx(models[0].stationary_samples.mean(axis=0))
    assert models[0].evaluate_samples("timescales", k=3) == pytest.approx(
        models[0].timescale_samples
    )


def test_conversion_keeps_the_memory(models):
    chain = models[0].point_estimate
    msm, states = models[0].to_deeptime()
    source, target = np.flatnonzero(states == 0), np.flatnonzero(states == 3)
    assert not msm.reversible
    assert msm.timescales(2) == pytest.approx(chain.timescales(2))
    assert msm.mfpt(source, target) == pytest.approx(chain.mean_first_passage_time(0, 3))
    # The reactive flux is the rate of completed passages, which a long run shows directly.
    path = chain.simulate(3_000_000, random_state=0)
    passages = np.count_nonzero(np.diff(path[(path == 0) | (path == 3)]) > 0)
    assert (
        abs(msm.reactive_flux(source, target).total_flux * len(path) - passages) < 4 * passages**0.5
    )


@pytest.mark.slow
def test_an_unpickled_model_is_bayesian_to_deeptime(models):
    code = "import pickle, sys, deeptime; model = pickle.load(sys.stdin.buffer); "
    code += "print(isinstance(model, deeptime.base.BayesianModel))"
    done = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(models[0]), capture_output=True
    )
    assert done.stdout.strip() == b"True", done.stderr


@pytest.mark.slow
def test_a_model_made_before_deeptime_is_imported_is_bayesian_to_it():
    code = """
import sys, numpy, msm_memory
run = numpy.random.default_rng(0).integers(3, size=300)
model = msm_memory.analyze(run, n_samples=4).models["first"]
assert "deeptime" not in sys.modules
from deeptime.util.validation import implied_timescales
print(implied_timescales(model).max_n_samples)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert done.stdout.strip() == b"4", done.stderr


def test_a_model_has_all_that_a_bayesian_model_has(models):
    model = models[0]
    assert [n for n in dir(BayesianModel) if n[0] != "_" and not hasattr(model, n)] == []
    populations = np.array([draw.stationary_distribution for draw in model])
    assert populations == pytest.approx(model.stationary_samples)
    twin = model.copy()
    assert str(twin) == str(type(model)(**model.get_params())) == str(model)
    assert twin.set_params(warnings=["mine"]).warnings == ["mine"] != model.warnings
    assert not np.shares_memory(twin.stationary_samples, model.stationary_samples)
    with pytest.raises(ValueError, match="Invalid parameter"):
        twin.set_params(unknown=1)


@pytest.mark.parametrize(
    ("quantity", "arguments"),
    [("transition_matrix", {}), ("mfpt", {"A": 0, "B": 3})],
)
def test_statistics_agree_with_deeptimes_own_posterior(lumped, quantity, arguments):
    model = BayesianMemoryMSM(2, order=1, n_samples=20, random_state=0).fit_fetch(lumped)
    theirs = BayesianMSMPosterior(samples=[draw.to_deeptime()[0] for draw in model])
    found, expected = (
        each.gather_stats(quantity, True, confidence=0.8, **arguments) for each in (model, theirs)
    )
    for name in ("samples", "mean", "std", "L", "R"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name))


def test_statistics_of_timescales_follow_the_processes(lumped):
    model = BayesianMemoryMSM(2, order=1, n_samples=20, random_state=0).fit_fetch(lumped)
    found = np.array(model.gather_stats("timescales", True, k=2).samples)
    sorted_values = np.array([draw.to_deeptime()[0].timescales(2) for draw in model])
    assert found == pytest.approx(model.timescale_samples[:, :2])
    # On ample counts, they differ from sorted eigenvalues only at second order in the noise.
    assert np.all(np.abs(found - sorted_values).mean(axis=0) < 0.3 * sorted_values.std(axis=0))


def test_statistics_that_would_mislead_or_not_fit_are_refused(models, monkeypatch):
    with pytest.raises(InputError, match="contexts for states"):
        models[0].gather_stats("mfpt", A=0, B=3)
    assert models[0].gather_stats("transition_matrix").mean.sum(axis=1) == pytest.approx(1)
    monkeypatch.setattr(deeptime_protocol, "MOST_DENSE_ENTRIES", 100)
    with pytest.raises(InputError, match="too large"):
        models[0].gather_stats("transition_matrix")
