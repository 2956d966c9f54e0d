"""Slow processes from short runs, few events, one direction, and runs that were stopped."""

import re

import numpy as np
import pytest
from cases import system
from rare_cases import staircase
from scipy.stats import binom
from systems import System, line, ring, well

from msm_memory import DataWarning, analyze, estimate_kinetics, scan
from msm_memory.analysis.kinetics.stopping import stopped_at
from msm_memory.counting.encoding import encode


def codes(result):
    return {note.code for note in result.notes}


def is_near(found, truth):
    """Within twice the reach of the 95% interval on a log scale: about four standard errors."""
    return found.low**2 / found.estimate < truth < found.high**2 / found.estimate


def stopped(runs, goal, delay=0):
    """Each run ends so many frames after its first in a state from ``goal`` up."""
    return [run[: np.argmax(run >= goal) + 1 + delay] if run.max() >= goal else run for run in runs]


@pytest.fixture(scope="module")
def stairs():
    rng = np.random.default_rng(0)
    case = staircase(rng, "straddling")
    runs = case.system.runs(rng, 40, 4000, np.arange(len(case.system.matrix)))
    return case, runs, estimate_kinetics(runs)


def test_a_process_a_thousand_times_as_long_as_a_run_is_pieced_together(stairs):
    case, _, result = stairs
    found, slowest = result.between(0, 7), result.long_lag_timescales.entry(0, None)
    estimates = result.population(7), found.forward_time, found.forward_rate, slowest
    sites = case.system
    truths = sites.stationary[7], sites.passage_time(0, 7), sites.rate(0, 7), case.timescale
    for estimate, truth in zip(estimates, truths, strict=True):
        assert is_near(estimate, truth) and estimate.high < 8 * estimate.low
    assert result.long_lag_timescales.converged[0] and slowest.events > 3
    assert found.forward_passages == found.backward_passages == 0
    assert result.to_dict()["method"]["order"] == 2


@pytest.mark.parametrize("seed", range(4))
def test_a_passage_takes_a_longer_lag_if_the_slowest_timescale_is_too_noisy_to_show_memory(seed):
    """State 0 hides a trap, and state 2 is reached so seldom that its timescale can look level."""
    steps = np.array([[0, 0.004, 0.1, 0], [0.008, 0, 0, 0], [0.1, 0, 0, 1e-4], [0, 0, 1e-4, 0]])
    sites = System(steps + np.diag(1 - steps.sum(axis=1)), np.array([0, 0, 1, 2]))
    result = estimate_kinetics(sites.runs(np.random.default_rng(seed), 300, 300, np.arange(4)))
    assert is_near(result.between(0, 1).forward_time, sites.passage_time(0, 1))


def test_a_pieced_passage_names_its_least_sampled_step(stairs):
    _, runs, result = stairs
    ups = [
        np.count_nonzero((np.array(runs)[:, :-1] <= k) & (np.array(runs)[:, 1:] > k))
        for k in range(7)
    ]
    k = int(np.argmin(ups))
    result.transition = result.between(0, 7)
    text, screen = result.transition.warnings[0], str(result)
    result.transition = None
    assert f"from state {k} to state {k + 1}" in text and f"seen {ups[k]:,} times" in text
    assert "pieced together" in screen and "under 1 event" not in screen


def test_the_screen_and_the_record_give_the_verdict_and_the_evidences(stairs):
    case, runs, result = stairs
    record, screen = result.to_dict()["memory"], str(result)
    peer = analyze(runs, record["lagtime"], n_samples=0)
    assert record["verdict"] == peer.verdict == result.memory.verdict == "memory"
    assert record["log_evidence"] == pytest.approx(peer.log_evidence)
    gain = peer.log_evidence["second"] - peer.log_evidence["first"]
    assert f"second order +{gain:,.0f}" in screen and "Bayesian second order" in screen
    own = peer.models["first"].point_estimate.timescales(1)[0]
    assert f"{result.long_lag_timescales.estimate[0] / own:.1f} times too fast" in screen
    assert own < case.timescale / 2


def test_analyze_and_scan_quote_the_same_timescales(stairs):
    _, runs, result = stairs
    for other in (analyze(runs, n_samples=0), scan(runs, [1, 2], n_samples=0)):
        assert other.to_dict()["long_lag_timescales"] == result.to_dict()["long_lag_timescales"]


def test_the_estimator_suits_the_states(rng):
    markov = estimate_kinetics(line([0.5, 0.5], [0.005], [0, 1]).runs(rng, 50_000))
    assert markov.to_dict()["method"]["order"] == 1
    coarse = system("gateway")
    result = estimate_kinetics(coarse.runs(rng, 660, 2000, np.arange(4)))
    assert result.to_dict()["method"]["estimator"] == "two-time" and "two-time" in str(result)
    assert is_near(result.long_lag_timescales.entry(0, None), coarse.true_timescales[0])


def test_driven_dynamics_is_the_first_thing_said(rng):
    with pytest.warns(DataWarning, match="not reversible"):
        driven = estimate_kinetics(ring(12, 0.3).runs(rng, 20_000))
    assert str(driven).startswith("The dynamics is not reversible")
    assert "irreversible" not in codes(estimate_kinetics(ring(12).runs(rng, 20_000)))


@pytest.mark.parametrize("name", ["plane, 16 boxes", "gateway", "network(60)"])
def test_no_number_depends_on_the_order_of_the_runs_or_the_names_of_the_states(rng, name):
    model = system(name)
    runs = model.runs(rng, 600, 60, np.arange(len(model.matrix)))
    names, screens = rng.permutation(model.n_states), []
    ends = runs[0][0], next(state for state in np.ravel(runs)[::-1] if state != runs[0][0])
    for labels, order in ((np.arange(model.n_states), range(60)), (names, rng.permutation(60))):
        result = estimate_kinetics([labels[runs[k]] for k in order])
        result.transition = result.between(*labels[list(ends)], names=("A", "B"))
        text = str(result).split("\nwarning")[0]
        text = re.sub(r"(?m)(state \d+|  [\d, ]+(\+\d+)?$| +states$)", "", text)
        populations = result.long_lag_populations.entry(
            np.searchsorted(result.states, labels[ends[0]])
        )
        screens.append((text.split(), populations.estimate, populations.low, populations.high))
    assert screens[0] == screens[1]


def test_a_population_is_the_average_of_its_indicator(stairs):
    _, runs, result = stairs
    for states in ([3], [0, 1]):
        own, mean = result.population(states), result.average(np.isin(runs, states) * 1.0)
        assert (own.estimate, own.low, own.high) == (mean.estimate, mean.low, mean.high)
    own, listed = result.population(3), result.long_lag_populations.entry(3)
    assert (own.low, own.high) == pytest.approx((listed.low, listed.high))


def test_what_depends_on_a_direction_that_is_never_seen_has_a_bound(rng):
    """One run flips for good. One frame in 500 is in the wrong state, on both sides."""
    flips = [np.repeat([0, 1], [3000, 5000]), *np.zeros((3, 8000), int)]
    runs = [2 * (run ^ (rng.random(8000) < 0.002)) + rng.integers(2, size=8000) for run in flips]
    result = estimate_kinetics(runs)
    basins, flipped = result.basins, result.basins.assignments[2]
    found = result.between(f"basin:{1 - flipped}", f"basin:{flipped}", concentration=0.01)
    assert np.isinf([basins.lifetimes.high[flipped], found.backward_time.high]).all()
    assert not result.long_lag_timescales.converged[0]
    # No exit in 5,000 frames leaves a mean stay of 5,000 / 3.69 possible, and little less.
    assert 5000 / 3.69 / 3 < basins.lifetimes.estimate[flipped] < 5000 / 3.69 * 1.5
    assert found.backward_rate.low == found.binding.dissociation_constant.low == 0
    assert (basins.populations.high[flipped], found.free_energy.low) == (1, -np.inf)
    assert 0 < found.forward_rate.low < 1 / 27_000 < found.forward_rate.high < np.inf
    assert "at least" in str(basins.lifetimes.entry(flipped))


def test_a_few_excursions_do_not_piece_together_the_way_back():
    """State 1 holds both the way in and excursions from state 2, which all return."""
    binds = np.repeat([0, 1, 0, 1, 2, 1, 2, 1, 2], [50, 20, 50, 20, 60, 20, 60, 20, 60])
    result = estimate_kinetics([binds, binds[10:], np.repeat([0, 1, 0], 100)])
    with pytest.warns(DataWarning, match="only a bound"):
        found = result.between(0, 2)
    assert found.backward_rate.low == 0 < found.forward_rate.low
    assert (found.forward_passages, found.backward_passages) == (2, 0)


def test_a_trap_beside_the_way_is_named_and_leaves_an_estimate(rng):
    runs = line([0.5, 0.5], [0.01], [0, 1]).runs(rng, 2000, 10)
    result = estimate_kinetics([*runs, np.repeat([0, 2], [100, 400])])
    found = result.between(0, 1)
    assert is_near(found.forward_time, 50) and not found.forward_time.converged
    assert "never seen to leave" in " ".join(found.warnings)


@pytest.mark.parametrize(
    ("n", "delay", "lumped"), [(200, 0, 20), (200, 5, 20), (8, 0, 20), (200, 0, 4)]
)
def test_runs_stopped_on_arrival_give_their_mean_length(rng, n, delay, lumped):
    model = well(20).lumped(lumped)
    goal, start = lumped * 3 // 4, model.shown[3]
    runs = stopped(model.runs(rng, 6000, n, [3]), goal, delay)
    result = estimate_kinetics(runs)
    counted = np.mean([np.argmax(run >= goal) for run in runs])
    found = result.mean_first_passage_time(start, result.states[result.states >= goal])
    # On the same runs, only the few frames in which a run settles in its well can differ.
    assert found.estimate == pytest.approx(counted, rel=0.1)
    assert is_near(found, model.passage_time(start, range(goal, lumped)))
    assert "stopped_runs" in codes(result)


def test_runs_stopped_on_a_range_within_a_state_give_their_mean_length(rng):
    hidden = stopped(well(20).runs(rng, 6000, 200, [3]), 17)
    result = estimate_kinetics([run // 10 for run in hidden])
    found = result.mean_first_passage_time(
        [run <= 4 for run in hidden], [run >= 17 for run in hidden]
    )
    assert found.estimate == pytest.approx(np.mean([len(run) - 1 for run in hidden]), rel=0.1)
    assert "stopped" in " ".join([*found.notes, *result.warnings])


def test_runs_of_unequal_lengths_are_not_taken_for_stopped_ones():
    alarms, n = 0, 300
    for rng in map(np.random.default_rng, range(n)):
        runs = well(20).runs(rng, 300, int(rng.choice([3, 30, 300])), [3])
        encoded = encode([run[: rng.choice([rng.integers(2, 300), 20, 300])] for run in runs])
        alarms += stopped_at(encoded, encoded.digits - 1).any()
    assert alarms <= binom.isf(1e-3, n, 1e-3)


def test_very_many_states_are_tested_for_memory_in_groups(rng):
    basin = np.cumsum(rng.random(60_000) < 0.01) % 2
    with pytest.warns(DataWarning, match="groups of the 1,200 states"):
        result = estimate_kinetics(600 * basin + rng.integers(600, size=60_000))
    assert len(result.memory.states) <= 32 and len(result.states) == 1200
    assert is_near(result.long_lag_timescales.entry(0, None), 49.5)
