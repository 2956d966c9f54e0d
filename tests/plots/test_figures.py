import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from systems import trap

from msm_memory import BayesianMemoryMSM, InputError, LagScan, MemoryTest, load, plots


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
    assert panel.get_ylabel() == "timescale (ns)"
    assert curves(panel)["first"][1] == pytest.approx(
        [3, np.median(scan.results[3].models["first"].timescale_samples[:, 0])]
    )
    assert panel.get_xlabel() == "lag (ns)"


def test_one_test_gets_curves_from_its_trajectories(result, lumped, ax):
    drawn = curves(plots.plot_timescales(result, [ax], lumped)[0])
    assert drawn["long-lag limit"][0, 1] == 2 * result.long_lag_timescales.estimate[0]
    for order, name in enumerate(("first", "second"), 1):
        points = dict(drawn[name])
        assert points[4] == pytest.approx(
            2 * np.median(result.models[name].timescale_samples[:, 0])
        )
        # At this lag the curve uses every fourth frame, and the model all of them.
        model = BayesianMemoryMSM(20, order, n_samples=0).fit_fetch(lumped)
        assert points[40] == pytest.approx(2 * model.timescales(1)[0][0], rel=0.03)
        model = BayesianMemoryMSM(5, order, n_samples=0).fit_fetch(lumped)  # here both use all
        assert points[10] == pytest.approx(2 * model.timescales(1)[0][0], rel=1e-6)
    with pytest.raises(InputError, match="dtrajs"):
        plots.plot_timescales(result)


def test_a_limit_that_is_only_a_bound_is_drawn_as_one(rng, ax):
    path = trap().runs(rng, 60, 4000)  # the runs end long before the hidden site empties
    result = MemoryTest(n_samples=0).fit_fetch(path)
    drawn = curves(plots.plot_timescales(result, [ax], path)[0])
    assert "not converged" in ax.get_title()
    assert "limit: at least this" in drawn and "long-lag limit" not in drawn


def test_states_that_the_past_names_are_drawn_by_its_scores(rng, ax):
    result = MemoryTest(n_samples=0).fit_fetch(trap().runs(rng, 100_000))
    plots.plot_state_memory(result, ax)
    assert ax.patches[0].get_width() == result.whole_past.state_scores[1]
    assert "Bayes" not in ax.get_xlabel()


@pytest.mark.parametrize("plot", [plots.plot_evidences, plots.plot_state_memory])
@pytest.mark.parametrize("width", [3.5, 7])
def test_the_labels_of_bars_stay_inside_the_frame(result, plot, width):
    ax = plot(result, plt.figure(figsize=(width, 3), layout="constrained").add_subplot())
    ax.figure.canvas.draw()
    frame, boxes = ax.get_window_extent().padded(-2), [t.get_window_extent() for t in ax.texts]
    assert len(boxes) == 4
    assert all(frame.contains(*box.min) and frame.contains(*box.max) for box in boxes)
    plt.close("all")


@pytest.mark.slow
def test_long_times_get_a_unit_and_no_exponent(lumped):
    result = MemoryTest(n_samples=20, dt="500ns", random_state=0).fit_fetch(lumped[0])
    drawn = [
        plots.plot_timescales(result, [plt.figure().add_subplot()], lumped[0])[0],
        plots.plot_chapman_kolmogorov(result.chapman_kolmogorov(lumped[0]))[0],
        plots.plot_posterior(result),
        plots.plot_memory_depth(result),
        plots.plot_dwell_times(result),
    ]
    for ax in drawn:
        ax.figure.canvas.draw()
        assert "(µs)" in ax.get_xlabel()
        for axis in (ax.xaxis, ax.yaxis):
            texts = [t.get_text() for t in (*axis.get_ticklabels(which="both"), axis.offsetText)]
            assert not re.search(r"\de|\^", " ".join(texts))
    plt.close("all")


def test_a_scan_of_format_1_is_drawn_without_a_limit(ax):
    scan = load(Path(__file__).parent.parent / "files" / "format1_scan.npz")
    drawn = curves(plots.plot_timescales(scan, [ax])[0])
    assert len(drawn["first"]) == len(scan.results) and "long-lag limit" not in drawn
