import itertools
import pickle
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from deeptime.clustering import KMeans
from deeptime.decomposition import TICA
from deeptime.markov.msm import MaximumLikelihoodMSM
from deeptime.plots import plot_ck_test, plot_implied_timescales
from deeptime.util.validation import ck_test, implied_timescales
from sklearn.base import clone
from sklearn.cluster import KMeans as SklearnKMeans
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from systems import basins, second_order, well

from msm_memory import (
    BayesianMemoryMSM,
    Discretizer,
    InputError,
    LagScan,
    MemoryTest,
    PerTrajectory,
    UniformPrior,
    check_msm,
    log_evidence,
)


@pytest.fixture(scope="module")
def models(lumped):
    return [
        BayesianMemoryMSM(lag, n_samples=30, random_state=0).fit_fetch(lumped) for lag in (2, 4, 8)
    ]


@pytest.fixture(scope="module")
def features():
    rng = np.random.default_rng(0)
    runs = [well(600).runs(rng, frames)[0] / 600 for frames in (9000, 6000, 7000)]
    return [np.column_stack([run, 0.02 * rng.standard_normal(len(run))]) for run in runs]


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


def test_one_call_checks_an_msm_and_its_lumping(rng):
    runs = [3 * run + 1 for run in well(30).runs(rng, 20_000, 2)] + [np.array([0, 0, 0, 0, 0, 0])]
    msm = MaximumLikelihoodMSM(lagtime=2).fit_fetch(runs)
    micro = check_msm(msm, runs, n_samples=0, random_state=0)
    assert (micro.lagtime, micro.states.tolist()) == (2, msm.count_model.state_symbols.tolist())
    assert micro.verdict != "memory"
    assert "outside the MSM's active set" in micro.warnings[0]
    pcca = msm.pcca(2)
    macro = check_msm(msm, runs, pcca, n_samples=0, random_state=0)
    by_hand = [pcca.assignments[np.searchsorted(micro.states, run)] for run in runs[:2]]
    assert macro.log_evidence["second"] == log_evidence(by_hand, lagtime=2)
    assert macro.verdict == "memory"


@pytest.mark.parametrize(
    "estimator",
    [
        BayesianMemoryMSM(memory=[1], prior=UniformPrior(), n_samples=5),
        MemoryTest(n_samples=0),
        LagScan([1, 2], n_samples=5),
    ],
)
def test_clone_refit_and_pickle(estimator, lumped):
    estimator = clone(estimator).set_params(random_state=3)
    with pytest.raises(NotFittedError):
        estimator.fetch_model()
    first = estimator.fit_fetch(lumped[:1])
    copy = pickle.loads(pickle.dumps(estimator))
    assert str(estimator.fit_fetch(lumped[1:2])) != str(first)
    assert str(copy.fetch_model()) == str(first)
    assert copy.get_params() == estimator.get_params()
    assert not clone(estimator).has_model


def test_an_unpickled_model_is_bayesian_to_deeptime(models):
    code = "import pickle, sys, deeptime; model = pickle.load(sys.stdin.buffer); "
    code += "print(isinstance(model, deeptime.base.BayesianModel))"
    done = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(models[0]), capture_output=True
    )
    assert done.stdout.strip() == b"True", done.stderr


@pytest.mark.parametrize(
    "steps",
    [
        [Discretizer(4, random_state=0)],
        [Discretizer(dmin=0.5, tica=1, lagtime=2)],
        [Discretizer(20, lump=2, random_state=0)],
        [PerTrajectory(TICA(lagtime=1, dim=1)), PerTrajectory(KMeans(4, fixed_seed=1, n_jobs=1))],
        [
            PerTrajectory(StandardScaler(with_std=False)),
            PerTrajectory(SklearnKMeans(4, random_state=0)),
        ],
    ],
)
def test_pipeline_on_ragged_lists(features, steps):
    pipeline = make_pipeline(*steps, MemoryTest(n_samples=0, random_state=0)).fit(features[:2])
    assert pipeline[-1].fetch_model().verdict == "memory"
    assert pipeline[-1].fetch_model().provenance["n_frames"] == 15_000
    assert -7000 * np.log(4) < pipeline.score(features[2:]) < 0


def test_refitting_a_discretizer_forgets_its_centres(features):
    discretizer = Discretizer(4, random_state=0).fit(features)
    assert len(np.unique(discretizer.set_params(n_states=6).fit_transform(features)[0])) == 6
    features = [features[0].copy()]
    features[0][7, 1] = np.nan
    with pytest.raises(InputError, match="run 0, frame 7"):
        discretizer.transform(features)


@pytest.mark.parametrize("scale", [1.0, 180 / np.pi])
def test_angles_cluster_across_their_seam(rng, scale):
    basin = rng.integers(2, size=2000)
    angles = (np.pi * basin + 0.3 * rng.standard_normal(2000) + np.pi) % (2 * np.pi) - np.pi
    states = Discretizer(2, random_state=0).fit_transform([scale * angles])[0]
    assert len(set(zip(states, basin, strict=True))) == 2


def test_grid_search_prefers_the_true_model(rng):
    runs = second_order(basins(8, 1, 1.0), 0.3, [2]).runs(rng, 1500, 6)
    grid = [
        {"order": [1, 3]},
        {"memory": [[], [2], [3], None], "prior": [None, UniformPrior(20.0)]},
    ]
    search = GridSearchCV(BayesianMemoryMSM(n_samples=0), grid, cv=3, error_score="raise").fit(runs)
    assert search.best_params_ == {"memory": [2], "prior": None}


@pytest.mark.parametrize(
    "settings", [{"order": 1}, {"memory": [1]}, {"order": 3}, {"prior": UniformPrior()}]
)
def test_score_is_a_probability_of_the_same_frames(settings):
    estimator = BayesianMemoryMSM(n_samples=0, **settings).fit(
        [0, 1, 1, 2, 1, 0, 0, 1, 2, 2, 1, 1, 0, 1]
    )
    for first in (1, 99):
        scores = [
            estimator.score([first, *rest]) for rest in itertools.product([0, 1, 2, 99], repeat=3)
        ]
        assert np.exp(scores).sum() == pytest.approx(1)
