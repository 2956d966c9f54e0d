"""The basins and their scheme, against exact answers and on data that hold little."""

import numpy as np
import pytest
from scipy.linalg import expm
from systems import System, _metropolis, basins, line

from msm_memory import InputError
from msm_memory.analysis.kinetics.basin_schemes import basin_transition, find_basins
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.counting.encoding import encode

# Three basins in a row, with populations 0.5, 0.3 and 0.2.
POPULATIONS = np.array([0.5, 0.3, 0.2])
RATES = np.array([[-6, 6, 0], [10, -14, 4], [0, 6, -6]]) / 1000
PURE = np.kron(np.eye(3), [0.5, 0.5])
# A seventh state holds a fifth of basin 0 and two fifths of basin 1.
SHARED = np.c_[PURE * [[0.8], [0.6], [1]], [0.2, 0.4, 0]]


def hidden_scheme(emissions):
    """In each frame, the basin shows a state that is drawn anew from its row."""
    basin, state = np.nonzero(emissions)
    return System(expm(RATES)[np.ix_(basin, basin)] * emissions[basin, state], state)


def fit(runs, n_basins=None):
    dynamics = SlowDynamics(encode(runs))
    found = find_basins(dynamics, n_basins)
    assert_is_a_scheme(dynamics, found)
    return dynamics, found


def assert_is_a_scheme(dynamics, found):
    rates, populations = found.rates.estimate, found.populations.estimate
    flows, scale = populations[:, None] * rates, np.abs(rates).max()
    assert (rates[~np.eye(len(rates), dtype=bool)] >= 0).all()
    np.testing.assert_allclose(rates.sum(axis=1), 0, atol=1e-12 * scale)
    np.testing.assert_allclose(flows, flows.T, atol=1e-12 * scale)
    assert (np.diff(populations) <= 1e-12).all()
    np.testing.assert_allclose(
        dynamics.populations().estimate @ found.memberships, populations, atol=1e-3
    )
    assert (found.memberships >= 0).all()
    np.testing.assert_allclose(found.memberships.sum(axis=1), found.assignments >= 0)
    for each in (found.populations, found.free_energies, found.lifetimes, found.rates):
        assert (each.low <= each.estimate).all() and (each.estimate <= each.high).all()
    assert "nan" not in repr(found)


def is_near(found, truth):
    """Within twice the 95% interval's reach: four standard errors."""
    low, high = 2 * found.low - found.estimate, 2 * found.high - found.estimate
    return np.all((low - 1e-12 <= truth) & (truth <= high + 1e-12))


def codes(found):
    return {note.code for note in found.notes}


@pytest.fixture(scope="module")
def long_run():
    return fit(hidden_scheme(SHARED).runs(np.random.default_rng(0), 400_000))


def test_a_hidden_scheme_is_recovered_through_a_mixed_state(long_run):
    _, found = long_run
    assert found.assignments[:6].tolist() == [0, 0, 1, 1, 2, 2]
    # The mixed state's share rests on thousands of visits, so its error is about 0.01.
    np.testing.assert_allclose(found.memberships[6], [10 / 22, 12 / 22, 0], atol=0.04)
    assert is_near(found.rates, RATES) and is_near(found.populations, POPULATIONS)
    assert is_near(found.lifetimes, -1 / np.diag(RATES))
    assert is_near(found.free_energies, np.log(0.5 / POPULATIONS))
    assert found.rates.converged[0, 1] and found.rates.high[0, 1] < 1.5 * found.rates.low[0, 1]
    assert found.rates.high[0, 2] < RATES[0, 1] / 10
    assert "mixed_basins" not in codes(found)


def test_the_scheme_and_its_export_have_the_long_lag_timescales(long_run):
    dynamics, found = long_run
    # They differ only by what it takes to keep the missing link from being negative.
    np.testing.assert_allclose(found.timescales, dynamics.timescales.estimate[:2], rtol=0.01)
    for lag in (1, 25):
        model = found.to_deeptime(lag)
        np.testing.assert_allclose(model.timescales(), found.timescales, rtol=1e-6)
        np.testing.assert_allclose(model.stationary_distribution, found.populations.estimate)


def test_a_transition_between_basins_has_its_exact_values(long_run):
    passage = basin_transition(*long_run, [0], [2])
    committor = 4 / 14
    assert is_near(passage.rate(), 0.5 * 0.006 * committor / (0.5 + 0.3 * (1 - committor)))
    assert is_near(passage.time(), 1 / 0.006 + 0.8 / (0.3 * 0.004))
    assert is_near(passage.log_ratio(), np.log(0.5 / 0.2))
    assert is_near(passage.committor(), np.r_[0, 0, 1, 1, 3.5, 3.5, 12 / 22] * committor)
    assert [note.code for note in passage.notes("from 0 to 2")] == ["passages"]
    # By another route: deeptime's passage time, in which steps of one frame add under 1%.
    assert passage.time().estimate == pytest.approx(long_run[1].to_deeptime().mfpt(0, 2), rel=0.01)


@pytest.mark.parametrize(("source", "target"), [([], [1]), ([0, 1], [1]), ([0], [3]), ([-1], [0])])
def test_wrong_sets_of_basins_are_refused(long_run, source, target):
    with pytest.raises(InputError, match="basin"):
        basin_transition(*long_run, source, target)


def test_short_runs_from_the_rarest_basin_give_the_same_scheme():
    system = hidden_scheme(SHARED)
    starts = np.flatnonzero(system.shown == 5)
    _, found = fit(system.runs(np.random.default_rng(0), 150, 4000, starts))
    assert is_near(found.rates, RATES) and is_near(found.populations, POPULATIONS)
    assert found.populations.low[0] > 0.3  # the runs spend a tenth of their frames there


def test_a_basin_without_a_pure_state_is_reported_and_the_intervals_allow_for_it():
    emissions = np.array([[0.75, 0.25, 0], [0, 1, 0], [0, 0, 1]])
    _, found = fit(hidden_scheme(emissions).runs(np.random.default_rng(0), 400_000), 3)
    order = found.assignments
    rates = found.rates.entry(np.ix_(order, order))
    # Only 0.3 of state 1's 0.425 can leave for basin 2, so that rate is too low, by up to 1.42.
    # It rests on 500 events, so 10% is beyond its noise.
    assert rates.estimate[1, 2] < RATES[1, 2] / 1.1
    assert "mixed_basins" in codes(found) and "refine" in repr(found)
    assert is_near(rates, RATES) and not rates.converged.any()
    assert is_near(found.populations.entry(order), POPULATIONS)


def test_ten_basins_are_found_among_many_states():
    _, found = fit(basins(100, 10, 0.03).runs(np.random.default_rng(0), 150_000))
    by_basin = found.assignments.reshape(10, 10)
    assert (by_basin == by_basin[:, :1]).all() and len(set(by_basin[:, 0])) == 10


def test_two_states_have_the_rates_that_counting_gives():
    (run,) = line([0.7, 0.3], [0.003], [0, 1]).runs(np.random.default_rng(0), 100_000)
    _, found = fit(run)
    counted = np.count_nonzero(np.diff(run) == 1) / np.count_nonzero(run == 0)
    assert is_near(found.rates.entry((0, 1)), counted)
    assert found.lifetimes.high[0] == pytest.approx(1 / found.rates.low[0, 1])
    assert found.notes == []


def test_one_well_is_one_basin_unless_more_are_asked_for():
    z = np.linspace(-3, 3, 20)
    well = System(_metropolis(z**2 / 2, np.eye(20, k=1) + np.eye(20, k=-1), 0.45), np.arange(20))
    dynamics, found = fit(well.runs(np.random.default_rng(0), 100_000))
    assert found.populations.estimate.tolist() == [1] and codes(found) == {"one_basin"}
    assert found.to_deeptime().n_states == 1
    assert "no_gap" in codes(find_basins(dynamics, 2))


def test_a_basin_that_is_never_left_has_only_bounds():
    rng = np.random.default_rng(0)
    runs = [np.r_[np.zeros(rng.geometric(0.005), int), np.ones(300, int)] for _ in range(20)]
    dynamics, found = fit(runs)
    start, end = found.assignments
    assert is_near(found.rates.entry((start, end)), 0.005)
    assert found.rates.low[end, start] == 0 and np.isinf(found.lifetimes.high[end])
    # No event in 6,000 frames cannot rule out a mean of three.
    assert 3 / 6000 < found.rates.high[end, start] < 30 / 6000
    assert {"few_basin_events", "one_way_basins"} <= codes(found)
    back = basin_transition(dynamics, found, [end], [start])
    assert back.notes("back")[0].code == "never_seen" and np.isinf(back.time().high)


def test_an_unlinked_state_is_in_no_basin():
    runs = line([0.5, 0.5], [0.005], [0, 1]).runs(np.random.default_rng(0), 20_000)
    _, found = fit([*runs, np.full(50, 7)])
    assert sorted(found.assignments[:2]) == [0, 1] and found.assignments[2] == -1


@pytest.mark.parametrize("n_basins", [0, 2.5, 8, 13])
def test_an_impossible_number_of_basins_is_refused(long_run, n_basins):
    with pytest.raises(InputError, match="basins"):
        find_basins(long_run[0], n_basins)


@pytest.mark.parametrize("seed", range(25))
def test_scarce_data_give_a_valid_scheme_or_a_clear_error(seed):
    rng = np.random.default_rng(seed)
    n, stay = rng.integers(1, 9), rng.choice([1, 5, 40])
    lengths = rng.integers(3, 12, size=rng.integers(1, 6))
    runs = [np.repeat(rng.integers(n, size=k), rng.geometric(1 / stay, k)) for k in lengths]
    dynamics, _ = fit(runs)
    for k in (2, 3):
        try:
            found = find_basins(dynamics, k)
        except InputError as error:
            assert f"{k} basins" in str(error)
            continue
        assert_is_a_scheme(dynamics, found)
        passage = basin_transition(dynamics, found, [0], [1])
        for each in (passage.time(), passage.rate(), passage.log_ratio()):
            assert each.low <= each.estimate <= each.high
