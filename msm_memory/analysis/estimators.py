"""The estimators, which follow the conventions of both deeptime and scikit-learn."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from deeptime.base import Estimator
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from msm_memory.analysis.fitting import Draws, Fit
from msm_memory.analysis.memory_test import MemoryTestResult, run_test
from msm_memory.analysis.model import MemoryModel, join_deeptime
from msm_memory.analysis.priors import Prior, memory_words
from msm_memory.analysis.scan import run_scan
from msm_memory.analysis.scoring import held_out_log_likelihood, training_size
from msm_memory.analysis.trajectories import encode
from msm_memory.analysis.verdict import Judgement
from msm_memory.errors import InputError, warn
from msm_memory.parallel import Workers, working
from msm_memory.seeds import Seed, seed_from

join_deeptime()


class PluginEstimator(BaseEstimator, Estimator):
    """What it takes to be an estimator to both libraries."""

    _MUTABLE_INPUT_DATA = True  # or deeptime refuses plain lists; nothing here changes its input

    def __sklearn_is_fitted__(self) -> bool:
        return self._model is not None

    def fetch_model(self) -> Any:
        """The result of the last ``fit``, which a later one leaves alone."""
        if self._model is None:
            raise NotFittedError(f"this {type(self).__name__} has no model yet; call fit first")
        return self._model

    @property
    def model(self) -> Any:
        return self._model


class BayesianMemoryMSM(PluginEstimator):
    """Evidence and posterior of one reversible Markov model with memory.

    Parameters
    ----------
    lagtime : frames in one step.
    order : the longest past that may matter. The evidence conditions on this many first frames.
    memory : None for the full order, ``[]`` for first order, or the states and words (tuples of
        states) after which the state before them matters too. Reversals and sub-words are added.
    prior : None for the centred prior, or a ``UniformPrior`` or ``ConjugatePrior``. The centred
        prior keeps the strongly connected set with most data; the others keep every state.
    n_states : declares the states 0..n_states-1, for a uniform prior.
    n_samples : posterior draws; 0 for none.
    n_timescales : implied timescales to compute from each draw.
    random_state : a seed or a generator. Evidences do not depend on it.
    n_jobs : joblib workers or a Dask client, for the draws. By default, large models use a thread
        on each core. The result does not depend on it.
    progress : whether long work shows progress bars.
    """

    def __init__(
        self,
        lagtime: int = 1,
        order: int = 2,
        memory: Iterable[Any] | None = None,
        prior: Prior = None,
        n_states: int | None = None,
        n_samples: int = 1000,
        n_timescales: int = 3,
        random_state: Seed = None,
        *,
        n_jobs: Workers = None,
        progress: bool = False,
    ) -> None:
        super().__init__()
        self.lagtime = lagtime
        self.order = order
        self.memory = memory
        self.prior = prior
        self.n_states = n_states
        self.n_samples = n_samples
        self.n_timescales = n_timescales
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, data: Any, y: None = None) -> Self:
        """Fit to one discrete trajectory or a list of them. ``fetch_model`` gives a MemoryModel."""
        draws = Draws(self.n_samples, self.n_timescales, seed_from(self.random_state))
        runs = encode(data)
        draws.check_size(len(runs.states))
        with working(self.n_jobs, self.progress):
            fit = Fit(runs, self.lagtime, self.order, self.prior, self.n_states)
            model = fit.model(memory_words(self.memory, fit.data.states, fit.order), draws)
        self._model, self._trained = model, training_size(runs)
        warn(model.warnings)
        return self

    def score(self, data: Any, y: None = None) -> float:
        """Held-out log likelihood under the point estimate, in nats.

        Every model at one lag predicts the same frames, so scores compare across orders, memory
        sets and priors. They do not compare across lags or discretisations.
        """
        model: MemoryModel = self.fetch_model()
        return held_out_log_likelihood(model.point_estimate, data, self._trained)


class MemoryTest(PluginEstimator):
    """Test discrete trajectories for memory, and fit the models with and without it.

    Parameters
    ----------
    lagtime : frames in one step.
    max_order : the highest order to compare, at least 2.
    n_samples : posterior draws of each model. With 0 there are none, and the verdict, which needs
        simulated copies of the data, is computed when it is first read.
    random_state : a seed or a generator, for the draws and the copies.
    tolerance : "markovian" bounds the effect of memory on the slow timescales to this fraction.
    calibrate_bayes_factor : compute ``bayes_factor_p_value`` even if the verdict does not need it.
    dt : the time between frames, as "2ps" or in picoseconds, for the units of reports. By
        default it is what ``read_trajectories`` found.
    prior, n_states, n_timescales, n_jobs, progress : as in ``BayesianMemoryMSM``.
    """

    def __init__(
        self,
        lagtime: int = 1,
        max_order: int = 2,
        n_samples: int = 1000,
        random_state: Seed = None,
        *,
        prior: Prior = None,
        n_states: int | None = None,
        n_timescales: int = 3,
        tolerance: float = 0.1,
        calibrate_bayes_factor: bool = False,
        dt: float | str | None = None,
        n_jobs: Workers = None,
        progress: bool = False,
    ) -> None:
        super().__init__()
        self.lagtime = lagtime
        self.max_order = max_order
        self.n_samples = n_samples
        self.random_state = random_state
        self.prior = prior
        self.n_states = n_states
        self.n_timescales = n_timescales
        self.tolerance = tolerance
        self.calibrate_bayes_factor = calibrate_bayes_factor
        self.dt = dt
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, data: Any, y: None = None) -> Self:
        """Test one discrete trajectory or a list. ``fetch_model`` gives a MemoryTestResult."""
        settings, runs = self.get_params(deep=False), encode(data)
        with working(settings.pop("n_jobs"), settings.pop("progress")):
            result = run_test(runs, **settings)
        self._model, self._trained = result, training_size(runs)
        warn(result.warnings if isinstance(result._outcome, Judgement) else result._notes)
        return self

    def score(self, data: Any, y: None = None) -> float:
        """The score of ``BayesianMemoryMSM``, for the model with the best set of memory words."""
        result: MemoryTestResult = self.fetch_model()
        chain = result.models["variable"].point_estimate
        return held_out_log_likelihood(chain, data, self._trained)


class LagScan(PluginEstimator):
    """Run a ``MemoryTest`` at several lags, and recommend the shortest that can be trusted.

    Parameters
    ----------
    lagtimes : in frames. By default 1, 2, 5, 10 and so on, up to the slowest timescale.
    n_jobs : joblib workers or a Dask client, to test the lags side by side.
    max_order, n_samples, random_state, n_timescales, tolerance, dt, progress : see MemoryTest.
    """

    def __init__(
        self,
        lagtimes: Iterable[int] | None = None,
        *,
        max_order: int = 2,
        n_samples: int = 1000,
        random_state: Seed = None,
        n_timescales: int = 3,
        tolerance: float = 0.1,
        dt: float | str | None = None,
        n_jobs: Workers = None,
        progress: bool = False,
    ) -> None:
        super().__init__()
        self.lagtimes = lagtimes
        self.max_order = max_order
        self.n_samples = n_samples
        self.random_state = random_state
        self.n_timescales = n_timescales
        self.tolerance = tolerance
        self.dt = dt
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, data: Any, y: None = None) -> Self:
        """Scan one discrete trajectory or a list. ``fetch_model`` gives a LagScanResult."""
        settings = self.get_params(deep=False)
        with working(settings.pop("n_jobs"), settings.pop("progress")):
            self._model = run_scan(data, **settings)
        warn(self._model.warnings)
        return self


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
    return cast(MemoryTestResult, MemoryTest(**settings).fit(inside).fetch_model())
