"""From one set to another: rates, pathways and binding, against exact chains."""

import pickle

import numpy as np
import pytest
from exact_schemes import assert_near, chain, rate, simulate
from scipy import sparse

from msm_memory import DataWarning, InputError, estimate_kinetics, load
from msm_memory.analysis.kinetics.pathways import _without_cycles

# From 0 to 3, three quarters of the flux pass through 1, and a quarter through 2.
DIAMOND = chain([0.4, 0.2, 0.1, 0.3], {(0, 1): 3e-3, (1, 3): 3e-3, (0, 2): 1e-3, (2, 3): 1e-3})
FRAMES = 150_000
# Four standard errors of a binomial share, over the passages both ways.
SHARE_ERROR = 4 * np.sqrt(0.75 * 0.25 / (2 * 2e-3 * FRAMES))


@pytest.fixture(scope="module")
def run():
    return simulate(DIAMOND, FRAMES, seed=1)


@pytest.fixture(scope="module")
def diamond(run):
    return estimate_kinetics(run, 4, dt="1ns", temperature=300)


def sets_of(result, kind):
    return [f"basin:{result.basins.assignments[s]}" if kind == "basin" else s for s in (0, 3)]


@pytest.mark.parametrize("kind", ["state", "basin"])
def test_rates_times_and_committor_are_the_exact_ones(diamond, kind):
    found = diamond.between(*sets_of(diamond, kind))
    assert_near(found.forward_rate, rate(DIAMOND, [0], [3]))
    assert_near(found.backward_rate, rate(DIAMOND, [3], [0]))
    assert_near(found.forward_time, DIAMOND.mfpt([0], [3]))
    assert_near(found.backward_time, DIAMOND.mfpt([3], [0]))
    assert_near(found.free_energy, np.log(0.4 / 0.3))
    assert_near(found.committor, 0.5, index=[1, 2])
    assert found.binding is None


@pytest.mark.parametrize(("n_basins", "kind"), [(4, "basin"), (1, "state")])
def test_pathways_have_their_exact_shares(run, n_basins, kind):
    result = estimate_kinetics(run, n_basins)
    first, second = result.between(0, 3).pathways[:2]
    stops = result.basins.assignments if kind == "basin" else range(4)
    assert first.steps == ["state 0", f"{kind} {stops[1]}", "state 3"]
    assert second.steps == ["state 0", f"{kind} {stops[2]}", "state 3"]
    assert [first.share, second.share] == pytest.approx([0.75, 0.25], abs=SHARE_ERROR)


def test_a_barrier_inside_a_state_does_not_mislead_the_pathways():
    """State 2 hides the slow link of its route, and is entered far more often than state 1."""
    flows = {(0, 1): 3e-3, (1, 3): 3e-3, (0, 2): 3e-2, (2, 4): 3e-2 / 58, (4, 3): 3e-2}
    hidden = simulate(chain([0.3, 0.2, 0.1, 0.3, 0.1], flows), FRAMES, seed=2)
    first = estimate_kinetics(np.where(hidden == 4, 2, hidden), 1).between(0, 3).pathways[0]
    assert first.steps[1] == "state 1"
    assert first.share == pytest.approx(0.75, abs=SHARE_ERROR)


def test_flux_that_circles_is_left_out():
    flux = np.zeros((5, 5))
    flux[0, 2], flux[2, 3], flux[3, 4], flux[4, 2], flux[3, 1] = 1, 6, 5, 5, 1
    left = _without_cycles(sparse.csr_matrix(flux - flux.T))
    assert dict(left.todok().items()) == {(0, 2): 1, (2, 3): 1, (3, 1): 1}


@pytest.mark.parametrize("kind", ["state", "basin"])
def test_time_in_a_second_site_is_not_time_in_the_solvent(kind):
    """The solvent is state 0, the site state 3, and states 1 and 2 are a stronger site."""
    model = chain([0.1, 0.5, 0.35, 0.05], {(0, 1): 2e-3, (1, 2): 1e-3, (0, 3): 2e-3})
    result = estimate_kinetics(simulate(model, FRAMES, seed=3), 4, dt="1ns")
    unbound, bound = sets_of(result, kind)
    with pytest.warns(DataWarning, match=r"right for a second site. If it is solvent, K_d is"):
        found = result.between(unbound, bound, concentration=0.01)
    binding = found.binding
    assert_near(binding.k_on, 2e-3 / 0.1 / 0.01)
    assert_near(binding.k_off, 2e-3 / 0.05)
    assert_near(binding.dissociation_constant, 0.01 * 0.1 / 0.05)
    for end in ("estimate", "low", "high"):
        energy = getattr(found.free_energy, end) + np.log(0.01)
        assert getattr(binding.standard_free_energy, end) == pytest.approx(energy)
        assert getattr(binding.dissociation_constant, end) == pytest.approx(np.exp(energy))
    with pytest.warns(DataWarning, match="If that is the same site, K_d is"):
        result.between(bound, unbound, concentration=0.01)
    assert f"k_on: {binding.k_on.estimate * 1e9:.2e} /M/s" in str(binding)
    assert "not converged" not in str(binding)
    assert str(result.between(bound, unbound, 0.01, bound="source").binding) == str(binding)


def test_a_passage_that_was_never_seen_has_bounds_and_no_pathway():
    with pytest.warns(DataWarning):
        result = estimate_kinetics([np.repeat([0, 1], [300 + 20 * k, 300]) for k in range(4)])
        result.transition = found = result.between(1, 0, concentration=0.01)
    assert (found.forward_rate.low, found.forward_time.high, found.pathways) == (0, np.inf, [])
    for bound in ("k_on: at most", "K_d: at least", "ΔG: at least"):
        assert bound in str(found.binding)
    assert str(result).startswith("Too few events")
    assert str(found.binding).count("; not converged") == 4
    marked = [line.split()[0] for line in str(result).splitlines() if line.endswith(" *")]
    assert {"k_on", "k_off", "K_d", "standard"} <= set(marked)


def test_sets_that_no_run_links_have_bounds_both_ways():
    with pytest.warns(DataWarning, match="never seen"):
        result = estimate_kinetics([np.zeros(400, int), np.ones(300, int)])
        result.transition = found = result.between(0, 1, concentration=0.01)
    # No event in 399 steps: the 97.5% bound of a Poisson rate.
    assert found.forward_rate.high == pytest.approx(-np.log(0.025) / 399, rel=1e-3)
    assert np.isnan(found.free_energy.estimate) and "K_d: unknown" in str(found.binding)
    assert result.summary(full=True).startswith("Too few events")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("basin:0", "basin:9"), "no basin 9"),
        (("basin:0", ["basin:0", "basin:1"]), "overlap"),
        (("basin:0", 0), "overlap"),
        ((["basin:1", 0], 3), "not both"),
        (([], 3), "empty"),
        ((0, 7), "not among the states"),
        ((0, 3, -1.0), "concentration"),
    ],
)
def test_bad_sets_are_refused(diamond, arguments, message):
    with pytest.raises(InputError, match=message):
        diamond.between(*arguments)


def test_a_label_is_never_taken_for_a_basin(run):
    names = np.array(["basin:3", "b", "c", "basin:0"])
    found = estimate_kinetics(names[run[:20_000]], 4).between("basin:3", "basin:0")
    assert np.array_equal(found.source, run[:20_000] == 0)


def test_the_transition_is_saved_with_the_result(run, tmp_path):
    result = estimate_kinetics(run[:50_000], 4, dt="2ps")
    result.transition = result.between("basin:0", "basin:1", 0.01)
    result.save(tmp_path / "saved.npz")
    for again in (load(tmp_path / "saved.npz"), pickle.loads(pickle.dumps(result))):
        assert again.to_dict() == result.to_dict()
        assert str(again.between("basin:0", "basin:1", 0.01)) == str(result.transition)
    assert str(pickle.loads(pickle.dumps(result.transition))) == str(result.transition)


def test_a_little_time_outside_the_sets_needs_no_warning():
    model = chain([0.47, 0.06, 0.47], {(0, 1): 4e-3, (1, 2): 4e-3})
    assert estimate_kinetics(simulate(model, 50_000, 0)).between(0, 2, 0.01).warnings == []
