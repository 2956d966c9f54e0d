"""One repeat of a calibration case, on fresh data."""

import warnings
import zlib
from functools import cache
from unittest import mock

import numpy as np
from cases import CoverageCase, Data, system

from msm_memory import BayesianMemoryMSM, DataWarning, MemoryTest
from msm_memory.engine.sampling import posterior


def generator(data: Data, repeat: int) -> np.random.Generator:
    """Seeds follow from the case's name, so none is chosen."""
    return np.random.default_rng([zlib.crc32(str(data).encode()), repeat])


@cache
def exact_ratio(data: Data) -> float:
    """Second- over first-order slowest timescale, with unlimited data."""
    model = system(data.system)
    return float(model.timescales(2, data.lag)[0] / model.timescales(1, data.lag)[0])


def outcomes(data: Data, repeat: int) -> set[str]:
    """All that is true of one test of fresh data."""
    rng = generator(data, repeat)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        test = MemoryTest(data.lag, n_samples=0, random_state=rng, n_jobs=1)
        result = test.fit(data.simulate(rng)).fetch_model()
        found = {str(result.verdict)}
    if any("not reversible" in note for note in result.warnings):
        found.add("irreversible")
    elif result.verdict == "memory":
        found.add("unwarned memory")
    ratios = result.timescale_ratios
    small = system(data.system).n_states <= 32
    if small and len(ratios.low) and ratios.low[0] <= exact_ratio(data) <= ratios.high[0]:
        found.add("ratio covered")
    return found


def coverage(case: CoverageCase, repeat: int) -> tuple[float, bool, str]:
    """Share of the states whose interval holds the truth; the same for the slowest timescale."""
    data, rng = case.data, generator(case.data, repeat)
    estimator = BayesianMemoryMSM(
        data.lag, case.order, n_samples=case.draws, n_timescales=1, n_jobs=1
    )
    with (
        warnings.catch_warnings(action="ignore", category=DataWarning),
        mock.patch.object(posterior, "MAX_WORK", 0 if case.approximate else posterior.MAX_WORK),
    ):
        model = estimator.set_params(random_state=rng).fit(data.simulate(rng)).fetch_model()
    truth = system(data.system)
    stationary = truth.stationary[model.states] / truth.stationary[model.states].sum()
    slowest = _slowest(data, case.order, tuple(model.states))

    def covered(samples: np.ndarray, value: np.ndarray | float) -> np.ndarray:
        low, high = np.quantile(samples, [0.025, 0.975], axis=0, method="weibull")
        return (low <= value) & (value <= high)

    return (
        covered(model.stationary_samples, stationary).mean(),
        bool(covered(np.minimum(model.timescale_samples[:, 0], 1e300), slowest)),
        model.sampling.route,
    )


@cache
def _slowest(data: Data, order: int, states: tuple[int, ...]) -> float:
    truth = system(data.system)
    memoryless = len(truth.matrix) == truth.n_states
    return truth.timescales(1 if memoryless else order, data.lag, states=np.array(states))[0]
