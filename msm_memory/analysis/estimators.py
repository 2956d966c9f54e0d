"""The estimators, which follow the conventions of both deeptime and scikit-learn."""

from collections.abc import Iterable
from typing import Any, Self

from deeptime.base import Estimator
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from msm_memory.analysis.chain import Seed, seed_from
from msm_memory.analysis.fitting import Draws, Fit
from msm_memory.analysis.memory_test import MemoryTestResult, run_test
from msm_memory.analysis.model import MemoryModel
from msm_memory.analysis.priors import Prior, memory_words
from msm_memory.analysis.scoring import held_out_log_likelihood, training_size
from msm_memory.analysis.trajectories import encode
from msm_memory.analysis.verdict import Judgement
from msm_memory.errors import warn
from msm_memory.progress import progress_bars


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
        self.progress = progress

    def fit(self, data: Any, y: None = None) -> Self:
        """Fit to one discrete trajectory or a list of them. ``fetch_model`` gives a MemoryModel."""
        draws = Draws(self.n_samples, self.n_timescales, seed_from(self.random_state))
        runs = encode(data)
        draws.check_size(len(runs.states))
        with progress_bars(self.progress):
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
    dt : the time between frames, as "2ps" or in picoseconds, for the units of reports.
    prior, n_states, n_timescales, progress : as in ``BayesianMemoryMSM``.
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
        self.progress = progress

    def fit(self, data: Any, y: None = None) -> Self:
        """Test one discrete trajectory or a list. ``fetch_model`` gives a MemoryTestResult."""
        settings, runs = self.get_params(deep=False), encode(data)
        with progress_bars(settings.pop("progress")):
            result = run_test(runs, **settings)
        self._model, self._trained = result, training_size(runs)
        warn(result.warnings if isinstance(result._outcome, Judgement) else result._notes)
        return self

    def score(self, data: Any, y: None = None) -> float:
        """The score of ``BayesianMemoryMSM``, for the model with the best set of memory words."""
        result: MemoryTestResult = self.fetch_model()
        chain = result.models["variable"].point_estimate
        return held_out_log_likelihood(chain, data, self._trained)
