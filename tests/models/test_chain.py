import numpy as np
import pytest
from reference import standard_scores, stationary_weights

from msm_memory import ReversibleChain


def test_chain_from_weights_has_them_as_its_law(rng):
    w = stationary_weights(rng, 3, 2, 0.3)
    chain = ReversibleChain.from_weights(w)
    found = [chain.probability(word) for word in np.ndindex(w.shape)]
    assert found == pytest.approx((w / w.sum()).ravel(), rel=1e-10)
    paths = [chain.simulate(500, random_state=seed) for seed in range(200)]
    shares = [np.bincount(9 * x[:-2] + 3 * x[1:-1] + x[2:], minlength=27) / 498 for x in paths]
    assert np.abs(standard_scores(shares, found)).max() < 4.5


def test_chain_from_circuits():
    chain = ReversibleChain.from_circuits(
        [(0, 1, 2), (0, 1), (1,), (0, 1, 1)], [3, 1, 2, 1], order=2
    )
    # After 0 1, the circuits go on to 2 with weight 3, to 0 with 1 + 1, and to 1 with 1 + 1.
    after = [chain.probability([0, 1, a]) / chain.probability([0, 1]) for a in range(3)]
    assert after == pytest.approx([2 / 7, 2 / 7, 3 / 7])
    assert chain.probability([2, 2]) == 0
