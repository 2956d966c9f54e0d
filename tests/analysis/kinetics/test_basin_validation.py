"""The verdict on the rate matrix, the parts of the data, and the frames to restart from."""

import numpy as np
import pytest
import restarts
from systems import line, trap
from validation import hidden_trap, jumps

from msm_memory import InputError, estimate_kinetics
from msm_memory.analysis.kinetics.basin_schemes import scheme_of
from msm_memory.analysis.kinetics.scheme_checks import SchemeChecks
from msm_memory.analysis.kinetics.subsets import Subsets

TWO = line([0.6, 0.4], [0.003], range(2))  # it relaxes in 80 frames


def verdicts(family, timescales, n):
    for seed in range(n):
        system, _ = family(rng := np.random.default_rng(seed))
        runs = system.runs(rng, int(timescales * system.true_timescales[0]))
        yield estimate_kinetics(runs, basins="given").validation.verdict


@pytest.mark.slow
def test_markovian_basins_pass_even_with_misassigned_frames():
    """At the stated 1% or less, two alarms in twelve have a chance of under 1%."""
    found = list(verdicts(lambda rng: jumps(rng, 0.02), 300, 12))
    assert found.count("inconsistent") <= 1 and found.count("consistent") >= 8


@pytest.mark.slow
def test_a_hidden_trap_fails():
    """At the 95% that the benchmark finds, three misses in ten have a chance of 1%."""
    assert (
        list(verdicts(lambda rng: hidden_trap(rng, (3, 30)), 1000, 10)).count("inconsistent") >= 8
    )


def test_each_check_finds_a_trap_that_the_other_misses(rng):
    deep = estimate_kinetics(trap().runs(rng, 300_000))
    assert deep.validation.verdict == "inconsistent" and "Chapman" in deep.validation.reason
    rare = estimate_kinetics(line([0.5, 0.45, 0.05], [0.005, 1e-4], [0, 1, 1]).runs(rng, 600_000))
    assert rare.validation.verdict == "inconsistent" and "dwell" in rare.validation.reason
    assert "may hide a trap" in str(rare)


def test_the_checks_count_as_a_plain_loop_does(rng):
    (run,) = TWO.runs(rng, 20_000)
    result = estimate_kinetics(run, basins="given")
    checks = SchemeChecks(scheme_of(result.dynamics, result.basins).intervals.scheme)
    for time, observed in zip(checks.times, checks.observed[0], strict=True):
        assert observed[1, 1] == pytest.approx(run[time:][run[:-time] == 1].mean())
    looks = "".join(map(str, run[:: checks.spacing(1)])).split("0")
    lengths, ended = checks.stays(1)
    assert lengths[ended].tolist() == [len(stay) - 1 for stay in looks[1:-1] if len(stay) > 1]


def test_little_data_are_undecided(rng):
    few = estimate_kinetics(TWO.runs(rng, 3_000)).validation
    assert (few.verdict, few.reason) == ("undecided", "too few exits from every basin")
    short = estimate_kinetics(TWO.runs(rng, 20, 3_000)).validation
    assert (short.verdict, short.reason) == ("undecided", "runs too short for every basin")


def test_the_run_that_matters_most(rng):
    runs = TWO.runs(rng, 10_000, 6)
    assert estimate_kinetics(runs).validation.key_run is None
    at = np.flatnonzero(runs[4])[1000]
    runs[4] = np.insert(runs[4], at, [1, *[2] * 3_000])
    result = estimate_kinetics(runs)
    assert result.validation.key_run == 4
    assert np.isnan(Subsets(result.dynamics, result.basins, result.frames).without(4).values[3])
    assert "Without run 4, the runs would not pass both into and out of basin 2" in str(result)


def test_a_part_gives_what_its_own_fit_does(rng):
    runs = [*TWO.runs(rng, 20_000, 2), *line([0.1, 0.9], [2e-4], range(2)).runs(rng, 40_000)]
    result = estimate_kinetics(runs, basins="given")
    alone = estimate_kinetics(runs[:2], basins="given")
    part = Subsets(result.dynamics, result.basins, result.frames).without(2)
    assert part.values[1:] == pytest.approx(alone.basins.populations.estimate, abs=0.03)
    assert result.validation.key_run == 2 and not result.validation.same_at_half


def test_restarts_are_spread_over_all_states_linked_or_not(rng):
    runs = [
        np.repeat([0, 1, -1, 0], [900, 50, 20, 900]),
        np.zeros(0, int),
        np.repeat([7, 8], [3, 200]),
    ]
    result = estimate_kinetics(runs)
    starts = result.restart_frames(22)
    states = [runs[run][frame] for run, frame in starts]
    assert starts.shape == (22, 2) and starts.dtype.kind == "i"
    assert states == ([7, 1, 8, 0] * 6)[:22]  # the least visited first
    assert len(np.unique(starts, axis=0)) == 19  # only state 7 has too few frames
    assert (starts == result.restart_frames(22)).all()
    assert (starts != estimate_kinetics(runs, random_state=1).restart_frames(22)).any()
    with pytest.raises(InputError, match="n must be a whole number of at least 1"):
        result.restart_frames(0)


@pytest.mark.slow
def test_ten_rounds_of_restarts_piece_a_rare_event_together():
    (is_linked, estimate, low, high), _ = restarts.trial("staircase, fine", "both ends", 100, 0)
    assert is_linked and low**2 / estimate < 1 < high**2 / estimate < 1000  # four standard errors
