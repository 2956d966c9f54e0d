import pickle
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from deeptime.plots import plot_ck_test, plot_implied_timescales
from deeptime.util.validation import ck_test, implied_timescales

from msm_memory import (
    BayesianMemoryMSM,
)


@pytest.fixture(scope="module")
def models(lumped):
    return [
        BayesianMemoryMSM(lag, n_samples=30, random_state=0).fit_fetch(lumped) for lag in (2, 4, 8)
    ]


def test_deeptime_implied_timescales(models):
    found = implied_timescales(models, n_its=2)
    assert found.lagtimes.tolist() == [2, 4, 8]
    assert (found.samples_for_process(1)[2] == models[2].timescale_samples[:, 1]).all()
    assert found.timescales_for_process(0)[0] == models[0].point_estimate.timescales(1)[0]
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
