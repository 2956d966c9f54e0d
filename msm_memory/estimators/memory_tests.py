"""The estimators that test for memory, at one lag or at many."""

from collections.abc import Iterable
from typing import Any, Self

from msm_memory.counting.encoding import encode
from msm_memory.estimators.plugin import PluginEstimator
from msm_memory.models.priors import Prior
from msm_memory.models.scoring import held_out_log_likelihood, training_size
from msm_memory.results.memory_test import MemoryTestResult
from msm_memory.results.scan import LagScanResult
from msm_memory.support.exports import public
from msm_memory.support.parallel import Workers
from msm_memory.support.seeds import Seed
from msm_memory.workflows.lag_scan import scan
from msm_memory.workflows.order_comparison import analyze


@public
class MemoryTest(PluginEstimator[MemoryTestResult]):
    """Test discrete trajectories for memory, and fit the models with and without it.

    Parameters
    ----------
    lagtime : frames in one step.
    max_order : the highest order to compare, at least 2.
    n_samples : posterior draws of each model. With 0 there are none, and the verdict and the
        long-lag timescales are computed when they are first read.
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
        runs = encode(data)
        self._model = analyze(runs, **self.get_params(deep=False))
        self._trained = training_size(runs)
        return self

    def score(self, data: Any, y: None = None) -> float:
        """The score of ``BayesianMemoryMSM``, for the model with the best set of memory words."""
        result = self.fetch_model()
        chain = result.models["variable"].point_estimate
        return held_out_log_likelihood(chain, data, self._trained)


@public
class LagScan(PluginEstimator[LagScanResult]):
    """Run a ``MemoryTest`` at several lags, and recommend a lag and an order.

    Parameters
    ----------
    lagtimes : in frames. By default 1, 2, 5, 10 and so on, up to the slowest timescale, and on
        while the timescales still rise.
    n_jobs : joblib workers or a Dask client, to test the lags side by side.

    The other parameters are those of ``MemoryTest``.
    """

    def __init__(
        self,
        lagtimes: Iterable[int] | None = None,
        *,
        max_order: int = 2,
        n_samples: int = 1000,
        random_state: Seed = None,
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
        self.lagtimes = lagtimes
        self.max_order = max_order
        self.n_samples = n_samples
        self.random_state = random_state
        self.n_timescales = n_timescales
        self.tolerance = tolerance
        self.prior = prior
        self.n_states = n_states
        self.calibrate_bayes_factor = calibrate_bayes_factor
        self.dt = dt
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, data: Any, y: None = None) -> Self:
        """Scan one discrete trajectory or a list. ``fetch_model`` gives a LagScanResult."""
        self._model = scan(data, **self.get_params(deep=False))
        return self
