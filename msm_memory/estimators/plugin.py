"""What it takes to be an estimator to both scikit-learn and deeptime."""

import inspect
from typing import Any, Generic, TypeVar

from deeptime.base import Estimator
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from msm_memory.results.deeptime_protocol import join_deeptime

join_deeptime()

Result = TypeVar("Result")


class PluginEstimator(BaseEstimator, Estimator, Generic[Result]):
    """The constructor stores settings, ``fit`` computes, and ``fetch_model`` gives the result."""

    _MUTABLE_INPUT_DATA = True  # or deeptime refuses plain lists; nothing here changes its input
    _model: Result | None

    def __sklearn_is_fitted__(self) -> bool:
        return self._model is not None

    def fetch_model(self) -> Result:
        """The result of the last ``fit``, which a later one leaves alone."""
        if self._model is None:
            raise NotFittedError(f"this {type(self).__name__} has no model yet; call fit first")
        return self._model

    def fit_fetch(self, data: Any, **kwargs: Any) -> Result:
        """``fit``, and then ``fetch_model``."""
        self.fit(data, **kwargs)
        return self.fetch_model()

    @property
    def model(self) -> Result | None:
        return self._model

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Settings that are newer than a pickle take their defaults."""
        parameters = inspect.signature(type(self)).parameters.values()
        super().__setstate__({p.name: p.default for p in parameters} | state)
