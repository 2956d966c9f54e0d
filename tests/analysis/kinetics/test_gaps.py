"""Unassigned frames bias the rates only if they fall on the passages."""

import numpy as np
import pytest
from exact_schemes import assert_near, chain, simulate

from msm_memory import analyze, estimate_kinetics, load
from msm_memory.inputs.timeline import carry_forward

MODEL = chain([0.8, 0.2], {(0, 1): 2e-3})  # lifetimes of 400 and 100 frames


def with_gaps(share, width=1, copies=3):
    states = simulate(MODEL, 200_000, 0, copies)
    crossings = np.flatnonzero(np.diff(states // copies))
    for frame in crossings[np.random.default_rng(0).random(len(crossings)) < share]:
        states[frame : frame + width] = -1
    return states


@pytest.mark.parametrize("basins", [None, {"a": [0, 1, 2], "b": [3, 4, 5]}])
@pytest.mark.parametrize(("share", "width"), [(0.2, 1), (0.5, 3), (0.93, 1), (1.0, 1)])
def test_lost_passages_head_the_page_and_nothing_counts_as_converged(
    share, width, basins, tmp_path
):
    estimate_kinetics(with_gaps(share, width), basins=basins).save(tmp_path / "saved.npz")
    result = load(tmp_path / "saved.npz")
    assert str(result).startswith("Unassigned frames hide passages")
    assert "--core-sets" in str(result)
    assert not result.long_lag_timescales.converged.any()
    assert result.long_lag_timescales.estimate[0] < MODEL.timescales()[0] * 1.1
    if share < 1:
        assert not result.basins.lifetimes.converged.any()
        assert not result.between(0, 3).forward_time.converged
        assert not result.rate([0, 1, 2], [3, 4, 5]).converged


def test_core_sets_give_the_true_lifetimes():
    result = estimate_kinetics(carry_forward(with_gaps(0.93)))
    assert_near(result.basins.lifetimes, [400, 100])
    assert result.basins.lifetimes.converged.all()


@pytest.mark.parametrize("share", [0.01, 0.2])
def test_gaps_at_random_are_harmless(rng, share):
    states = simulate(MODEL, 200_000, 0, 3)
    result = estimate_kinetics(np.where(rng.random(len(states)) < share, -1, states))
    assert "lost_passages" not in [note.code for note in result.notes]
    assert_near(result.basins.lifetimes, [400, 100])


def test_the_test_for_memory_counts_the_transitions_that_gaps_hide():
    found = analyze([0, 0, -1, 1, 1, -1, -1, 1, 0, 0, 1, -1, 0] * 5, n_samples=0)
    assert any("leaves out 10 transitions" in x and "--core-sets" in x for x in found.warnings)


def lost_note(states):
    return next((x for x in estimate_kinetics(states).notes if x.code == "lost_passages"), None)


def test_a_bias_within_the_tolerance_does_not_head_the_page():
    assert lost_note(with_gaps(0.04)) is None


def test_one_of_few_passages_can_fall_in_a_random_gap():
    states = np.repeat([0, 1, 0, 1, 0], 1000)
    states[::50] = np.where(np.arange(100) % 20 == 0, states[::50], -1)
    states[1000] = -1
    assert lost_note(states) is None


def test_misassigned_frames_do_not_hide_the_loss(rng):
    states = with_gaps(0.5, copies=1)
    states = np.where((rng.random(len(states)) < 0.02) & (states >= 0), 1 - states, states)
    assert lost_note(states) is not None
