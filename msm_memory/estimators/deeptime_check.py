"""Testing the states behind a model that deeptime has fitted."""

from dataclasses import replace
from typing import Any

import numpy as np

from msm_memory.counting.encoding import encode
from msm_memory.estimators.memory_tests import MemoryTest
from msm_memory.results.memory_test import MemoryTestResult
from msm_memory.support.errors import InputError


def check_msm(msm: Any, dtrajs: Any, assignments: Any = None, **settings: Any) -> MemoryTestResult:
    """Test the states behind a deeptime MSM, at its lag and on its active set.

    ``dtrajs`` are those that it was fitted to. With ``assignments``, a PCCA+ model or one label
    for each state of the MSM, test the lumped states. ``settings`` go to ``MemoryTest``.
    """
    msm = getattr(msm, "prior", msm)  # a Bayesian MSM's point estimate
    if not hasattr(msm, "count_model"):
        raise InputError(f"msm must be a deeptime MarkovStateModel, not {type(msm).__name__}")
    active = np.arange(msm.n_states) if msm.count_model is None else msm.count_model.state_symbols
    runs = encode(dtrajs)
    inside = runs.on(np.sort(active).astype(np.int64))
    if (outside := np.count_nonzero(inside.digits == 0)) == len(inside.digits):
        raise InputError(
            "the trajectories visit none of the MSM's states; pass those it was fitted to"
        )
    if outside:
        note = f"{outside:,} frames are outside the MSM's active set, and were not used."
        inside = replace(inside, notes=(*inside.notes, note))
    if assignments is not None:
        labels = np.asarray(getattr(assignments, "assignments", assignments))
        if labels.shape != active.shape:
            raise InputError(
                f"assignments must have one label for each of the MSM's {len(active)} states"
            )
        lumps, index = np.unique(labels[np.argsort(active)], return_inverse=True)
        digits = np.r_[0, index + 1].astype(np.int32)[inside.digits]
        inside = replace(inside, states=lumps, digits=digits)
    settings.setdefault("lagtime", int(msm.lagtime))
    return MemoryTest(**settings).fit_fetch(inside)
