"""Neither a glitch nor the unit of a feature decides the states."""

import numpy as np
import pytest
from deeptime.decomposition import TICA
from scipy.signal import lfilter

from msm_memory import Discretizer, estimate_kinetics, plots, read_trajectories

TIMESCALE = -1 / np.log(1 - 2 * 0.005)


def wells(rng, frames=30_000):
    return np.cumsum(rng.random(frames) < 0.005) % 2


def assert_finds_the_timescale(dtrajs):
    found = estimate_kinetics(dtrajs).long_lag_timescales
    estimate, low, high = found.estimate[0], found.low[0], found.high[0]
    assert 2 * low - estimate < TIMESCALE < 2 * high - estimate < 2.5 * TIMESCALE


@pytest.mark.parametrize(
    ("frames", "value"),
    [([12_345], 9999), ([12_345, 12_346, 20_000], -1e30), (range(12_345, 30_000, 150), 500)],
)
def test_outliers_are_named_and_do_not_hide_the_slow_process(rng, tmp_path, frames, value):
    values = rng.normal(size=(30_000, 24))
    values[:, 0] += 6 * wells(rng)
    values[list(frames), 0] = value
    values[12_345, 0] *= 1.01
    np.save(tmp_path / "x.npy", values)
    runs = read_trajectories(tmp_path / "x.npy")
    assert np.array_equal(runs[0], values) and not runs.warnings
    dtrajs = Discretizer.auto(random_state=0).fit_transform(runs)
    assert "frame 12,345 of" in dtrajs.warnings[0] and f"{len(frames)} frame" in dtrajs.warnings[0]
    assert_finds_the_timescale(dtrajs)


def test_a_rare_state_far_out_stays_apart_and_in_order(rng):
    values = rng.normal(0.3, 0.02, (40_000, 1))
    values[100:115], values[115:130] = 1.0, 5.0
    fitted = Discretizer(8, random_state=0).fit(values)
    states, points = fitted.transform(values)[0], fitted.project(values)[:, 0]
    assert not {*states[100:130]} & {*states[130:]}
    assert points[130:].max() < points[100] < points[120] - 2 * 0.02


@pytest.mark.parametrize("draw", ["normal", "standard_exponential", "lognormal"])
def test_ordinary_tails_are_no_outliers(rng, draw):
    values = lfilter([1], [1, -0.9], getattr(rng, draw)(size=(20_000, 3)), axis=0)
    assert Discretizer(3, random_state=0).fit(values).warnings_ == []


def test_an_outlier_does_not_change_the_unit_of_an_angle(rng, tmp_path):
    psi = np.where(wells(rng, 2000), 2.0, -1.0) + rng.normal(0, 0.2, 2000)
    psi[7] = 999
    np.savetxt(tmp_path / "a.csv", psi, header="psi", comments="")
    assert np.allclose(read_trajectories(tmp_path / "a.csv")[0][:, 0], psi)


@pytest.mark.parametrize("unit", [1e-3, 1e-9, 1e6])
def test_tica_is_free_of_units(rng, unit):
    values = np.c_[lfilter([1], [1, -0.6], rng.normal(size=(30_000, 3)), axis=0), wells(rng)]
    values[:, 3] += rng.normal(0, 0.3, len(values))
    scaled = np.c_[values * [1, 1, 1, unit], np.full(len(values), 0.1)]
    fitted = Discretizer(20, tica=1, random_state=0).fit(scaled)
    plain = TICA(lagtime=1, dim=1).fit_fetch(values).transform(values)
    assert np.abs(fitted.project(scaled)) == pytest.approx(np.abs(plain), abs=1e-6)
    assert fitted.tica_.transform(scaled) == pytest.approx(fitted.project(scaled))


def test_a_wide_feature_is_blamed_only_where_it_decides_the_clusters(rng, tmp_path):
    np.save(tmp_path / "x.npy", rng.normal(size=(3000, 3)) * [100, 1, 1])
    runs = read_trajectories(tmp_path / "x.npy")
    for settings, is_blamed in (({}, True), ({"tica": 2}, False), ({"tica": "auto"}, False)):
        warnings = Discretizer(4, **settings).fit_transform(runs).warnings
        assert any("varies far more" in text for text in warnings) == is_blamed


def test_a_glitch_can_last_a_few_frames(rng):
    values = rng.normal(size=(10_000, 2))
    values[500:505, 0] = 9999
    warnings = Discretizer(3, random_state=0).fit(values).warnings_
    assert any("those of 5 frames" in text for text in warnings)


def test_a_few_frames_do_not_say_what_is_usual():
    values = np.repeat([0.1, 0.2, 5.0], [5, 5, 1])[:, None]
    assert Discretizer(2, random_state=0).fit(values).warnings_ == []


def test_an_outlier_does_not_squeeze_the_free_energy_surface(rng):
    states = wells(rng, 5000)
    points = 6 * states[:, None] + rng.normal(size=(5000, 2))
    points[77, 0] = 9999
    assert plots.plot_free_energy(estimate_kinetics(states), points).get_xlim()[1] < 12
