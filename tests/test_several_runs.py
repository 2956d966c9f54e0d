import numpy as np
import pytest
from deeptime.markov.msm import MaximumLikelihoodMSM
from reference import standard_scores
from scipy import optimize, special
from systems import basins, well

from msm_memory import BayesianMemoryMSM, ConjugatePrior, UniformPrior, log_evidence
from msm_memory.analysis.fitting import Fit
from msm_memory.core import graph as graphs
from msm_memory.core.evidence import Evidence
from msm_memory.core.maximise import Maximiser, log_transitions
from msm_memory.core.problem import Setting
from msm_memory.core.words import Memory
from msm_memory.paper import ReinforcedWalk

RUNS = [[0, 1, 2, 2, 1], [2, 2, 0, 1, 1, 0], [1, 0, 0, 2], [2, 1, 1, 1], [2, 0, 1, 2]]


@pytest.mark.parametrize(
    ("v0", "memory"),
    [
        ((0,), None),
        ((0, 1), []),
        ((0, 1), [1]),
        ((1, 1), None),
        ((0, 1), None),
        ((0, 1, 2), [(0, 1)]),
    ],
)
def test_evidence_and_posterior_equal_brute_force(v0, memory):
    order = len(v0)
    prior = ConjugatePrior(np.full((3,) * (order + 1), 3.0), v0)
    chains = ReinforcedWalk(prior, memory).sample(40_000, 1)
    dynamics, flows = chains[0]._dynamics, np.array([chain._log_flow for chain in chains])
    words = [
        dynamics.graph.alphabet.encode(run[t : t + order + 1])
        for run in RUNS
        for t in range(len(run) - order)
    ]
    likelihood = np.exp(
        dynamics.log_steps(flows, dynamics.graph.routes(np.array(words))).sum(axis=1)
    )
    model = BayesianMemoryMSM(1, order, memory, prior, n_samples=4000, random_state=0).fit_fetch(
        RUNS
    )

    weights = likelihood / likelihood.sum()
    error = np.hypot(np.sqrt(weights @ weights - 1 / len(weights)), model.evidence.error)
    assert model.evidence.route == model.sampling.route == "importance"
    assert abs(model.log_evidence - np.log(likelihood.mean())) < 4 * error < 0.1

    stationary = dynamics.stationary(flows)
    mean = weights @ stationary
    variance = weights**2 @ (stationary - mean) ** 2
    variance += 2 * model.stationary_samples.var(axis=0) / model.sampling.effective_samples
    assert np.abs((model.stationary_samples.mean(axis=0) - mean) / np.sqrt(variance)).max() < 4


@pytest.mark.parametrize("prior", [None, UniformPrior()])
@pytest.mark.parametrize(("n", "frames"), [(3, 300), (300, 6)])
def test_order_of_the_runs_does_not_matter(rng, prior, n, frames):
    runs = basins(5, 2, 0.5).runs(rng, frames, n)
    fits = [
        BayesianMemoryMSM(prior=prior, n_samples=20, random_state=0).fit_fetch(r)
        for r in (runs, runs[::-1])
    ]
    assert fits[0].log_evidence == pytest.approx(fits[1].log_evidence, abs=1e-9)
    assert fits[0].stationary_samples == pytest.approx(fits[1].stationary_samples, rel=1e-8)


def test_runs_that_chain_up_equal_one_run():
    path, settings = [0, 1, 2, 2, 0, 1, 1, 0, 2, 1, 0], {"prior": UniformPrior(), "n_states": 3}
    whole = log_evidence(path, **settings)
    assert log_evidence([path[4:], path[:6]], **settings) == pytest.approx(whole, abs=1e-12)


def test_saddle_point_against_the_exact_value_on_two_states(rng):
    """On two states, the prior makes the two rows independent Beta variables."""
    runs, w = basins(2, 2, 1.0).runs(rng, 4, 3000, [0, 0, 0, 1]), 3.0
    counts = sum(np.bincount(2 * run[:-1] + run[1:], minlength=4) for run in runs)
    exact = special.betaln(w / 2 + counts[0], w / 2 + counts[1]) - special.betaln(w / 2, w / 2)
    exact += special.betaln((w + 1) / 2 + counts[2], w / 2 + counts[3]) - special.betaln(
        (w + 1) / 2, w / 2
    )
    model = BayesianMemoryMSM(
        order=1, prior=UniformPrior(w), n_samples=2000, random_state=0
    ).fit_fetch(runs)
    assert model.evidence.route == model.sampling.route == "approximate"
    assert abs(model.log_evidence - exact) < model.evidence.error < 1
    assert len([note for note in model.warnings if "approximate" in note]) == 2
    leave = np.array([chain.transition_matrix[0, 1] for chain in model.samples])
    mean = (w / 2 + counts[1]) / (w + counts[0] + counts[1])
    spread = np.sqrt(mean * (1 - mean) / (w + counts[0] + counts[1] + 1))
    assert np.abs(standard_scores(np.c_[leave, (leave - mean) ** 2], [mean, spread**2])).max() < 4


def test_point_estimate_on_adaptive_data_is_deeptimes(rng):
    runs = well(20).adaptive_runs(rng, 30, 20, 10)
    ours = BayesianMemoryMSM(order=1, n_samples=0).fit_fetch(runs)
    theirs = MaximumLikelihoodMSM(lagtime=1, maxerr=1e-13).fit_fetch(runs)
    assert (ours.states == theirs.count_model.state_symbols).all()
    assert ours.point_estimate.transition_matrix.toarray() == pytest.approx(
        theirs.transition_matrix, abs=1e-7
    )


@pytest.mark.parametrize(("order", "words"), [(2, [(1,)]), (2, [(0,), (1,), (2,)]), (3, [(0, 1)])])
def test_maximiser_equals_a_general_optimiser(rng, order, words):
    fit = Fit(
        list(rng.choice(3, (150, order + 2), p=[0.6, 0.3, 0.1])), 1, order, UniformPrior(4.0), 3
    )
    counts = fit.data.counts
    problem = Setting(counts, fit.offsets[0].prior, Memory.closure(counts.alphabet, words)).problem
    graph, weights = problem.graph, problem.fitted_counts
    pair = np.unique(np.minimum(np.arange(graph.n_edges), graph.edge_mirror), return_inverse=True)[
        1
    ]
    once = np.arange(graph.n_vertices) < graph.vertex_mirror

    def imbalance(x):
        out = np.log(graph.outflow(np.exp(x[pair])))
        return np.r_[(out - out[graph.vertex_mirror])[once], x[0]]

    general = optimize.minimize(
        lambda x: -weights @ log_transitions(graph, x[pair]) / weights.sum(),
        np.zeros(pair.max() + 1),
        constraints={"type": "eq", "fun": imbalance},
        options={"ftol": 1e-14, "maxiter": 1000},
    )
    ours = log_transitions(graph, problem.best_chain.log_flow)
    assert ours == pytest.approx(log_transitions(graph, general.x[pair]), abs=1e-4)


@pytest.mark.parametrize(
    ("order", "words"), [(1, []), (2, [(1,), (2,)]), (2, None), (3, None), (3, [(0, 1), (3,)])]
)
@pytest.mark.parametrize("n", [4, 9])
def test_maximiser_converges_on_wild_counts(rng, n, order, words):
    fit = Fit(list(range(n)), 1, order, UniformPrior(), n)
    alphabet = fit.data.counts.alphabet
    memory = Memory(alphabet, order) if words is None else Memory.closure(alphabet, words)
    graph = graphs.Layout(memory, fit.offsets[0].prior.measure).graph()
    for _ in range(5):
        counts = 1e-3 + rng.lognormal(3, 3, graph.n_edges).round() * (
            rng.random(graph.n_edges) < 0.3
        )
        found = Maximiser(graph)(counts)
        flow = np.exp(found.log_flow - found.log_flow.max())
        assert found.converged
        assert graph.inflow(flow) == pytest.approx(graph.outflow(flow), rel=1e-4)


@pytest.mark.parametrize("order", [2, 3])
def test_pooling_unseen_edges_changes_little(rng, monkeypatch, order):
    runs = well(12).runs(rng, 30, 400, np.arange(12))

    def fit():
        part = Fit(runs, 1, order, None, None).offsets[0]
        model = BayesianMemoryMSM(order=order, n_samples=0).fit_fetch(runs)
        return Evidence(part.counts, part.prior, work=0).profile(
            Memory(part.counts.alphabet, order)
        ), model.point_estimate

    whole = fit()
    monkeypatch.setattr(graphs, "POOL_ABOVE", 0)
    pooled = fit()
    assert pooled[1]._graph.pooled
    assert pooled[0][:5] == pytest.approx(whole[0][:5], abs=0.2)
    assert pooled[1].timescales(2) == pytest.approx(whole[1].timescales(2), rel=0.01)
    assert pooled[1].transition_matrix.sum(axis=1) == pytest.approx(1)


def test_a_context_seen_only_at_the_end_of_a_run_is_not_made_to_turn_back():
    runs = [[0, 0, 1, 1, 2, 2, 3, 3, 2, 2, 1, 1] * 20 + [0, 0], [0, 0, 0, 3]]
    model = BayesianMemoryMSM(n_samples=1000, random_state=0).fit_fetch(runs)

    def turns_back(chain):
        return chain.probability([0, 3, 0]) / chain.probability([0, 3]) > 0.5

    assert model.sampling.route == "exact"
    assert np.mean([turns_back(chain) for chain in model.samples]) < 0.5
    assert not turns_back(model.point_estimate)
