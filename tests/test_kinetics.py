"""Kinetics against exact values from the hidden chains behind lumped ones."""

import numpy as np
import pytest
from reference import standard_scores
from systems import System, basins, second_order, well

from msm_memory import BayesianMemoryMSM, InputError, LagScan, MemoryTest, ReversibleChain
from msm_memory.analysis.validation import observed_dwell_survival
from msm_memory.core import graph, kinetics

# Lumping a chain on pairs by its newer state gives exactly a second-order chain.
SYSTEM = second_order(basins(4, 2, 0.4), 0.4, [1, 2])
START, MATRIX, SHOWN = SYSTEM.hidden_stationary, SYSTEM.matrix, SYSTEM.shown


def exact_passage_time(source, target):
    outside = ~np.isin(SHOWN, target)
    steps = np.linalg.solve(
        np.eye(outside.sum()) - MATRIX[np.ix_(outside, outside)], np.ones(outside.sum())
    )
    return np.average(steps, weights=(START * np.isin(SHOWN, source))[outside])


def exact_dwell_times(states, n):
    inside = np.isin(SHOWN, states)
    p = (START * ~inside) @ MATRIX * inside
    survival = [p @ np.linalg.matrix_power(MATRIX * inside, k) @ inside for k in range(n + 1)]
    return -np.diff(survival) / survival[0]


def exact_populations(state, n):
    p = START * (state == SHOWN) / START[state == SHOWN].sum()
    return np.array(
        [np.bincount(SHOWN, p @ np.linalg.matrix_power(MATRIX, k)) for k in range(n + 1)]
    )


@pytest.fixture(scope="module")
def runs():
    return SYSTEM.runs(np.random.default_rng(0), 100_000, 2)


@pytest.fixture(scope="module")
def tested(runs):
    return MemoryTest(n_samples=200, random_state=0).fit_fetch(runs)


@pytest.mark.parametrize("memory", [None, [1]])
def test_large_and_small_models_propagate_alike(runs, monkeypatch, memory):
    monkeypatch.setattr(graph, "POOL_ABOVE", 0)
    model, found = BayesianMemoryMSM(memory=memory, n_samples=0).fit_fetch(runs[0][:300]), []
    for size in (0, 1000):
        monkeypatch.setattr(kinetics, "DENSE_UP_TO", size)
        found.append(model.ck_observable()(model, 7))
    assert found[0] == pytest.approx(found[1])
    assert found[0][1] == pytest.approx(model.point_estimate.propagate([0, 1, 0, 0], 7)[-1])


def test_the_true_chain_gives_the_exact_values():
    flow = SYSTEM.triples()
    chain = ReversibleChain.from_weights((flow + flow.T) / 2)
    assert chain.mean_first_passage_time([0, 1], 3) == pytest.approx(exact_passage_time([0, 1], 3))
    assert chain.mean_first_passage_time(3, [2, 3]) == 0
    for states in (1, [1, 2]):
        assert chain.dwell_time_distribution(states, 20) == pytest.approx(
            exact_dwell_times(states, 20)
        )
    assert chain.propagate([0, 1, 0, 0], 15) == pytest.approx(exact_populations(1, 15))
    assert chain.timescales(3) == pytest.approx(SYSTEM.timescales(2, k=3))


@pytest.mark.parametrize("name", ["first", "variable", "second"])
def test_posteriors_hold_the_truth_only_with_memory(tested, name):
    model = tested.models[name]
    for interval, exact in [
        (model.mean_first_passage_time(0, 3), exact_passage_time(0, 3)),
        (model.dwell_time_distribution(1, 5), exact_dwell_times(1, 5)),
        (model.propagate([0, 1, 0, 0], 5), exact_populations(1, 5)),
    ]:
        miss = np.abs(interval.median - exact) / (interval.samples.std(axis=0) + 1e-12)
        assert (miss.max() < 4.5) == (name != "first")
        assert np.all(interval.low <= interval.high)


def test_times_are_in_frames():
    path = SYSTEM.runs(np.random.default_rng(0), 2000)[0]
    times = [
        BayesianMemoryMSM(lag, n_samples=0)
        .fit_fetch(np.repeat(path, lag))
        .point_estimate.mean_first_passage_time(0, 3)
        for lag in (1, 4)
    ]
    assert times[1] == pytest.approx(4 * times[0])


def test_simulated_runs_follow_the_model(tested):
    model = tested.models["variable"]
    paths = model.simulate(3, n_runs=2000, start=[2, 1], random_state=0)
    exact = model.point_estimate.probability([2, 1, 2, 1]) / model.point_estimate.probability(
        [2, 1]
    )
    assert abs(standard_scores([path[:2].tolist() == [2, 1] for path in paths], exact)) < 4
    with pytest.raises(InputError, match="contexts"):
        model.simulate(3, start=[1])


def test_chapman_kolmogorov_tells_the_models_apart(tested, runs):
    test = tested.chapman_kolmogorov(runs, steps=[1, 2, 5, 10])
    exact = np.stack([exact_populations(state, 10)[[1, 2, 5, 10]] for state in range(4)], axis=1)
    assert np.all(
        np.abs(test.observed - exact) <= 4.5 * test.observed_interval.samples.std(axis=0) + 1e-12
    )
    assert test.deviations["first"] > 10
    assert max(test.deviations["variable"], test.deviations["second"]) < 4


def test_chapman_kolmogorov_on_short_runs_out_of_equilibrium(rng):
    runs = SYSTEM.runs(rng, 7, 20_000, np.flatnonzero(SHOWN == 1)[:1])
    result = MemoryTest(n_samples=0).fit_fetch(runs)
    test = result.chapman_kolmogorov(runs, steps=[2, 4, 9], sets=[[0, 1], [2, 3]])
    assert np.isnan(test.observed[2]).all()
    assert test.deviations["second"] < 4 < test.deviations["first"]


def test_observed_dwell_times_allow_for_the_ends_of_runs(tested):
    def survival(seed):
        return observed_dwell_survival(
            tested.models["first"], SYSTEM.runs(np.random.default_rng(seed), 9, 1500), [0, 1]
        )[1:5]

    exact = 1 - np.cumsum(exact_dwell_times([0, 1], 4))
    assert np.abs(standard_scores([survival(seed) for seed in range(40)], exact)).max() < 4.5


@pytest.mark.parametrize(
    ("rates", "shown", "remedy", "sides"),
    [
        ([0.2, 0.01, 0.2], [0, 1, 1, 2], "split", [[0], [2]]),
        ([0.4, 0.02, 0.4, 0.02], [0, 1, 1, 1, 2], "redraw", [[], [0]]),
    ],
)
def test_diagnosis_of_a_badly_drawn_state(rng, rates, shown, remedy, sides):
    flow = np.diag(rates, 1) + np.diag(rates, -1)
    system = System(flow + np.diag(1 - flow.sum(axis=1)), np.array(shown))
    place = MemoryTest(n_samples=0).fit_fetch(system.runs(rng, 100_000)).state_memory()[0]
    assert (place.state, place.remedy, sorted(place.sides)) == (1, remedy, sides)
    exact = system.triples()[:, 1]
    exact /= exact.sum(axis=1, keepdims=True)
    assert np.all(
        np.abs(place.next_given_previous - exact) < 2.5 / np.sqrt(place.counts.sum(axis=1))[:, None]
    )


def test_scan_recommends_lags_at_which_the_exact_timescales_have_converged(rng):
    system = well(600).lumped(4)
    scan = LagScan([1, 2, 5, 10, 20, 50, 100], n_samples=0, random_state=0).fit_fetch(
        system.runs(rng, 1_000_000)
    )
    truth = well(600).timescales(1)[0]
    assert scan.memory_lagtime < scan.first_order_lagtime
    # The rule allows 10% against the longest lag's estimate, which has about 3% of noise.
    assert system.timescales(1, scan.first_order_lagtime)[0] > truth / 1.16
    assert system.timescales(2, scan.memory_lagtime)[0] > truth / 1.16


def test_scan_of_a_memoryless_chain_and_of_thin_data(rng):
    ample = LagScan(n_samples=0, random_state=0).fit_fetch(basins(6, 2, 0.1).runs(rng, 100_000))
    assert ample.lagtimes == [
        lag for lag in (1, 2, 5, 10, 20) if lag < basins(6, 2, 0.1).timescales(1)[0]
    ]
    assert ample.first_order_lagtime == ample.memory_lagtime == 1
    thin = LagScan([1, 2, 1199], n_samples=0, random_state=0).fit_fetch(
        well(600).lumped(2).runs(rng, 1200, 1, [300])
    )
    assert thin.first_order_lagtime is thin.memory_lagtime is None
    assert list(thin.results) == [1, 2]
    assert "2,399 frames" in thin.skipped[1199]


def test_scan_sees_a_hidden_slow_state(rng):
    flow = np.array([[30, 1, 0], [1, 30, 0.004], [0, 0.004, 6]])
    system = System(System.from_flow(flow).matrix, np.array([0, 1, 1]))
    scan = LagScan([1, 2, 5, 10, 20], n_samples=0, random_state=0).fit_fetch(
        system.runs(rng, 500_000)
    )
    assert scan.first_order_lagtime is scan.memory_lagtime is None
