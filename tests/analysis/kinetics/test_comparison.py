"""Two systems on common basins, against an exact pair."""

import pickle

import numpy as np
import pytest
from exact_schemes import assert_near, chain, rate, simulate

from msm_memory import DataWarning, InputError, Runs, compare_kinetics, load
from msm_memory.inputs.states.shared_features import shared_features

OWN, OTHER = np.array([0.5, 0.3, 0.2]), np.array([0.2, 0.3, 0.5])
WILD = chain(OWN, {(0, 1): 2e-3, (1, 2): 1e-3})
MUTANT = chain(OTHER, {(0, 1): 1e-3, (1, 2): 3e-3})


@pytest.fixture(scope="module")
def runs():
    return simulate(WILD, 100_000, 1, copies=2), simulate(MUTANT, 100_000, 2, copies=2)


@pytest.fixture(scope="module")
def result(runs):
    sets = {"source": "basin:0", "target": "basin:2", "concentration": (0.01, 0.02)}
    return compare_kinetics(*runs, 3, **sets, temperature=300)


def test_differences_and_ratios_are_the_exact_ones(result):
    """The mutant's own basins are numbered the other way round."""
    found = result.comparison
    assert result.basins.assignments.tolist() == [0, 0, 1, 1, 2, 2]
    assert_near(found.second_populations, OTHER)
    assert_near(found.population_differences, OTHER - OWN)
    assert_near(found.free_energy_differences, np.log(OTHER[0] / OTHER * OWN / OWN[0]))
    for i, j in [(0, 1), (1, 0), (1, 2), (2, 0)]:
        assert_near(found.rate_ratios, rate(MUTANT, [i], [j]) / rate(WILD, [i], [j]), (i, j))
    assert found.rate_ratios.high[0, 1] < 2 * found.rate_ratios.low[0, 1]
    assert not {"unmatched_basin", "unvisited_basin"} & {note.code for note in found.notes}


def test_binding_is_compared_at_each_concentration(result):
    changes = result.comparison.transition_changes
    forward = rate(MUTANT, [0], [2]) / rate(WILD, [0], [2])
    assert_near(changes["forward_rate"], forward)
    assert_near(changes["k_on"], forward / 2)
    assert_near(changes["free_energy"], np.log(0.2 / 0.5 * 0.2 / 0.5))


def test_a_comparison_prints_and_is_saved(result, tmp_path):
    assert len(str(result).splitlines()) <= 35
    result.save(tmp_path / "saved.npz")
    for again in (load(tmp_path / "saved.npz"), pickle.loads(pickle.dumps(result))):
        assert again.summary(full=True) == result.summary(full=True)
        assert again.to_dict() == result.to_dict()
        assert again._csv_tables() == result._csv_tables()


def test_rates_are_compared_per_time(runs):
    first, second = Runs([runs[0]]), Runs([runs[0][::2]])
    first.dt, second.dt = 1.0, 2.0
    assert_near(compare_kinetics(first, second, 3).comparison.rate_ratios, 1.0, (0, 1))
    with pytest.raises(InputError, match="one system only"):
        compare_kinetics(first, runs[1])


def test_a_basin_that_the_second_system_never_visits_is_unknown(runs):
    with pytest.warns(DataWarning):
        result = compare_kinetics(runs[0], runs[1][runs[1] < 4], 3, source=0, target=[4, 5])
    found = result.comparison
    assert (found.second_populations.low[2], found.second_populations.high[2]) == (0, 1)
    assert np.isnan(found.rate_ratios.estimate[0, 2]) and found.second_transition is None
    assert not found.population_differences.converged.any()
    assert {"unvisited_basin", "no_second_passage"} <= {note.code for note in found.notes}
    assert "unknown" in result.summary(full=True)


def test_systems_without_a_common_state_are_refused(runs):
    with pytest.raises(InputError, match="share no state"):
        compare_kinetics(runs[0][:20_000], runs[1][:20_000] + 10)


def features(*names):
    runs = Runs([np.arange(len(names), dtype=float)[None, :]])
    runs.kind, runs.names, runs.angles = "features", list(names), np.zeros(len(names), bool)
    return runs


def test_columns_are_shared_by_their_exact_names():
    first, second = shared_features(features("a", "CV1", "b"), features("b", "RG1", "c", "a"))
    assert first.names == second.names == ["a", "b"]
    assert (first[0].tolist(), second[0].tolist()) == ([[0, 2]], [[3, 0]])
    with pytest.raises(InputError, match="share no feature"):
        shared_features(features("a"), features("b"))


ROW = chain([0.37, 0.185, 0.445], {(0, 1): 1.5e-3, (1, 2): 2.2e-3})


@pytest.mark.parametrize("n_basins", [1, 2, 3])
def test_a_system_does_not_differ_from_its_copy(n_basins):
    run = simulate(ROW, 100_000, 0)
    sets = {"source": "basin:0", "target": "basin:1"} if n_basins > 1 else {}
    found = compare_kinetics(run, run.copy(), n_basins, **sets).comparison
    assert found.population_differences.estimate == pytest.approx(0, abs=1e-12)
    assert found.rate_ratios.estimate[~np.eye(n_basins, dtype=bool)] == pytest.approx(1)
    assert "finer_basins" not in [note.code for note in found.notes]


def test_systems_with_other_basins_are_both_compared_on_states():
    """The middle well goes with the last in one system, and with the first in the other."""
    other = chain([0.37, 0.185, 0.445], {(0, 1): 6e-3, (1, 2): 1.5e-3})
    result = compare_kinetics(simulate(ROW, 400_000, 1), simulate(other, 400_000, 2), 2)
    found = result.comparison
    assert found.second_populations.estimate.sum() == pytest.approx(1)
    assert_near(found.population_differences, [0, 0])
    assert_near(
        found.second_populations,
        np.bincount(result.basins.assignments, ROW.stationary_distribution),
    )
    assert "compared_by_states" in [note.code for note in found.notes]


def test_the_differences_are_those_of_the_same_states():
    """The first system's own basins share out the middle well, which sets of states cannot."""
    other = chain([0.37, 0.185, 0.445], {(0, 1): 6e-3, (1, 2): 1.5e-3})
    runs = simulate(ROW, 100_000, 1), simulate(other, 100_000, 2)
    result = compare_kinetics(*runs, 2)
    first, second = (np.mean(result.basins.assignments[run] == 0) for run in runs)
    # In one long run, an estimate is the share of frames, but for the weight of one stay in 300.
    found = result.comparison.population_differences.estimate[0]
    assert found == pytest.approx(second - first, abs=4 / 300)


def test_a_basin_of_the_second_system_alone_counts_with_no_common_one():
    first = simulate(chain([0.5, 0.5], {(0, 1): 2e-3}), 100_000, 1)
    second = simulate(chain([0.3, 0.3, 0.4], {(0, 1): 2e-3, (1, 2): 5e-4}), 100_000, 2)
    found = compare_kinetics(first, second).comparison
    assert_near(found.second_populations, [0.3, 0.3])
    assert "beyond_common_basins" in [note.code for note in found.notes]
