"""LongLagKinetics against exact answers, against plain counts, and on data that hold little."""

import copy
import json
import pickle

import numpy as np
import pytest
from cases import system
from scipy.stats import binom
from sklearn.base import clone
from systems import basins, line

from msm_memory import (
    BayesianMemoryMSM,
    DataWarning,
    InputError,
    LongLagKinetics,
    MemoryTest,
    load,
)
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.analysis.kinetics.transitions import Transition
from msm_memory.counting.encoding import encode

BOXES, LEFT, RIGHT = "plane, 16 boxes", [0, 4], [3, 7]


def fit(runs, **settings):
    return LongLagKinetics(**settings).fit(runs).fetch_model()


def is_near(found, truth):
    """Within twice the reach of the 95% interval: about four standard errors."""
    low, high = (2 * np.asarray(end) - found.estimate for end in (found.low, found.high))
    return bool(np.all((low - 1e-9 <= truth) & (truth <= high + 1e-9)))


def short_runs(name, rng, n=2000):
    """Hidden runs of a quarter of the slowest timescale, started evenly."""
    model = system(name)
    starts = rng.integers(len(model.matrix), size=n)
    return model.hidden_runs(rng, starts, int(model.true_timescales[0] / 4))


@pytest.fixture(scope="module")
def seeded():
    hidden = short_runs(BOXES, np.random.default_rng(0), 8000)
    runs = list(system(BOXES).shown[hidden])
    return hidden, runs, fit(runs, dt="2ps", temperature=300)


def test_every_quantity_is_right_on_short_runs_off_equilibrium(seeded):
    (hidden, _, result), model = seeded, system(BOXES)
    left, right = (model.stationary[states].sum() for states in (LEFT, RIGHT))
    position = np.arange(len(model.matrix)) % 20  # varies within the states
    for found, truth, widest in [
        (result.population(LEFT), left, 1.4),
        (result.mean_first_passage_time(LEFT, RIGHT), model.passage_time(LEFT, RIGHT), 1.7),
        (result.rate(LEFT, RIGHT), model.rate(LEFT, RIGHT), 1.7),
        (result.average(position[hidden]), model.hidden_stationary @ position, 1.3),
    ]:
        assert is_near(found, truth), found
        assert found.high / found.low < widest
    assert is_near(result.long_lag_populations, model.stationary)
    assert is_near(result.free_energy_difference(LEFT, RIGHT), np.log(left / right))
    assert is_near(result.committor(LEFT, RIGHT), model.committor(LEFT, RIGHT))
    assert "off_equilibrium" in [note.code for note in result.notes]


@pytest.mark.slow
@pytest.mark.parametrize("frames", [None, 1500], ids=["short runs", "few events"])
def test_intervals_hold_and_are_not_too_wide(frames):
    """The four quantities are correlated, so each is judged alone. A coverage of 70% fails nearly
    always, and one of 80% more often than not. So do intervals twice as wide as the errors."""
    name, n = "plane, poor borders", 100
    model, found = system(name), []
    truth = [model.stationary[0], model.passage_time(0, 1), model.rate(0, 1)]
    for rng in map(np.random.default_rng, range(n)):
        runs = model.runs(rng, frames) if frames else list(model.shown[short_runs(name, rng, 1000)])
        dynamics = SlowDynamics(encode(runs))
        source, target = (np.ravel(runs) == state for state in (0, 1))
        passage, slowest = Transition(dynamics, source, target), dynamics.timescales
        found.append([x[:3] for x in (dynamics.population(source), passage.time(), passage.rate())])
        found[-1].append((slowest.estimate[0], slowest.low[0], slowest.high[0]))
    estimate, low, high = np.log(np.divide(found, np.c_[[*truth, model.true_timescales[0]]])).T
    assert np.sum((low > 0) | (high < 0), axis=1).max() <= binom.isf(1e-3, n, 0.08)
    assert np.all(np.median(high - low, axis=1) < 2 * 2 * 1.96 * estimate.std(axis=1))


def test_one_long_run_agrees_with_plain_counts(rng):
    run = system(BOXES).runs(rng, 200_000)[0]
    result, last, passages, waited = fit(run), None, 0, 0
    for state in run.tolist():
        waited += last == "left"
        passages += last == "left" and state in RIGHT
        last = "left" if state in LEFT else "right" if state in RIGHT else last
    rate = result.rate(LEFT, RIGHT)
    assert rate.estimate == pytest.approx(passages / waited, rel=2 / passages**0.5)
    assert 0.5 < rate.events / passages < 2
    assert f"{passages:,} passages" in str(rate)
    shares = np.bincount(run) / len(run)
    assert result.long_lag_populations.estimate == pytest.approx(shares, abs=0.005)
    assert "off_equilibrium" not in [note.code for note in result.notes]


def test_the_quantities_agree_with_each_other(seeded):
    hidden, runs, result = seeded
    populations, weights = result.long_lag_populations.estimate, result.frame_weights()
    assert [len(run) for run in weights] == [len(run) for run in runs]
    assert np.bincount(np.ravel(runs), np.ravel(weights)) == pytest.approx(populations)
    assert populations.sum() == pytest.approx(1)
    assert result.population(LEFT).estimate == pytest.approx(populations[LEFT].sum())
    assert result.average(hidden).estimate == pytest.approx(np.sum(hidden * weights))
    both = result.average(np.stack([hidden, np.isin(runs, LEFT)], axis=2))
    assert both.estimate[1] == pytest.approx(populations[LEFT].sum())
    there, back = (result.free_energy_difference(*sets) for sets in [(LEFT, RIGHT), (RIGHT, LEFT)])
    assert there.estimate == pytest.approx(
        np.log(populations[LEFT].sum() / populations[RIGHT].sum())
    )
    assert (there.low, there.high) == pytest.approx((-back.high, -back.low))
    tested = MemoryTest(n_samples=0).fit_fetch(runs).long_lag_timescales
    assert tested.estimate.tolist() == result.long_lag_timescales.estimate.tolist()


def test_masks_of_frames_may_cut_across_states(rng):
    model = line([0.4, 0.1, 0.1, 0.4], [0.004, 0.01, 0.004], [0, 0, 1, 1])
    fine = line([0.4, 0.1, 0.1, 0.4], [0.004, 0.01, 0.004], [0, 1, 2, 3])
    hidden = model.hidden_runs(rng, np.array([0, 0]), 200_000)
    result = fit(list(model.shown[hidden]))
    assert is_near(
        result.mean_first_passage_time(hidden == 0, hidden == 3), fine.passage_time(0, 3)
    )
    assert is_near(result.rate(list(hidden == 0), list(hidden == 3)), fine.rate(0, 3))


def test_a_mask_is_never_taken_for_the_labels_0_and_1(seeded):
    _, runs, result = seeded
    expected = result.population([5, 6]).estimate
    of_states, of_frames = np.isin(result.states, [5, 6]), np.isin(runs, [5, 6])
    for mask in (of_states, of_states.tolist(), of_frames, list(of_frames), of_frames.ravel()):
        assert result.population(mask).estimate == pytest.approx(expected)
    for mask in (of_states * 1, of_frames * 1, of_frames.ravel() * 1, True, of_states[:5]):
        with pytest.raises(InputError, match="mask"):
            result.population(mask)


def test_models_take_masks_of_states(rng):
    model = BayesianMemoryMSM(memory=[], n_samples=5).fit_fetch(basins(4, 2, 0.1).runs(rng, 3000))
    chain, source, target = model.point_estimate, np.arange(4) == 3, np.arange(4) == 2
    assert chain.mean_first_passage_time(source, target) == chain.mean_first_passage_time(3, 2)
    with pytest.raises(InputError, match="mask"):
        chain.mean_first_passage_time(source * 1, 2)


@pytest.mark.parametrize(
    ("source", "target", "words"),
    [([], 3, "empty"), (99, 3, "not among"), ([0, 3], [3], "overlap"), ("A", 3, "not among")],
)
def test_bad_sets_are_refused(seeded, source, target, words):
    with pytest.raises(InputError, match=words):
        seeded[2].rate(source, target)


def test_bad_observables_are_refused(seeded):
    hidden, _, result = seeded
    for values, words in [(hidden[:, 1:], "entries"), (np.where(hidden, 1, np.nan), "not finite")]:
        with pytest.raises(InputError, match=words):
            result.average(values)


def test_a_passage_that_was_never_seen_gets_a_bound():
    result = fit(["A"] * 100 + ["B"] * 370)
    with pytest.warns(DataWarning, match="never seen"):
        time, rate = result.mean_first_passage_time("B", "A"), result.rate("B", "A")
    # No event in 369 steps has a chance of 2.5% at this mean time.
    assert (time.estimate, time.low, time.high) == pytest.approx((100, 100, np.inf))
    assert (rate.low, rate.high) == pytest.approx((0, 0.01))
    assert "at least" in str(time)
    assert "at most" in str(rate)
    assert not (time.converged or result.long_lag_populations.converged.any())
    assert {"few_events", "one_way_states"} <= {note.code for note in result.notes}


def test_a_state_entered_more_often_than_left_gives_a_true_bound():
    model, n = line([0.97, 0.03], [0.03 / 200], [0, 1]), 60
    limits = [
        fit(model.runs(np.random.default_rng(k), 200, 150, [0])).long_lag_timescales
        for k in range(n)
    ]
    above = sum(limit.low[:1].sum() > model.true_timescales[0] for limit in limits)
    assert above <= binom.isf(1e-3, n, 0.05)


def test_unassigned_frames_and_unlinked_states_get_no_weight(rng):
    run = basins(4, 2, 0.1).runs(rng, 5000)[0]
    run[100:110] = -1
    result = fit([run, [], np.tile([7, 8], 500)])
    weights, populations = result.frame_weights(), result.long_lag_populations
    assert [len(run) for run in weights] == [5000, 0, 1000]
    assert not (weights[0][100:110].any() or weights[2].any())
    assert (populations.estimate[-1], populations.high[-1]) == (0, 1)
    assert not (populations.low.any() or populations.converged.any())
    assert "No run links states 7, 8" in str(result)
    with pytest.raises(InputError, match="on their own"):
        result.rate(7, 8)


@pytest.mark.parametrize("seed", range(40))
def test_scarce_data_give_ordered_intervals_and_nothing_negative(seed):
    rng = np.random.default_rng(seed)
    model = basins(int(rng.choice([2, 5, 60])), 2, 10 ** rng.uniform(-3, 0), seed)
    runs = model.runs(rng, int(rng.choice([3, 8, 50, 400])), int(rng.choice([1, 3, 40])))
    result = fit(runs)
    linked = result.dynamics.runs.states
    found = [result.long_lag_populations, result.population(result.states[0])]
    found.append(result.average(runs))
    if len(linked) > 1:
        a, b = rng.choice(linked, 2, replace=False)
        found += [result.mean_first_passage_time(a, b), result.rate(a, b)]
        found.append(result.committor(a, b).entry(np.isin(result.states, linked)))
        energy = result.free_energy_difference(a, b)
        assert energy.low <= energy.estimate <= energy.high
    for each in found:
        assert np.all((each.low >= 0) & (each.low <= each.estimate) & (each.estimate <= each.high))
        assert "nan" not in str(each)
    assert json.dumps(result.to_dict(), allow_nan=False)


def test_text_is_in_physical_units(seeded):
    result = seeded[2]
    time, energy = result.mean_first_passage_time(LEFT, RIGHT), result.free_energy_difference(0, 3)
    assert f"{2 * time.estimate:.0f} ps" in str(time)
    assert f"{500 * result.rate(LEFT, RIGHT).estimate:.2f} per ns" in str(result.rate(LEFT, RIGHT))
    assert f"{2.4943 * energy.estimate:.3g} kJ/mol" in str(energy)


def test_it_answers_for_new_sets_after_loading(seeded, tmp_path):
    result = seeded[2]
    result.save(tmp_path / "result.npz")
    for twin in (load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(result))):
        assert twin.to_dict() == result.to_dict()
        assert str(twin.rate(5, 10)) == str(result.rate(5, 10))
    estimator = LongLagKinetics(dt="2ps", temperature=300)
    for twin in (clone(estimator), copy.deepcopy(estimator), pickle.loads(pickle.dumps(estimator))):
        assert twin.get_params() == estimator.get_params()


def test_a_basin_seen_once_puts_the_populations_of_the_others_in_doubt():
    """Two basins exchange 1,000 times. A third is visited once, for 1% of the frames."""
    run = line([0.6, 0.4], [0.025], [0, 1]).runs(np.random.default_rng(0), 40_000)[0]
    visit = 20_000 + int(np.argmax(run[20_000:] == 1))
    run = np.insert(run, [visit + 1] * 401, [2] * 400 + [1])
    result = fit(run, n_basins=3)
    # With one exponential stay on each side, the odds of the third basin are ten times those seen
    # or more in one case of eleven (the F law with 2 and 2 degrees of freedom).
    plausible = np.mean(run == 1) / (1 + 9 * np.mean(run == 2))
    for found in (
        result.population(1),
        result.long_lag_populations.entry(1),
        result.basins.populations.entry(1),
        result.average([(run == 1) * 1.0]),
    ):
        assert found.low < plausible
    assert result.free_energy_difference(0, 1).converged
    shares = np.bincount(run)
    assert result.free_energy_difference(0, [1, 2]).low < np.log(shares[0] / (shares @ [0, 1, 10]))
