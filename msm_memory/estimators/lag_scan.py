"""The test at many lags."""

from collections.abc import Iterable
from typing import Any, Self

from msm_memory.counting.encoding import EncodedRuns, encode
from msm_memory.estimators.base import PluginEstimator
from msm_memory.estimators.order_comparison import run_test
from msm_memory.kinetics.lags import LagAdvisor, default_lagtimes
from msm_memory.models.priors import Prior
from msm_memory.results.memory_test import MemoryTestResult
from msm_memory.results.scan import LagScanResult
from msm_memory.support.errors import InputError, NoUsableData, warn, whole_number
from msm_memory.support.exports import public
from msm_memory.support.parallel import Workers, spread, working
from msm_memory.support.seeds import Seed, seed_from
from msm_memory.verdict.rules import Judgement


@public
class LagScan(PluginEstimator[LagScanResult]):
    """Run a ``MemoryTest`` at several lags, and recommend the shortest that can be trusted.

    Parameters
    ----------
    lagtimes : in frames. By default 1, 2, 5, 10 and so on, up to the slowest timescale.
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
        settings = self.get_params(deep=False)
        with working(settings.pop("n_jobs"), settings.pop("progress")):
            self._model = run_scan(data, **settings)
        warn(self._model.warnings)
        return self


def run_scan(
    dtrajs: Any, lagtimes: Iterable[int] | None = None, random_state: Seed = None, **settings: Any
) -> LagScanResult:
    """The work of ``LagScan.fit``. Every lag gets the same settings and seed."""
    runs, settings = encode(dtrajs), settings | {"random_state": seed_from(random_state)}
    if lagtimes is None:
        lagtimes = default_lagtimes(runs)
    if not isinstance(lagtimes, Iterable) or not (
        lags := [whole_number("lagtimes", x, 1) for x in lagtimes]
    ):
        raise InputError(f"lagtimes must be a list of lags in frames, not {lagtimes!r}")
    lags = sorted(set(lags))
    outcomes = dict(zip(lags, spread(_test_lag, (runs, settings), lags, "lags"), strict=True))
    results = {lag: found for lag, found in outcomes.items() if not isinstance(found, str)}
    skipped = {lag: found for lag, found in outcomes.items() if isinstance(found, str)}
    if not results:
        raise InputError(f"no lag could be tested: {skipped[lags[0]]}")
    example = next(iter(results.values()))
    first, memory, words = LagAdvisor(results).recommend()
    kept = {key: value for key, value in example.settings.items() if key != "lagtime"}
    return LagScanResult(
        lagtimes=lags,
        results=results,
        skipped=skipped,
        dt=example.dt,
        first_order_lagtime=first,
        memory_lagtime=memory,
        recommendation=words,
        settings=kept,
        provenance=dict(example.provenance),
        notes=[],
    )


def _test_lag(shared: tuple[EncodedRuns, dict[str, Any]], lag: int) -> MemoryTestResult | str:
    try:
        result = run_test(shared[0], lagtime=lag, **shared[1])
    except NoUsableData as error:
        return str(error)
    if not isinstance(result.outcome, Judgement):
        result.outcome = result.outcome()
    return result
