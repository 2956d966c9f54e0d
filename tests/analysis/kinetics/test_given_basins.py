"""The user's own basins, against exact answers and plain counts, and every way to name a set."""

import pickle
import re

import numpy as np
import pytest
from own_basins import counted, exact_milestones
from rare_cases import DESIGNS, staircase
from sklearn.base import clone
from systems import line

from msm_memory import InputError, LongLagKinetics, compare_kinetics, estimate_kinetics, load

# Three wells, at the states 0, 3 and 6, with two brief states on each barrier.
WELLS = line([0.4, 0.01, 0.01, 0.3, 0.01, 0.01, 0.26], [0.004] * 6, range(7))
SETS = {"closed": [6], "open": [0], "middle": [3]}


def assert_near(found, truth):
    """Within about four standard errors, which is twice as far as the interval's ends."""
    low, high = (2 * end - found.estimate for end in (found.low, found.high))
    assert np.all((low - 1e-12 <= truth) & (truth <= high + 1e-12))


def codes(result):
    return {note.code for note in result.notes}


@pytest.fixture(scope="module")
def runs():
    return WELLS.runs(np.random.default_rng(0), 50_000, 4)


@pytest.fixture(scope="module")
def given(runs):
    return LongLagKinetics(basins=SETS).fit_fetch(runs)


def test_frames_outside_the_sets_count_with_the_one_visited_last(given, runs):
    populations, rates = exact_milestones(WELLS, [np.isin(range(7), x) for x in SETS.values()])
    assert given.basins.names == list(SETS)
    assert_near(given.basins.populations, populations)
    assert_near(given.basins.rates, rates)
    # On long runs, a plain count of the same data is closer than the noise of either.
    shares, steps = counted([np.isin(runs, x) for x in SETS.values()])
    assert given.basins.populations.estimate == pytest.approx(shares, rel=0.02)
    assert given.basins.lifetimes.estimate == pytest.approx(1 / (1 - steps.diagonal()), rel=0.04)


def test_the_table_of_passage_times(given):
    table = given.basins.passage_times
    for i, j in ((0, 1), (1, 0), (2, 0), (1, 2)):
        source, target = (list(SETS)[k] for k in (i, j))
        assert_near(table.entry((i, j)), WELLS.passage_time(SETS[source], SETS[target]))
        assert given.mean_first_passage_time(source, target).high == table.high[i, j]
    assert "closed to middle" in given.summary(full=True).partition("Mean first-passage")[2]


def test_no_run_has_to_go_from_one_set_to_the_other(rng):
    case = staircase(rng, "fine")
    hidden = DESIGNS["4,000 x 0.001, all over"](case, rng)
    masks = {"a": case.source[hidden], "b": case.target[hidden]}
    assert not (masks["a"].any(axis=1) & masks["b"].any(axis=1)).any()
    basins = estimate_kinetics(case.states(hidden, rng), basins=masks).basins
    rates = exact_milestones(case.system, [case.source, case.target])[1]
    assert basins.rates.low[0, 1] ** 2 < rates[0, 1] * basins.rates.estimate[0, 1]
    assert rates[0, 1] * basins.rates.estimate[0, 1] < basins.rates.high[0, 1] ** 2
    assert basins.rates.high[0, 1] < 20 * basins.rates.low[0, 1]


def test_recrossings_do_not_count_where_the_sets_touch(rng):
    basin = np.cumsum(rng.random(200_000) < 0.002) % 2
    noisy = estimate_kinetics(basin ^ (rng.random(len(basin)) < 0.02), basins="given")
    assert_near(noisy.basins.lifetimes, 500)  # a plain count gives 24
    assert "recrossings_left_out" in codes(noisy)
    assert "recrossings_left_out" not in codes(estimate_kinetics(basin, basins="given"))


def test_a_gap_between_the_sets_says_what_a_passage_is(rng):
    """Frames so far apart that most passages look direct still give the plain count."""
    runs = line([0.46, 0.04, 0.005, 0.04, 0.46], [0.002, 0.002, 0.002, 0.002], range(5)).every(4)
    runs = runs.runs(rng, 200_000)
    result = estimate_kinetics(runs, basins={"a": [0, 1], "b": [3, 4]})
    steps = counted([np.isin(runs, x) for x in ([0, 1], [3, 4])])[1]
    assert result.basins.rates.estimate[0, 1] == pytest.approx(steps[0, 1], rel=0.03)


def test_a_gap_that_is_too_narrow_gets_a_warning(given, rng):
    """Each set has a brief state at the barrier, from which most crossings return."""
    gateway = line([0.48, 0.015, 0.01, 0.015, 0.48], [1e-3, 4e-3, 4e-3, 1e-3], range(5))
    result = estimate_kinetics(gateway.runs(rng, 300_000), basins={"a": [0, 1], "b": [3, 4]})
    assert_near(result.basins.rates.entry((0, 1)), gateway.rate([0, 1], [3, 4]))
    assert "recrossings_counted" in codes(result) - codes(given)


@pytest.mark.parametrize("third", [[], [2]])
def test_a_single_passage_in_the_first_step_of_a_run_has_a_wide_interval(rng, third):
    """That step has no equilibrium weight, so no posterior sample varies with it."""
    runs = [*rng.choice([0, 1, *third], (100, 20)), np.r_[0, [5] * 19]]
    sets = {"a": [0, 1], "b": [5]} | ({"c": third} if third else {})
    rate = estimate_kinetics(runs, basins=sets).basins.rates.entry((0, 1))
    assert rate.high > 20 * rate.low and rate.high > 1 / 2000


def test_a_set_that_is_left_but_leads_to_a_sink_is_not_called_never_left(runs):
    last = np.flatnonzero(runs[0] == 0)[-1]
    stuck = [np.r_[runs[0][: last + 1], [9] * 5_000], *runs[1:]]
    result = estimate_kinetics(stuck, basins=SETS)
    assert "sink_within_a_basin" in codes(result) and "one_way_basins" not in codes(result)
    assert np.isinf(result.basins.lifetimes.high).tolist() == [False, True, False]


def test_a_set_that_runs_only_start_in_gets_a_bound(rng):
    """It is a part of a state, and none of its frames has an equilibrium weight."""
    runs = rng.integers(3, size=(50, 100))
    is_start = np.tile(np.arange(100) == 0, (50, 1))
    basins = estimate_kinetics(runs, basins={"start": is_start, "end": ~is_start}).basins
    assert 1e-6 < basins.populations.estimate[0] < 0.01 and basins.populations.low[0] == 0
    assert basins.lifetimes.estimate[0] < 10  # it is left at once


def test_sets_that_mix_quickly_keep_their_rates(rng):
    """Long after they have mixed, noise alone can look like a slow process."""
    for _ in range(5):
        result = estimate_kinetics(np.cumsum(rng.random(20_000) < 0.1) % 2, basins="given")
        assert result.basins.timescales[0] == pytest.approx(-1 / np.log(0.8), rel=4 / 2000**0.5)


def test_a_sink_in_one_set_does_not_hide_that_another_is_never_entered(runs):
    last = np.flatnonzero(runs[0] == 0)[-1]
    stuck = [np.r_[runs[0][: last + 1], [9] * 5_000], np.r_[[8] * 5_000, runs[1]], *runs[2:]]
    result = estimate_kinetics(stuck, basins=SETS | {"start": [8]})
    assert "sink_within_a_basin" in codes(result)
    assert "No run enters basin start," in " ".join(result.warnings)


def test_every_timescale_on_the_screen_has_one_unit(rng):
    runs = line([0.5, 0.25, 0.25], [0.0002, 0.012], range(3)).runs(rng, 100_000)
    screen = str(estimate_kinetics(runs, dt="2ps"))
    assert re.search(r"its slowest timescale is \d,\d{3} ps", screen)
    assert re.search(r"Timescale 1: +\d,\d{3} ps", screen)


def test_more_basins_than_the_search_finds(rng):
    runs = np.cumsum((rng.random(60_000) < 0.02) * rng.integers(1, 15, 60_000)) % 15
    result = estimate_kinetics(runs, basins="given")
    assert result.basins.names == list(map(str, range(15)))
    assert_near(result.basins.lifetimes, 50)
    assert "more_basins_possible" in codes(estimate_kinetics(runs))
    with pytest.raises(InputError, match="at most 12 basins can be found"):
        estimate_kinetics(runs, 15)


def test_labels_and_masks_give_the_same(given, runs):
    masks = {name: [np.isin(run, own) for run in runs] for name, own in SETS.items()}
    assert estimate_kinetics(runs, basins=masks).to_dict()["basins"] == given.to_dict()["basins"]


def test_automatic_basins_can_be_named_and_joined(runs):
    automatic = estimate_kinetics(runs).basins.populations.estimate
    named = estimate_kinetics(runs, 3, basins={"rest": "basin:1,2", "main": "basin:0"}).basins
    assert named.populations.estimate == pytest.approx([1 - automatic[0], automatic[0]], abs=0.02)


@pytest.mark.parametrize("spelling", ["open", "basin:open", "basin open", "basin:1", ["open"]])
def test_every_method_takes_the_same_spellings(given, spelling):
    whole = given.between("basin:1", "basin:0")
    assert given.population(spelling).high == given.basins.populations.high[1]
    assert given.rate(spelling, "closed").high == whole.forward_rate.high
    assert given.mean_first_passage_time(spelling, "closed").high == whole.forward_time.high
    assert given.free_energy_difference(spelling, "closed").high == whole.free_energy.high
    assert given.committor(spelling, "closed").estimate == pytest.approx(whole.committor.estimate)
    assert whole.source_name == "basin open" and whole.pathways[0].steps[1] == "basin middle"


def test_automatic_basins_have_those_spellings_too(runs):
    result = estimate_kinetics(runs)
    shares = result.basins.populations.estimate
    assert result.population("basin:0,2").estimate == pytest.approx(shares[0] + shares[2])
    assert result.population(["basin:0", "basin 1", "basin:2"]).estimate == 1
    assert result.rate("basin:0", 6).estimate == result.between("basin:0", 6).forward_rate.estimate


def test_basins_that_no_run_links(rng):
    runs = [rng.integers(2, size=900), 2 + rng.integers(2, size=500)]
    result = estimate_kinetics(runs, basins={"far": [3], "near": [0]})
    assert "unlinked_basins" in codes(result) and result.validation.verdict == "undecided"
    assert (result.basins.populations.low == 0).all() and (
        result.basins.populations.high == 1
    ).all()
    assert np.isnan(result.basins.rates.estimate[0, 1]) and "nan" not in result.summary(full=True)
    with pytest.raises(InputError, match="no run links"):
        result.basins.to_deeptime()


def test_saved_and_cloned(given, runs, tmp_path):
    given.save(tmp_path / "result.npz")
    for again in (load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(given))):
        assert again.to_dict() == given.to_dict() and again.validation == given.validation
        assert again.rate("open", "closed").high == given.rate("open", "closed").high
    assert clone(LongLagKinetics(basins=SETS)).basins == SETS


def test_two_systems_on_the_same_given_basins(runs):
    found = compare_kinetics(runs, runs, basins=SETS, source="open", target="closed").comparison
    assert found.population_differences.estimate == pytest.approx(0)
    assert found.transition_changes["forward_rate"].estimate == pytest.approx(1)
    result = compare_kinetics(runs, [np.minimum(run, 4) for run in runs], basins=SETS)
    assert "No run of the second system passes into basin closed" in " ".join(result.warnings)
    assert result.comparison.second_populations.labels[0] == "basin closed"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"basins": {"a": [0, 1], "b": [1, 2]}}, "basins a and b overlap in .* of state 1"),
        ({"basins": {"a": [0]}}, "from 2 to 24 basins"),
        ({"basins": {"a": [0], "b": [9]}}, "9 is not among the states"),
        ({"basins": {"a": [0], "b": []}}, "basin b is empty"),
        ({"basins": {1: [0], "1": [2]}}, "a name of its own"),
        ({"basins": 3}, "a number of basins is n_basins"),
        ({"basins": "given", "n_basins": 2}, "not both"),
    ],
)
def test_bad_basins_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        estimate_kinetics([0, 1, 2, 1, 0, 1, 2, 2, 1, 0], **settings)


def test_an_unknown_basin_is_answered_with_the_names(given):
    with pytest.raises(InputError, match="called closed, open, middle"):
        given.population("basin:shut")
