import matplotlib.pyplot as plt
import numpy as np
import pytest

from msm_memory import InputError, LagScan, plots


@pytest.fixture
def ax():
    yield plt.figure().add_subplot()
    plt.close("all")


def curves(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_bars_are_the_results_numbers(result, ax):
    assert plots.plot_evidences(result, ax) is ax
    gains = [value - result.log_evidence["first"] for value in result.log_evidence.values()]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(
        [*gains, result.log_bayes_factor]
    )
    ax = plots.plot_state_memory(result)
    shown = {
        int(tick.get_text()): bar.get_width()
        for tick, bar in zip(ax.get_yticklabels(), ax.patches, strict=True)
    }
    assert shown == dict(enumerate(result.state_log_bayes_factors))


def test_depth_of_the_memory(result, ax):
    past, drawn = result.whole_past, curves(plots.plot_memory_depth(result, ax))
    n = len(drawn["process 1"])
    assert n >= 3
    assert drawn["process 1"] == pytest.approx(np.c_[2 * past.depths, past.effect[0]][:n])
    assert drawn["depth of the memory"][0, 0] == 2 * past.depth


def test_next_state_and_map(result, lumped, ax, rng):
    place = result.state_memory(1)[0]
    assert np.asarray(
        plots.plot_next_state(result, ax=ax).images[0].get_array()[:-1]
    ) == pytest.approx(place.next_given_previous)
    coordinates = [np.c_[run, rng.random(len(run))] for run in lumped]
    points = plots.plot_memory_map(result, lumped, coordinates).collections[-1]
    assert set(points.get_array()[points.get_offsets()[:, 0] == place.state]) == {
        place.nats_per_visit
    }
    with pytest.raises(InputError, match="coordinates"):
        plots.plot_memory_map(result, lumped, coordinates[:1])


@pytest.mark.parametrize("quantity", ["timescale", "eigenvalue", "stationary"])
def test_histograms_belong_to_their_labels(result, ax, quantity):
    plots.plot_posterior(result, quantity, 1, ax)
    assert len(ax.patches) == 3
    for steps in ax.patches:
        model, (shares, edges, _) = result.models[steps.get_label()], steps.get_data()
        frames = model.timescale_samples[:, 0]
        values = {
            "timescale": 2 * frames,
            "eigenvalue": np.exp(-2 / frames),
            "stationary": model.stationary_samples[:, 1],
        }
        assert edges[np.searchsorted(np.cumsum(shares), 0.5)] == pytest.approx(
            np.median(values[quantity]), abs=2 * np.diff(edges).max()
        )


@pytest.mark.slow
def test_curves_belong_to_their_labels(result, lumped, ax):
    test = result.chapman_kolmogorov(lumped)
    drawn = curves(plots.plot_chapman_kolmogorov(test)[1])
    assert drawn["data"] == pytest.approx(np.c_[2 * test.times, test.observed[:, 1, 1]])
    assert drawn["second"][:, 1] == pytest.approx(test.predicted["second"].median[:, 1, 1])
    drawn = curves(plots.plot_dwell_times(result, 1, lumped, ax))
    assert drawn["second"][1] == pytest.approx(
        [4, 1 - result.models["second"].dwell_time_distribution(1, 1).median[0]]
    )
    scan = LagScan([1, 3], n_samples=21, dt="1ns").fit_fetch(lumped)
    panel = plots.plot_timescales(scan)[0]
    assert curves(panel)["first"][1] == pytest.approx(
        [3000, 1000 * np.median(scan.results[3].models["first"].timescale_samples[:, 0])]
    )
    assert panel.get_xlabel() == "lag (ps)"
