"""The model behind kinetics, against exact values and against other routes to the same numbers."""

from itertools import product

import numpy as np
import pytest
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import MaximumLikelihoodMSM
from rare_cases import staircase
from systems import basins, line, second_order, well

from msm_memory import BayesianMemoryMSM
from msm_memory.analysis.kinetics.cuts import narrowest_cut
from msm_memory.analysis.kinetics.posterior.hitting import ModelPassages
from msm_memory.analysis.kinetics.posterior.model import LagModel
from msm_memory.analysis.kinetics.posterior.one_way import sinks
from msm_memory.analysis.kinetics.posterior.samples import Posterior
from msm_memory.analysis.kinetics.two_time import TwoTimeData
from msm_memory.analysis.kinetics.windows import count_words
from msm_memory.counting.encoding import encode


def model_of(runs, lagtime, order):
    return LagModel(TwoTimeData(encode(runs)), lagtime, order)


def stairs(rng):
    """Short runs all over a process that is 1,000 times as long."""
    system = staircase(rng, "coarse").system
    return system.runs(rng, 40, 4000, np.arange(len(system.matrix)))


@pytest.mark.uncompiled
@pytest.mark.parametrize("order", [1, 2])
def test_words_are_counted_as_by_a_plain_loop(rng, order):
    runs, expected = [rng.integers(3, size=n) for n in (40, 4, 25)], np.zeros((3,) * (order + 1))
    for run in runs:
        for t in range(len(run) - 3 * order):
            expected[tuple(run[t : t + 3 * order + 1 : 3])] += 1 / 3
    encoded = encode(runs)
    found = count_words(encoded, (encoded.digits - 1).astype(np.int16), 3, order)
    assert found == pytest.approx(expected)


def test_the_narrowest_cut_is_the_least_of_all_cuts(rng):
    counts = rng.exponential(5, (7, 7)) * (rng.random((7, 7)) < 0.6)
    sides = [np.array([True, *side, False]) for side in product([True, False], repeat=5)]
    found, before = narrowest_cut(counts, np.arange(7) == 0, np.arange(7) == 6)
    assert found == pytest.approx(min(counts[x][:, ~x].sum() for x in sides), rel=1e-6)
    assert found == pytest.approx(counts[before][:, ~before].sum())


def test_first_order_is_the_reversible_msm_of_deeptime(rng):
    runs = basins(6, 2, 0.05).runs(rng, 30, 2000, [0, 5])
    counts = TransitionCountEstimator(1, "sliding").fit_fetch(runs)
    peer, model = MaximumLikelihoodMSM().fit_fetch(counts), model_of(runs, 1, 1)
    # The prior adds a tenth of a count to links that have a hundred or more.
    assert model.timescales[0] == pytest.approx(peer.timescales(1)[0], rel=2e-3)
    found = Posterior(model, [], 0).populations[0]
    assert found == pytest.approx(peer.stationary_distribution, rel=2e-3)


def test_the_samples_follow_the_exact_posterior_of_second_order(rng):
    run = second_order(line([0.4, 0.2, 0.4], [0.004, 0.004], [0, 1, 2]), 0.01).runs(rng, 20_000)
    exact = BayesianMemoryMSM(1, 2, n_samples=2000, random_state=0).fit_fetch(run)
    assert exact.sampling.route == "exact"
    theirs = np.log(exact.timescale_samples[:, 0])
    model = model_of(run, 1, 2)
    ours = np.log(Posterior(model, [], 400).timescales[1:, 0])
    # Four Monte Carlo errors of a mean and of a standard deviation, from 400 and 2,000 samples.
    noise = 4 * np.sqrt(1 / 400 + 1 / 2000)
    assert ours.mean() == pytest.approx(theirs.mean(), abs=noise * theirs.std())
    assert ours.std() == pytest.approx(theirs.std(), rel=noise / np.sqrt(2))
    assert model.log_error(0) == pytest.approx(theirs.std(), rel=noise / np.sqrt(2))


def test_a_process_of_many_steps_is_followed_into_each_sample(rng):
    model = model_of(stairs(rng), 8, 2)
    posterior = Posterior(model, [], 20)
    values = [np.linalg.eigvals(model.transition_matrix(flow)[0]).real for flow in posterior.flows]
    # The eigenvector of the likeliest chain, held fixed, would be off by up to 3%.
    assert posterior.timescales[:, 0] == pytest.approx(
        -8 / np.log(np.sort(values)[:, -2]), rel=1e-3
    )


@pytest.mark.parametrize(("lagtime", "order"), [(1, 1), (1, 2), (8, 2), (40, 2)])
def test_hits_are_taken_frame_by_frame_at_any_lag(rng, lagtime, order):
    """Visits to the two end states last a few frames, so a longer lag would miss most of them."""
    system = well(12)
    runs = np.array(system.runs(rng, 100_000, 4))
    posterior = Posterior(model_of(list(runs), lagtime, order), [], 40)
    found = ModelPassages(posterior, runs.ravel() <= 1, runs.ravel() >= 10)
    for values, truth in [
        (found.time(), system.passage_time([0, 1], [10, 11])),
        (found.rate(), system.rate([0, 1], [10, 11])),
        (found.committors()[:, 6], system.committor([0, 1], [10, 11])[6]),
    ]:
        assert values[1:].std() < 0.1 * truth
        assert values[0] == pytest.approx(truth, abs=4 * values[1:].std())


def test_misassigned_frames_are_no_way_back(rng):
    """One passage from 0 to 1, with every hundredth frame in the wrong state."""
    run = np.repeat([0, 1], 5000) ^ (rng.random(10_000) < 0.01)
    encoded = encode(run)
    words = count_words(encoded, (encoded.digits - 1).astype(np.int16), 400, 2)
    assert [sink.tolist() for sink in sinks(words)] == [[False, True]]
    there_and_back = encode(np.r_[run, run[::-1]])
    cells = (there_and_back.digits - 1).astype(np.int16)
    assert sinks(count_words(there_and_back, cells, 400, 2)) == []
