"""What users saved or pickled with each release opens whole, and goes on working."""

import copy
import importlib
import inspect
import json
import os
import pickle
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from deeptime.base import BayesianModel
from release.samples import (
    ARCHIVES,
    FEATURES,
    MICROSTATES,
    NAMED,
    NEVER_LEFT,
    NO_MEMORY,
    ONE_RUN,
    RUNS,
    copy_molecule,
)
from release.surface import key_paths, losses
from release.values import FIRST, differences, digest, kind_of, open_fixture, plain, read, record
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import msm_memory
from msm_memory import paper, plots

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")

EXPECTED = {release: dict(record(release)["values"]) for release in ARCHIVES}
if np.__version__.startswith("1."):  # it cannot open the arrays that NumPy 2 writes this way
    for expected in EXPECTED.values():
        del expected["bundle/protocol_5.pickle"]
REFERENCES = {
    release: expected.pop("reference/public_names.pickle") for release, expected in EXPECTED.items()
}
ESTIMATORS = ["BayesianMemoryMSM", "MemoryTest", "LagScan", "StateRefiner", "LongLagKinetics"]
RESULTS = ["MemoryModel", "MemoryTestResult", "LagScanResult", "RefinementResult", "KineticsResult"]
LATER = [release for release in ARCHIVES if release != FIRST]
FITTED_TO = {
    "MemoryTestResult/used.npz": RUNS,
    "LagScanResult/scarce.npz": NO_MEMORY[:40],
    "RefinementResult/refined.npz": MICROSTATES,
    "KineticsResult/compared.npz": MICROSTATES,
    "KineticsResult/never_left.npz": NEVER_LEFT,
}
each_release = pytest.mark.parametrize("release", ARCHIVES)


def has_saved_twin(release, name):
    return name.endswith(".pickle") and name.replace("pickle", "npz") in EXPECTED[release]


def fixtures(*kinds, releases=ARCHIVES, twins=True):
    """Those of some kinds, or all. The ones that have a verdict to compute are slow.

    Without ``twins``, a result that was both saved and pickled is taken only as saved.
    """
    cases = [
        pytest.param(
            release,
            name,
            marks=[pytest.mark.slow] * ("unread_" in name or kind_of(name) == "bundle"),
        )
        for release in releases
        for name in EXPECTED[release]
        if not kinds or kind_of(name) in kinds
        if twins or not has_saved_twin(release, name)
    ]
    return pytest.mark.parametrize(("release", "name"), cases)


RECOMPUTED = re.compile(r"/timescale_ratios/(ratio|low|high|first_order|p_value|n_copies)")


def check(release, name, item):
    check_values(release, name, read(release, name, item))


def check_values(release, name, found):
    changed = differences(EXPECTED[release][name], found)
    if release == "0.1.0" and ("unread" in name or kind_of(name) == "bundle"):
        # These pickles hold counts but no verdict yet, so their ratios are computed on opening.
        changed = [line for line in changed if not RECOMPUTED.search(line)]
    assert changed == []


@fixtures()
def test_opens_with_its_values_and_can_be_stored_again(release, name, tmp_path):
    item = open_fixture(name, release)
    again = pickle.dumps(item)
    check(release, name, item)
    check(release, name, pickle.loads(again))
    assert b"old_pickles" not in again
    if kind_of(name) in msm_memory.__all__:
        assert type(item) is getattr(msm_memory, kind_of(name))
    if kind_of(name) in RESULTS and not has_saved_twin(release, name):
        check_printing_copying_and_saving(release, name, item, tmp_path)


def check_printing_copying_and_saving(release, name, item, tmp_path):
    item.save(tmp_path / "saved.npz")
    loaded = msm_memory.load(tmp_path / "saved.npz")
    check(release, name, loaded)
    check(release, name, copy.deepcopy(item))
    assert repr(item) == repr(loaded)
    assert item._repr_html_()
    if hasattr(item, "to_dict"):
        assert json.dumps(item.to_dict(), allow_nan=False) == json.dumps(loaded.to_dict())
    if kind_of(name) != "MemoryModel":  # the tables of a report, without its slow figures
        assert item._csv_tables() == loaded._csv_tables()


def ask(result):
    """New questions to an old result. The answers come from today's estimator."""
    first, second = result.states[:2].tolist()
    answers = [result.population(first), result.between(first, second, concentration=0.01)]
    for method in ("rate", "mean_first_passage_time", "free_energy_difference", "committor"):
        answers.append(getattr(result, method)(first, second))
    if (n := len(result.basins.populations.estimate)) > 1:
        answers += [result.between(f"basin:{k}", f"basin:{(k + 1) % n}") for k in range(n)]
    answers.append(result.average([np.arange(len(run)) % 2 for run in result.frame_weights()]))
    assert all(map(repr, answers))


def use(item):
    """Call an object's methods. What they compute or print may differ between releases."""
    assert repr(item)
    if hasattr(item, "summary"):
        assert item.summary()
    if isinstance(item, msm_memory.MemoryTestResult):
        assert len(item.state_memory()) == len(item.states)
        use(item.timescale_ratios)
        use(item.models["variable"])
    elif isinstance(item, msm_memory.RefinementResult):
        np.testing.assert_array_equal(item.transform([item.microstates])[0], item.assignments)
    elif isinstance(item, msm_memory.LongLagKinetics) and item.has_model:
        use(item.fetch_model())
    elif isinstance(item, msm_memory.KineticsResult):
        ask(item)
    elif isinstance(item, msm_memory.MemoryModel) and len(item.states) > 1:
        use(item.point_estimate)
        if item.sampling:
            draws = len(item.stationary_samples)
            assert len(item.mean_first_passage_time(*item.states[:2].tolist()).samples) == draws
            assert len(item.log_likelihood_samples(np.repeat(item.states[0], 9))) == draws
    elif isinstance(item, msm_memory.ReversibleChain):
        assert len(item.simulate(5, random_state=0)) == 5
        assert item.timescales(1).shape == (1,)
        assert item.dwell_time_distribution(item.states[0], 2).shape == (2,)
    elif isinstance(item, msm_memory.TimescaleRatios):
        assert item.within(0.1) in (True, False)
    elif isinstance(item, paper.ReinforcedWalk):
        assert item.update([1, 2]).log_probability([0, 1]) < 0


@fixtures(releases=LATER, twins=False)
def test_prints_and_answers_its_methods(release, name):
    item = open_fixture(name, release)
    use(item)
    if kind_of(name) in RESULTS:
        assert item.summary(full=True)
    if kind_of(name) == "KineticsResult":  # its answers have not replaced what it stored
        check(release, name, item)
    if keys := record(release)["keys"].get(name):
        assert losses(keys, key_paths(item.to_dict())) == []


def test_an_old_result_says_that_its_new_answers_are_by_a_new_method():
    name = next(name for name in EXPECTED["0.3.0"] if kind_of(name) == "KineticsResult")
    old = open_fixture(name, "0.3.0")
    first, second = old.states[:2]
    assert old.memory is None and old.to_dict()["memory"] is None
    assert "today's estimator" not in old.summary(full=True)
    with pytest.warns(msm_memory.DataWarning, match="saved by version 0.3.0"):
        answers = old.population(first), old.rate(first, second), old.between(first, second)
    assert all("today's estimator" in " ".join(str(answer).split()) for answer in answers)


@fixtures("Discretizer", "PerTrajectory", "pipeline", releases=LATER)
def test_transformers_give_what_they_gave(release, name):
    found = plain(open_fixture(name, release).transform([FEATURES[1][:20]]))
    assert differences(record(release)["transformed"][name], found) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "name"),
    [(release, name) for release in LATER for name in FITTED_TO if name in EXPECTED[release]],
)
def test_results_can_be_reported(release, name, tmp_path):
    msm_memory.write_report(open_fixture(name, release), FITTED_TO[name], tmp_path)
    assert (tmp_path / "report.html").stat().st_size
    assert json.loads((tmp_path / "result.json").read_text())
    assert any(path.stat().st_size for path in tmp_path.glob("*.csv"))
    check(release, name, msm_memory.load(tmp_path / "result.npz"))


@pytest.mark.slow
@fixtures(*ESTIMATORS)
def test_estimators_can_be_cloned_and_fitted_again(release, name):
    old = open_fixture(name, release)
    before, fresh = old.fetch_model(), clone(old)
    with pytest.raises(NotFittedError):
        fresh.fetch_model()
    data = NAMED if "named" in name else MICROSTATES if "refined" in name else ONE_RUN
    assert old.fit(data).fetch_model() is not before
    assert repr(old.fetch_model()) == repr(fresh.fit(data).fetch_model())


@fixtures("Discretizer", "PerTrajectory", "pipeline")
def test_transformers_can_be_cloned_and_fitted_again(release, name):
    old = open_fixture(name, release)
    expected = clone(old).fit_transform(FEATURES[:1])
    np.testing.assert_allclose(old.fit_transform(FEATURES[:1]), expected)


@fixtures(*ESTIMATORS, "Discretizer", "unfitted")
def test_parameters_gained_since_have_their_defaults(release, name):
    old = open_fixture(name, release)
    released = EXPECTED[release][name].get("parameters", EXPECTED[release][name])
    for parameter, form in inspect.signature(type(old)).parameters.items():
        assert parameter in released or old.get_params()[parameter] == form.default


@each_release
def test_an_old_result_does_further_work(release):
    result = open_fixture("MemoryTestResult/used.pickle", release)
    model = result.models["second"]
    assert isinstance(model, BayesianModel)
    assert result.chapman_kolmogorov(ONE_RUN, [1, 2]).observed.shape == (2, 3, 3)
    assert len(model.simulate(10, random_state=0)[0]) == 10
    assert model.to_deeptime()[0].n_states == 9
    assert model.gather_stats("stationary_distribution").mean.shape == (3,)


@each_release
def test_old_runs_and_priors_serve_in_new_fits(release):
    states = msm_memory.Discretizer(3, random_state=0).fit_transform(
        open_fixture("runs/features.pickle", release)
    )
    result = msm_memory.MemoryTest(n_samples=0).fit_fetch(states)
    assert result.dt == 2
    assert result.provenance["files"] == EXPECTED[release]["runs/features.pickle"]["files"]
    assert open_fixture("prior/uniform.pickle", release) == msm_memory.UniformPrior(1.5, 0.5)
    prior = open_fixture("prior/conjugate.pickle", release)
    expected = EXPECTED[release]["BayesianMemoryMSM/conjugate.pickle"]["model"]["log_evidence"]
    assert msm_memory.log_evidence(ONE_RUN, prior=prior) == pytest.approx(expected)
    assert len(open_fixture("walk/updated.pickle", release).sample(2, random_state=0)) == 2


@each_release
def test_pickled_functions_and_classes_are_the_public_ones(release):
    """Except for the classes whose names in the first release stand for converters."""
    name = "reference/public_names.pickle"
    converted = [*RESULTS, "ConjugatePrior", "ReversibleChain"] if release == FIRST else []
    for label, item in zip(REFERENCES[release], open_fixture(name, release), strict=True):
        homes = (msm_memory, paper, plots)
        assert label in converted or any(getattr(home, label, None) is item for home in homes)


@pytest.mark.slow
@pytest.mark.parametrize("release", LATER)
def test_old_runs_of_a_molecule_still_lead_to_its_structures(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, top = copy_molecule(tmp_path)
    runs = open_fixture("runs/molecule.pickle", release)
    microstates = open_fixture("Discretizer/molecule.pickle", release).transform(runs)
    result = msm_memory.StateRefiner(1, 2, 0).fit(microstates).fetch_model()
    msm_memory.write_refinement(result, microstates, "out", features=runs, top=top)
    assert Path("out/structures/state_0.pdb").exists()


def test_shared_models_stay_shared():
    result = open_fixture("MemoryTest/one_run.pickle").fetch_model()
    assert result.models["variable"] is result.models["second"]


def test_attributes_that_a_user_added_are_kept():
    with zipfile.ZipFile(ARCHIVES[FIRST]) as archive:
        data = archive.read("MemoryTestResult/used.pickle")
    # The last two opcodes give the result its state, and stop. Add an entry to the state first.
    assert data.endswith(pickle.BUILD + pickle.STOP)
    result = pickle.loads(data[:-2] + b"Vlabel\nVmine\n" + pickle.SETITEM + data[-2:])
    assert result.label == pickle.loads(pickle.dumps(result)).label == "mine"


def test_other_missing_modules_and_names_stay_missing():
    for name in ["msm_memory.nothing", "msm_memory.core.nothing"]:
        with pytest.raises(ModuleNotFoundError):
            importlib.import_module(name)
    assert not hasattr(importlib.import_module("msm_memory.core.words"), "nothing")


def run_python(code, *arguments):
    home = str(Path(msm_memory.__file__).parent.parent)
    path = os.pathsep.join([home, str(Path(__file__).parent.parent)])
    done = subprocess.run(
        [sys.executable, "-P", "-c", code, *arguments],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "name"),
    [
        (FIRST, "MemoryTest/unread.pickle"),
        (FIRST, "runs/states.pickle"),
        ("0.2.0", "RefinementResult/refined.pickle"),
        ("0.3.0", "Comparison/compared.pickle"),
    ],
)
def test_opens_in_an_interpreter_that_has_imported_nothing(release, name, tmp_path):
    with zipfile.ZipFile(ARCHIVES[release]) as archive:
        path = archive.extract(name, tmp_path)
    code = """
import json, pickle, sys
item = pickle.load(open(sys.argv[1], "rb"))
from release.values import read
print(json.dumps(read(*sys.argv[2:], item)))
"""
    found = json.loads(run_python(code, path, release, name))
    check_values(release, name, found)


def test_the_old_home_of_the_exception_works_and_imports_nothing_heavy():
    run_python("""
import sys
import msm_memory
assert msm_memory.errors.InputError is msm_memory.InputError
from msm_memory.errors import DataWarning, InputError
assert (InputError, DataWarning) == (msm_memory.InputError, msm_memory.DataWarning)
assert "numpy" not in sys.modules
""")


def test_the_comparison_can_fail():
    old = {"a": [1.0, "x"], "b": None}
    assert not differences(old, {"a": [1.0 + 1e-9, "x"], "b": None, "new": 0})
    assert differences(old, {"a": [1.001, "x"], "b": None})
    assert differences(old, {"a": [1.0], "b": None})
    assert differences(old, {"a": [1.0, "y"], "b": None})
    assert differences(old, {"a": [1.0, "x"]})
    assert digest(np.array([np.nan, 1.0])) != digest(np.array([np.nan, np.nextafter(1, 2)]))
