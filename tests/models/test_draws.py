import numpy as np
import pytest
from systems import ring, well

from msm_memory import BayesianMemoryMSM
from msm_memory.models import draws


def test_seeded_and_free_of_global_state(lumped):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    fits = [
        BayesianMemoryMSM(n_samples=50, random_state=s).fit_fetch(lumped) for s in (1, 1, 2, None)
    ]
    assert (fits[0].stationary_samples == fits[1].stationary_samples).all()
    assert (fits[0].stationary_samples != fits[2].stationary_samples).all()
    assert len({fit.log_evidence for fit in fits}) == 1
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


def test_draws_too_large_to_keep_are_made_again(lumped, monkeypatch):
    kept = BayesianMemoryMSM(n_samples=150, random_state=0).fit_fetch(lumped)
    monkeypatch.setattr(draws, "KEPT_FLOW_NUMBERS", 2000)
    remade = BayesianMemoryMSM(n_samples=150, random_state=0).fit_fetch(lumped)
    assert 0 < len(remade.ensemble.kept[1]) < 150
    assert remade.log_likelihood_samples(lumped) == pytest.approx(
        kept.log_likelihood_samples(lumped), rel=1e-13
    )


@pytest.mark.parametrize(("system", "warned"), [(ring(12), True), (well(12), False)])
def test_equal_timescales_are_warned_of(rng, system, warned):
    model = BayesianMemoryMSM(order=1, random_state=0).fit_fetch(system.runs(rng, 20_000))
    assert any("two slowest timescales overlap" in note for note in model.warnings) == warned
