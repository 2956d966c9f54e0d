import numpy as np
import pytest
from cases import LimitCase
from scipy.stats import binom
from systems import basins, gateway, trap, well
from trials import long_lag

from msm_memory import BayesianMemoryMSM, LongLagTimescales, MemoryTest
from msm_memory.analysis.kinetics.two_time import TwoTimeData
from msm_memory.counting.encoding import encode


def limit_of(runs, lagtime=1):
    return MemoryTest(lagtime, n_samples=0).fit_fetch(runs).long_lag_timescales


def test_ratios_equal_those_of_plain_covariances(rng):
    runs = trap().runs(rng, 3000, 3)
    curves = TwoTimeData(encode(runs)).ratio_curves(1)
    for lag, gap, ratio in list(zip(curves.lags, curves.gaps, curves.ratios[:, 0], strict=True))[
        :6
    ]:
        n = 3000 - lag - gap
        start, near, far = (np.ravel([run[k : k + n] for run in runs]) for k in (0, lag, lag + gap))
        assert ratio == pytest.approx(np.cov(start, far)[0, 1] / np.cov(start, near)[0, 1])


@pytest.mark.slow
def test_intervals_hold_the_true_timescale():
    """Over these 90 data sets, a coverage of 75% fails nine times in ten."""
    cases = [("diffusion at -0.45", True), ("plane, good borders", False), ("well(600)/3", True)]
    found = np.array([long_lag(LimitCase(*x, True, False), k) for x in cases for k in range(30)])
    assert np.sum(found[:, 0] == 0) <= binom.isf(1e-3, 90, 0.08)
    # No more than half of the errors may exceed 10%.
    assert np.sum(found[:, 1] > 0.1) <= binom.isf(1e-3, 90, 0.5)


def test_a_faint_process_does_not_take_the_slowest_ones_rate(rng):
    """In these data, noise merges the two into a complex pair at a lag of 6."""
    system = basins(6, 2, 0.1)
    limit = limit_of(system.runs(rng, 200_000))
    assert limit.converged.all()
    assert limit.low[1] < system.true_timescales[1] < limit.high[1] < limit.low[0]


@pytest.mark.parametrize("visits", [1, 2, 12])
def test_a_rarely_crossed_process_keeps_its_place(rng, visits):
    fast = well(600).lumped(2).runs(rng, 400_000)[0]
    stays = -4000 * np.log((np.arange(visits) + 0.5) / visits)  # an exponential's quantiles
    for start, stay in zip(np.linspace(13_000, 380_000, visits), stays, strict=True):
        fast[int(start) : int(start + stay)] = 2
    limit = limit_of(fast)
    assert limit.converged[1]
    assert limit.estimate[0] >= limit.estimate[1]
    assert limit.low[0] < 4000 < limit.high[0]
    # Each visit is one event each way. The estimate of their number is within a factor of three.
    assert limit.converged[0] and 1 / 3 < limit.events[0] / visits < 3
    assert abs(limit.estimate[1] - well(600).true_timescales[0]) < limit.high[1] - limit.low[1]


@pytest.mark.slow
def test_it_does_not_depend_on_the_lag_of_the_fit(lumped):
    first, second = limit_of(lumped), limit_of(lumped, 20)
    assert first.estimate.tolist() == second.estimate.tolist()
    assert first.low[0] < well(600).true_timescales[0] < first.high[0]


def test_it_does_not_depend_on_how_many_are_asked_for(rng):
    flips = np.cumsum(rng.random((5000, 5)) < np.linspace(0.02, 0.06, 5), axis=0) % 2
    states = flips @ 2 ** np.arange(5) ^ (rng.random(5000) < 0.07)
    few, some, many = (
        MemoryTest(n_samples=0, n_timescales=k).fit_fetch(states).long_lag_timescales
        for k in (3, 5, 20)
    )
    for name in ("estimate", "low", "high"):
        assert getattr(many, name)[:3].tolist() == getattr(few, name).tolist()
        assert getattr(many, name)[:5].tolist() == getattr(some, name).tolist()
    assert np.all(np.diff(many.estimate) <= 0)


def test_runs_that_end_before_the_memory_give_a_lower_bound(rng):
    result = MemoryTest(n_samples=0).fit_fetch(trap().runs(rng, 60, 4000))
    limit = result.long_lag_timescales
    assert not limit.converged[0]
    assert limit.high[0] == np.inf
    assert 0 < limit.estimate[0] < trap().true_timescales[0]
    assert "not converged" in str(result)
    assert result.to_dict()["long_lag_timescales"]["high"] == [None]


def test_a_model_that_is_too_fast_says_by_how_much(rng):
    model = BayesianMemoryMSM(n_samples=50, random_state=0).fit_fetch(
        gateway().runs(rng, 2_000_000)
    )
    factor = model.long_lag_timescales.estimate[0] / np.median(model.timescale_samples[:, 0])
    exact = gateway().true_timescales[0] / gateway().timescales(2)[0]
    assert factor == pytest.approx(exact, rel=0.2)  # three standard errors of 375 crossings
    assert any(f"{factor:.2f} times too fast" in note for note in model.warnings)
    assert f"{factor:.1f}x too fast" in str(model)


def test_a_model_whose_interval_reaches_the_limit_is_not_called_too_fast():
    limit = LongLagTimescales(*np.array([[263.0], [211], [329], [True], [400]]))
    median = np.array([200.0])
    assert limit.shortfall(median, 0.1, high=np.array([230.0])) == pytest.approx([1.315])
    assert np.isnan(limit.shortfall(median, 0.1, high=np.array([460.0]))).all()


def test_a_right_model_is_not_called_too_fast(rng):
    model = BayesianMemoryMSM(n_samples=50).fit_fetch(basins(6, 2, 0.1).runs(rng, 100_000))
    assert "too fast" not in str(model)
