"""The number of automatic basins beside traps and noise, and what is said of it."""

import numpy as np
import pytest
from systems import line

from msm_memory import estimate_kinetics

# Timescales of about 300 and 100 frames. The two states of each well mix within 2 frames.
WELLS = line([0.2, 0.2, 0.15, 0.15, 0.15, 0.15], [0.05, 0.001, 0.04, 0.0008, 0.04], range(6))


def notes(result):
    return {note.code: str(note) for note in result.notes}


@pytest.fixture(scope="module")
def run():
    return WELLS.runs(np.random.default_rng(0), 200_000)[0]


def with_trap(run, stay, visits=2):
    doors = np.flatnonzero(run == 0)[:: np.count_nonzero(run == 0) // visits][:visits]
    return np.insert(run, np.repeat(doors, stay + 1), np.tile([0, *[6] * stay], visits))


@pytest.mark.parametrize("stay", [25, 120, 4000])
def test_a_trap_is_named_and_leaves_the_main_basins_alone(run, stay):
    plain, trapped = estimate_kinetics(run).basins, estimate_kinetics(with_trap(run, stay))
    basins, told = trapped.basins, notes(trapped)
    assert basins.assignments[:6].tolist() == plain.assignments.tolist()
    assert len(basins.names) - len(basins.traps) == 3
    assert "state 6" in told.get("trap_basin", told.get("trap_within_a_basin"))
    assert (basins.assignments[6] == 3) == (stay > 25)
    # The frames are the same, so the rates differ by much less than their noise of 7%.
    assert basins.rates.estimate[1, 2] == pytest.approx(plain.rates.estimate[1, 2], rel=0.07)


def test_a_tiny_fast_basin_is_only_offered(rng):
    """Whether it is resolved depends on the stride, so it must not decide the number."""
    (run,) = line([0.5, 0.497, 0.003], [0.001, 0.0002], range(3)).runs(rng, 300_000)
    found = [estimate_kinetics(run[::stride]).basins for stride in (1, 2, 10)]
    assert [len(basins.names) for basins in found] == [2, 2, 2]
    assert found[0].other_counts == [3]


def test_a_gap_within_its_noise_is_called_uncertain(run, rng):
    assert "uncertain_basin_count" not in notes(estimate_kinetics(run))
    # Diffusion along a flat line has a gap of 4, which eight timescales know to about 40%.
    (walk,) = line([0.05] * 20, [0.02] * 19, range(20)).runs(rng, 800)
    result = estimate_kinetics(walk)
    assert {"uncertain_basin_count", "no_gap", "one_basin"} & {*notes(result)}
    assert "the data also allow" in str(result)


def test_a_population_unlike_that_of_the_listed_states_is_explained(rng):
    basin = np.cumsum(rng.random(100_000) < 0.005) % 2
    states = np.where(rng.random(len(basin)) < np.where(basin, 0.4, 0.2), 2, basin)
    assert (
        "count in part with each basin"
        in notes(estimate_kinetics(states))["basin_unlike_its_states"]
    )
    assert "basin_unlike_its_states" not in notes(estimate_kinetics(basin))
