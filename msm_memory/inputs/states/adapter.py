"""Other libraries' steps on lists of runs."""

import copy
from typing import Any, Self

import numpy as np
from deeptime.base import Estimator
from scipy import sparse
from sklearn.base import BaseEstimator, ClusterMixin, TransformerMixin, clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from msm_memory.counting.runs import Runs, as_states
from msm_memory.inputs.states.feature_checks import (
    check_names,
    feature_runs,
    record_names,
    table_doubts,
)
from msm_memory.support.constants import STATES_MADE
from msm_memory.support.errors import InputError, warn
from msm_memory.support.exports import public


# scikit-learn's wrapping of outputs in a data frame would take a list of runs for a table.
@public
class PerTrajectory(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Lets a deeptime or scikit-learn step work on a list of runs inside a ``Pipeline``.

    Parameters
    ----------
    step : estimator
        Fitted to the list of runs if it has a ``lagtime``, and otherwise to all frames together.
        A clustering or a mixture gives states, and any other step gives features. A fresh copy is
        fitted, without the ``initial_centers`` that deeptime's k-means keeps once it is fitted.

    Attributes
    ----------
    fitted_ : estimator or model
        The fitted copy, or for deeptime its model.
    n_features_in_ : int
        The number of features in the fit.
    feature_names_in_ : ndarray of str
        Their names, if they had any.

    Examples
    --------
    >>> from deeptime.decomposition import TICA
    >>> import numpy as np
    >>> runs = [np.random.default_rng(0).random((frames, 3)) for frames in (50, 80)]
    >>> [run.shape for run in PerTrajectory(TICA(lagtime=2, dim=1)).fit_transform(runs)]
    [(50, 1), (80, 1)]
    """

    def __init__(self, step: Any) -> None:
        self.step = step

    def fit(self, data: Any, y: None = None) -> Self:
        """Fit a copy of the step.

        Parameters
        ----------
        data : ndarray of shape (frames, features), or list of them
            One run of features, or several.
        y : None, default None
            Not used; for scikit-learn.

        Returns
        -------
        PerTrajectory
            Itself.
        """
        runs = feature_runs(data)
        notes, step = table_doubts(data, runs), _unfitted(self.step)
        _check_step(step)
        if hasattr(step, "lagtime"):
            usable = [run for run in runs if len(run) > (step.lagtime or 0)]
            if not usable:
                raise InputError(f"no run is longer than the step's lagtime, {step.lagtime:,}")
            if short := len(runs) - len(usable):
                notes.append(f"{short:,} runs are too short to fit {type(step).__name__} to.")
            step.fit(usable)
        else:
            step.fit(np.concatenate(runs))
        fitted = step.fetch_model() if hasattr(step, "fetch_model") else step
        if not hasattr(fitted, "transform") and not hasattr(fitted, "predict"):
            raise InputError(
                f"{type(step).__name__} has neither transform nor predict, so it cannot be "
                "applied to a run"
            )
        record_names(self, data, runs[0].shape[1])
        self.fitted_, self.n_features_in_ = fitted, runs[0].shape[1]
        self.warnings_ = notes
        warn(notes)
        return self

    def transform(self, data: Any) -> list[np.ndarray]:
        """Apply the fitted step to each run.

        Parameters
        ----------
        data : ndarray of shape (frames, features), or list of them
            One run of features, or several.

        Returns
        -------
        list of ndarray
            One array for each run. ``Runs`` give ``Runs``, with their time step and history.
        """
        check_is_fitted(self, "fitted_")
        runs = feature_runs(data, getattr(self, "n_features_in_", None))
        check_names(self, data)
        # scikit-learn refuses a run of no frames, so that takes its shape from another's.
        outputs = {k: self._apply(run) for k, run in enumerate(runs) if len(run)}
        empty = next(iter(outputs.values()))[:0]
        results = [outputs.get(k, empty) for k in range(len(runs))]
        return self._with_history(data, runs, results) if isinstance(data, Runs) else results

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The step's names for its outputs, or else its own name with a number for each.

        Parameters
        ----------
        input_features : list of str or None, default None
            The names of the inputs. None takes those of the fit.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self, "fitted_")
        if not self._predicts() and hasattr(self.fitted_, "get_feature_names_out"):
            known = getattr(self, "feature_names_in_", None)
            return self.fitted_.get_feature_names_out(
                known if input_features is None else input_features
            )
        example = self._apply(np.zeros((1, self.n_features_in_)))
        names = ["state"] if example.ndim == 1 else self._numbered(example.shape[1])
        return np.array(names, dtype=object)

    def __sklearn_clone__(self) -> Self:
        """scikit-learn cannot clone every deeptime estimator, and would keep k-means' centres."""
        return type(self)(_unfitted(self.step))

    def _predicts(self) -> bool:
        """scikit-learn's clusterings have a ``transform`` too, which gives distances."""
        last = self.fitted_
        while isinstance(last, Pipeline):
            last = last[-1]
        clusters = isinstance(last, ClusterMixin) or hasattr(last, "labels_")
        return hasattr(last, "predict") and (clusters or not hasattr(last, "transform"))

    def _apply(self, run: np.ndarray) -> np.ndarray:
        result = self.fitted_.predict(run) if self._predicts() else self.fitted_.transform(run)
        return np.asarray(result.toarray() if sparse.issparse(result) else result)

    def _numbered(self, width: int) -> list[str]:
        return [f"{type(self.step).__name__.lower()}{k}" for k in range(width)]

    def _with_history(self, data: Runs, runs: list[np.ndarray], results: list[np.ndarray]) -> Runs:
        name = type(self.step).__name__
        tables = [result.reshape(len(result), -1) for result in results if len(result)]
        width = tables[0].shape[1] if tables else 0
        are_states = width == 1 and all(_are_labels(table) for table in tables)
        how = f"{'States' if are_states else 'Features'}: by {name}."
        code = STATES_MADE if are_states else f"features_by_{name}"
        made = as_states(data, results, how, getattr(self, "warnings_", []), code)
        same_frames = [len(run) for run in runs] == [len(result) for result in results]
        if not same_frames and made.dt is not None:
            made.dt = None
            made.warnings.append(
                f"{name} changed the number of frames, so the time step is unknown; give dt."
            )
        if not are_states:
            made.kind, made.names = "features", self._numbered(width)
            made.angles = np.zeros(width, dtype=bool)
            if same_frames:
                _name_unchanged_columns(made, tables[0], data, next(r for r in runs if len(r)))
        return made


def _are_labels(values: np.ndarray) -> bool:
    return values.dtype.kind != "f" or bool((values == np.round(values)).all())


def _name_unchanged_columns(made: Runs, after: np.ndarray, data: Runs, before: np.ndarray) -> None:
    """A feature that a step passes through keeps its name, and is still an angle if it was one."""
    if not len(data.names) == len(data.angles) == before.shape[1]:
        return
    # The first frames find the candidates, so that wide tables are not compared in full.
    for column, values in enumerate(after.T):
        for source in np.flatnonzero(before[0] == values[0]):
            if np.array_equal(before[:, source], values):
                made.names[column], made.angles[column] = data.names[source], data.angles[source]
                break


def _check_step(step: Any) -> None:
    if isinstance(step, type) or not hasattr(step, "fit"):
        raise InputError(f"step must be an estimator, such as TICA(lagtime=5), not {step!r}")
    inner = step.get_params().values() if isinstance(step, BaseEstimator) else ()
    if not hasattr(step, "lagtime") and any(hasattr(part, "lagtime") for part in inner):
        raise InputError(
            "a step with a lagtime would see the runs joined end to end; give it a PerTrajectory "
            "of its own"
        )


def _unfitted(step: Any) -> Any:
    """A step with the same settings, and nothing that it has learnt."""
    if isinstance(step, BaseEstimator):
        return clone(step)
    if not isinstance(step, Estimator):
        return copy.deepcopy(step)
    settings = copy.deepcopy(step.get_params())
    if step.has_model and "initial_centers" in settings:
        settings["initial_centers"] = None
    # deeptime reports None for an argument that is kept under another name.
    if all(hasattr(step, name) for name in settings):
        return type(step)(**settings)
    return copy.deepcopy(step)
