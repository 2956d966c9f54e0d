"""Every kind of result prints, saves, loads, pickles and reports, on random data and settings."""

import json
import pickle

import numpy as np
import pytest

from msm_memory import (
    BayesianMemoryMSM,
    InputError,
    LagScan,
    LongLagKinetics,
    MemoryTest,
    StateRefiner,
    UniformPrior,
    compare_kinetics,
    load,
    write_report,
)
from msm_memory.results.base import SavedResult


def pick(rng, *options):
    return options[rng.integers(len(options))]


def random_runs(rng):
    """Hopping among a few states, with some frames misassigned. Often scarce, sometimes named."""
    n, rate, noise = pick(rng, 2, 3, 7), pick(rng, 0.03, 0.3), pick(rng, 0, 0.05)
    labels = pick(rng, np.arange(n), 3 * np.arange(n) + 1, np.array([f"<{k}>{{" for k in range(n)]))
    runs = []
    for frames in pick(rng, [150], [2000], [600, 40, 3], [30] * 20):
        hops = (rng.random(frames) < rate) * rng.choice([-1, 1], frames)
        runs.append(labels[(rng.integers(n) + np.cumsum(hops) + (rng.random(frames) < noise)) % n])
    return runs


def flawed_runs(rng):
    """With a copy and with unassigned frames, both of which a fit leaves out."""
    first, second = np.cumsum(rng.choice([-1, 0, 1], (2, 3000)), axis=1) % 4
    return [first, np.where(rng.random(3000) < 0.01, -1, second), first]


def model_settings(rng):
    return {
        "n_samples": pick(rng, 0, 8),
        "n_timescales": pick(rng, 1, 3, 5),
        "prior": pick(rng, None, None, UniformPrior()),
    }


def comparison_settings(rng):
    return model_settings(rng) | {"max_order": pick(rng, 2, 3), "dt": pick(rng, None, "2ns")}


# For each kind of result, an estimator with random settings. A new kind needs only a line here.
KINDS = {
    "model": lambda rng: BayesianMemoryMSM(pick(rng, 1, 3), pick(rng, 1, 2), **model_settings(rng)),
    "test": lambda rng: MemoryTest(pick(rng, 1, 3), **comparison_settings(rng)),
    "scan": lambda rng: LagScan(pick(rng, [1], [1, 4, 5000]), **comparison_settings(rng)),
    "kinetics": lambda rng: LongLagKinetics(None, pick(rng, None, "2ns"), pick(rng, None, 300)),
    "refinement": lambda rng: StateRefiner(
        pick(rng, 1, 2), pick(rng, None, 2), test_settings={"n_samples": pick(rng, 0, 8)}
    ),
}
WITHOUT_JSON_OR_REPORT = {"model"}


def shown(result):
    views = [str(result), result.summary(full=True), result._repr_html_()]
    if result._KIND not in WITHOUT_JSON_OR_REPORT:
        views.append(json.dumps(result.to_dict(), allow_nan=False))
    return views


def test_no_kind_is_left_out():
    assert {kind._KIND for kind in SavedResult.__subclasses__()} == KINDS.keys()


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "make_runs"), list(enumerate([random_runs] * 3 + [flawed_runs])))
@pytest.mark.parametrize("kind", KINDS)
def test_a_result_prints_saves_loads_and_reports(kind, seed, make_runs, tmp_path):
    rng = np.random.default_rng([seed, *kind.encode()])
    runs = make_runs(rng)
    result = KINDS[kind](rng).set_params(random_state=seed).fit_fetch(runs)
    views = shown(result)
    assert all(views)
    assert len(views[0].splitlines()) <= 35
    result.save(tmp_path / "saved.npz")
    assert shown(load(tmp_path / "saved.npz")) == views
    assert shown(pickle.loads(pickle.dumps(result))) == views
    if kind not in WITHOUT_JSON_OR_REPORT:
        write_report(result, runs, tmp_path / "out")
        assert "</html>" in (tmp_path / "out" / "report.html").read_text("utf-8")
        assert shown(load(tmp_path / "out" / "result.npz")) == views


def random_wells(rng, n, frames):
    """Runs among n wells of two states each, which are linked in a line or all alike."""
    rates = np.exp(rng.normal(np.log(0.02), pick(rng, 0, 0.7), n)).clip(max=0.2)
    steps, runs = pick(rng, [-1, 1], np.arange(1, n)), []
    for length in frames:
        wells = [rng.integers(n)]
        while len(wells) < length:
            well = (wells[-1] + rng.choice(steps)) % n
            wells += [well] * rng.geometric(rates[well])
        runs.append(2 * np.array(wells[:length]) + rng.integers(2, size=length))
    return runs


def check_two_systems(seed, folder):
    """Returns whether the data allowed the sets and the basins that were asked for."""
    rng = np.random.default_rng(seed)
    n, frames = pick(rng, 2, 3, 5, 11, 20), pick(rng, [400], [6000], [150] * 30, [3000, 2000, 5])
    runs, is_copy = random_wells(rng, n, frames), seed % 2 == 0
    if pick(rng, False, False, True):  # with a repeated run and unassigned frames
        runs = [np.where(rng.random(len(run)) < 0.01, -1, run) for run in runs]
        runs.append(runs[0])
    others = [run.copy() for run in runs] if is_copy else random_wells(rng, n, frames)
    states = np.unique(np.concatenate(runs))
    wells = {
        f"w{k}": states[states // 2 == k].tolist() for k in np.unique(states[states >= 0] // 2)
    }
    settings = pick(
        rng, {}, {"n_basins": min(int(rng.integers(1, len(wells) + 1)), 12)}, {"basins": wells}
    )
    ends = [*wells.values()]
    source, target = pick(rng, (ends[0], ends[-1]), ("basin:0", "basin:1"))
    sets = {"source": source, "target": target, "concentration": pick(rng, None, 0.01)}
    try:
        result = compare_kinetics(runs, others, **settings, **sets)
    except InputError as error:  # these data have fewer basins than were asked for
        if not is_copy and "share no state" in str(error):
            return False
        sets, result = {}, compare_kinetics(runs, others)
    found, codes = result.comparison, {note.code for note in result.comparison.notes}
    assert result.basins.populations.estimate.sum() == pytest.approx(1)
    total = found.second_populations.estimate.sum()
    assert total < 1 if "beyond_common_basins" in codes else total == pytest.approx(1)
    if is_copy:
        differences = [found.population_differences, found.free_energy_differences]
        changes = [found.rate_ratios, *found.transition_changes.values()]
        for change in differences + changes:
            same = 0 if change.unit == "kT" or change is differences[0] else 1
            assert np.all(np.isnan(change.estimate) | np.isclose(change.estimate, same)), change
    if sets and (binding := result.transition.binding):
        expected = 0.01 * np.exp(result.transition.free_energy.estimate)
        assert binding.dissociation_constant.estimate == pytest.approx(expected, nan_ok=True)
    views = shown(result)
    result.save(folder / "saved.npz")
    assert shown(load(folder / "saved.npz")) == views
    return bool(sets)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_kinetics_of_two_systems_with_sets_binding_and_many_basins(seed, tmp_path):
    check_two_systems(seed, tmp_path)
