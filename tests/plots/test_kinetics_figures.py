import re
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.patches import FancyArrowPatch

from msm_memory import InputError, estimate_kinetics, plots
from msm_memory.analysis.kinetics.waits import against_wait
from msm_memory.results.render.page import Table
from msm_memory.results.render.terminal import _table

pytestmark = pytest.mark.filterwarnings("ignore::msm_memory.DataWarning")


@pytest.fixture
def ax():
    yield plt.figure().add_subplot()
    plt.close("all")


@pytest.fixture(scope="module")
def off_equilibrium():
    """Short runs that all start in basin 1. It is left at 0.04 a frame, and entered at 0.01."""
    rng, basin = np.random.default_rng(0), np.ones((60, 1500), dtype=int)
    for t in range(1, 60):
        basin[t] = basin[t - 1] ^ (rng.random(1500) < np.array([0.01, 0.04])[basin[t - 1]])
    points = np.stack([10 * basin.T, 0 * basin.T], axis=2) + rng.random((1500, 60, 2))
    dtrajs = list(2 * basin.T + (points[..., 1] > 0.5))
    return estimate_kinetics(dtrajs, 2, dt="1ns", temperature=300), list(points)


def test_the_surface_is_reweighted(off_equilibrium, ax):
    result, points = off_equilibrium
    plots.plot_free_energy(result, points, ["$x$", "y"], ax)
    density = np.exp(-np.ma.filled(ax.collections[1].get_array(), np.inf) / 2.49434)  # kT at 300 K
    share = density[:, density.shape[1] // 2 :].sum() / density.sum()
    found = result.population([2, 3])
    # Half of the frames are there, but a fifth of the equilibrium.
    assert share == pytest.approx(found.estimate, abs=0.01) and found.low < 0.2 < found.high < 0.3
    assert {text.get_text(): text.get_position()[0] > 5 for text in ax.texts} == {
        "0": False,
        "1": True,
    }
    assert (ax.get_xlabel(), ax.get_title()) == (r"\$x\$", "Free energy")
    with pytest.raises(InputError, match="coordinates"):
        plots.plot_free_energy(result, points[1:])


def test_one_coordinate_gives_a_profile_and_none_gives_the_states(off_equilibrium, ax):
    result, points = off_equilibrium
    x, energy = plots.plot_free_energy(result, [p[:, :1] for p in points]).lines[0].get_data()
    assert np.nanmin(energy[x < 5]) == 0 and np.isnan(energy[abs(x - 5.5) < 4]).all()
    plots.plot_free_energy(result, ax=ax)
    drawn = {x: y for line in ax.lines for x, y in line.get_xydata()}
    shares = result.long_lag_populations.estimate
    for x, tick in zip(ax.get_xticks(), ax.get_xticklabels(), strict=True):
        expected = 2.49434 * np.log(shares.max() / shares[int(tick.get_text())])
        assert drawn[x] == pytest.approx(expected, abs=1e-4)


def test_panels_side_by_side_keep_their_size(off_equilibrium, ax):
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    plots.plot_network(off_equilibrium[0], axes[0])
    plots.plot_free_energy(off_equilibrium[0], ax=axes[1])
    figure.canvas.draw()
    assert min(panel.get_position().width for panel in axes) > 0.35


def test_each_rate_stands_by_its_own_arrow(off_equilibrium, ax):
    result = off_equilibrium[0]
    plots.plot_network(result, ax)
    assert ax.get_title() == "Populations, and rates per µs"
    arrows = [patch for patch in ax.patches if isinstance(patch, FancyArrowPatch)]
    labels = [text for text in ax.texts if re.fullmatch(r"[\d.]+ \(.*\)", text.get_text())]
    ax.figure.canvas.draw()
    for arrow, text in zip(arrows, labels, strict=True):
        i, j = (ax.patches.index(disc) for disc in (arrow.patchA, arrow.patchB))
        rate = 1000 * result.basins.rates.estimate[i, j]
        assert float(text.get_text().split()[0]) == pytest.approx(rate, rel=0.05)  # two digits
        assert arrow.get_path().vertices[1, 1] * text.get_position()[1] > 0  # on the same side


def test_links_that_would_cross_are_left_out_and_counted(rng, ax):
    jumps = (rng.random(30_000) < 0.02) * rng.integers(1, 4, 30_000)
    plots.plot_network(estimate_kinetics(np.cumsum(jumps) % 4, 4), ax)
    assert sum(isinstance(patch, FancyArrowPatch) for patch in ax.patches) == 10
    assert ax.texts[-1].get_text() == "links left out: 1"


def test_few_events_are_drawn_as_bounds(rng, ax):
    path = np.concatenate([rng.integers(2, size=1000) + 2 * (k % 2) for k in range(4)])
    result = estimate_kinetics(path, 2)
    plots.plot_network(result, ax)
    assert all(patch.get_linestyle() not in ("-", "solid") for patch in ax.patches)
    numbers = [text.get_text() for text in ax.texts if re.search(r"\d.", text.get_text())]
    assert len(numbers) == 4
    assert all(re.fullmatch(r"at most \S+|\S+ to \S+", text) for text in numbers)
    assert "not converged" in plots.plot_free_energy(result).get_title()


def test_curves_pass_through_the_quoted_values(off_equilibrium):
    result = off_equilibrium[0]
    curves = against_wait(
        result.dynamics, result.long_lag_timescales, result.basins, result.between(0, 3)
    )
    for quantity in (
        "population",
        "free-energy difference",
        "rate between the sets",
        "passage time",
    ):
        for curve in curves[quantity]:
            own = curve.values[curve.waits.index(result.wait)]
            assert len(curve.waits) > 2 and own == pytest.approx(curve.quoted.estimate, rel=1e-3)
    slowest = curves["timescale"][0]
    assert slowest.quoted.estimate == result.long_lag_timescales.estimate[0]
    assert slowest.quoted.estimate in slowest.values
    assert np.all(abs(slowest.values + 1 / np.log(1 - 0.01 - 0.04)) < 4 * slowest.errors)
    (rate,) = curves["rate"]
    assert rate.name == "basin 1 to 0" and np.all(abs(rate.values - 0.041) < 4 * rate.errors)


def test_timescales_have_a_log_axis_and_sets_have_names(result, lumped, ax):
    assert plots.plot_timescales(result, [ax], lumped)[0].get_yscale() == "log"
    test = replace(result.chapman_kolmogorov(lumped), sets=[["$a$", "b"], list(range(40))])
    first, second = (panel.get_title() for panel in plots.plot_chapman_kolmogorov(test))
    assert first.endswith(r"\$a\$, b") and second.endswith("0, 1, 2, 3, 4, 5 and 34 more")


@pytest.mark.parametrize("ratio", [-1500.0, np.nan, np.inf, 3.0])
def test_a_wild_ratio_leaves_the_axis_readable(result, ax, monkeypatch, ratio):
    effect = np.full_like(result.whole_past.effect, ratio)
    wild = replace(result.whole_past, effect=effect, low=effect - 1500, high=effect + 500)
    monkeypatch.setattr(type(result), "whole_past", property(lambda _: wild))
    plots.plot_memory_depth(result, ax).figure.canvas.draw()
    low, high = ax.get_ylim()
    assert 0.1 < low < 1 < high < 100
    assert [text.get_text() for text in ax.texts] == ["too few events to tell"] * (ratio != 3)


def test_a_table_that_is_too_wide_keeps_its_columns():
    cells = [f"{k}.25 µs (0.895 to 4.07), over 2.6x too fast" for k in range(4)]
    header, *lines = _table(Table("T", ["lag", *"ABCD"], [["1.6 ns", *cells]], ragged=True))[1:]
    assert max(map(len, lines)) <= 100 and "".join(lines).count("(0.895 to 4.07)") == 4
    starts = [header.index(name) for name in "ABCD"]
    for cell, start, end in zip(cells, starts, [*starts[1:], None], strict=True):
        assert " ".join(line[start:end] for line in lines).split() == cell.split()
