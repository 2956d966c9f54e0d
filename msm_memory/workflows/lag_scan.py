"""The test at many lags."""

from collections.abc import Iterable
from typing import Any

from msm_memory.counting.encoding import EncodedRuns, encode
from msm_memory.kinetics.lags import LagAdvisor, default_lagtimes
from msm_memory.results.memory_test import MemoryTestResult
from msm_memory.results.scan import LagScanResult
from msm_memory.support.errors import InputError, NoUsableData, warn, whole_number
from msm_memory.support.parallel import Workers, spread, working
from msm_memory.support.seeds import Seed, seed_from
from msm_memory.verdict.rules import Judgement
from msm_memory.workflows.order_comparison import run_test


def scan(
    dtrajs: Any,
    lagtimes: Iterable[int] | None = None,
    *,
    n_jobs: Workers = None,
    progress: bool = False,
    **settings: Any,
) -> LagScanResult:
    """``LagScan(lagtimes, **settings).fit_fetch(dtrajs)``, without importing deeptime."""
    with working(n_jobs, progress):
        result = run_scan(dtrajs, lagtimes, **settings)
    warn(result.warnings)
    return result


def run_scan(
    dtrajs: Any, lagtimes: Iterable[int] | None = None, random_state: Seed = None, **settings: Any
) -> LagScanResult:
    """Every lag gets the same settings and seed."""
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
