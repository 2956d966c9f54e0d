import numpy as np
import pytest

from msm_memory import (
    BayesianMemoryMSM,
    InputError,
)


def fit(data, **settings):
    return BayesianMemoryMSM(**{"n_samples": 0} | settings).fit_fetch(data)


def test_likelihood_of_what_was_never_seen():
    model = fit([0, 1, 2, 1, 0, 1, 1, 2, 2, 1, 0, 0, 1], n_samples=5)
    assert (model.log_likelihood_samples([1, 0, 2]) == -np.inf).all()
    assert np.isfinite(model.log_likelihood_samples([1, 1, 1])).all()
    with pytest.raises(InputError, match="lacks state 7"):
        model.log_likelihood_samples([0, 1, 7])
