"""Other libraries' steps on lists of runs."""

import copy
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from msm_memory.states.discretizer import feature_runs
from msm_memory.support.exports import public


@public
class PerTrajectory(TransformerMixin, BaseEstimator):
    """Lets a deeptime or scikit-learn step work on a list of runs inside a ``Pipeline``.

    A step with a ``lagtime`` is fitted to the list, and any other to all frames together. A
    clustering step gives states, and any other gives features.
    """

    def __init__(self, step: Any) -> None:
        self.step = step

    def fit(self, data: Any, y: None = None) -> Self:
        runs = feature_runs(data)
        # A fresh copy, as deeptime's KMeans keeps its centres from one fit to the next.
        step = (
            clone(self.step, safe=False)
            if isinstance(self.step, BaseEstimator)
            else copy.deepcopy(self.step)
        )
        step.fit(runs if hasattr(step, "lagtime") else np.concatenate(runs))
        self.fitted_ = step.fetch_model() if hasattr(step, "fetch_model") else step
        return self

    def transform(self, data: Any) -> list[np.ndarray]:
        check_is_fitted(self, "fitted_")
        clusters = hasattr(self.fitted_, "labels_") and hasattr(self.fitted_, "predict")
        apply = self.fitted_.predict if clusters else self.fitted_.transform
        return [np.asarray(apply(run)) for run in feature_runs(data)]
