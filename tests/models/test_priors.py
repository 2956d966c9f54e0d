import numpy as np
import pytest

from msm_memory import ConjugatePrior, InputError


def test_bad_priors_are_refused():
    w = np.full((2, 2, 2), 2.0)
    lopsided, leaky = w.copy(), w.copy()
    lopsided[0, 0, 1] = leaky[0, 1, 0] = 3
    for arguments, phrase in [
        ((lopsided, (0, 1)), "not reversible"),
        ((leaky, (0, 1)), "not stationary"),
        ((np.eye(2), (0,)), "not irreducible"),
        ((w, (0, 1), 2.0), "must exceed"),
        ((w, (0, 1), 1.0, (0, 1, 1)), "palindrome"),
        ((w, (0,)), "v0"),
    ]:
        with pytest.raises(InputError, match=phrase):
            ConjugatePrior(*arguments)
