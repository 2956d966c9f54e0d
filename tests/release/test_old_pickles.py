"""What users pickled with release 0.1.0 opens whole, and goes on working."""

import copy
import importlib
import json
import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from deeptime.base import BayesianModel
from release.samples import FEATURES, NAMED, ONE_RUN, PICKLES, VALUES
from release.values import differences, kind_of, open_fixture, values
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import msm_memory
from msm_memory import paper, plots

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")

EXPECTED = json.loads(VALUES.read_text())
if np.__version__.startswith("1."):  # it cannot open the arrays that NumPy 2 writes this way
    del EXPECTED["bundle/protocol_5.pickle"]
REFERENCES = EXPECTED.pop("reference/public_names.pickle")
ESTIMATORS = ["BayesianMemoryMSM", "MemoryTest", "LagScan"]
RESULTS = ["MemoryModel", "MemoryTestResult", "LagScanResult"]


def fixtures(*kinds):
    """Those of some kinds, or all. The ones that have a verdict to compute are slow."""
    names = [name for name in EXPECTED if not kinds or kind_of(name) in kinds]
    slow = [name for name in names if "unread_" in name or kind_of(name) == "bundle"]
    cases = [pytest.param(name, marks=[pytest.mark.slow] if name in slow else []) for name in names]
    return pytest.mark.parametrize("name", cases)


def check(name, item):
    assert differences(EXPECTED[name], values(kind_of(name), item)) == []


@fixtures()
def test_opens_with_its_values_and_can_be_pickled_again(name):
    item = open_fixture(name)
    again = pickle.dumps(item)
    check(name, item)
    check(name, pickle.loads(again))
    assert b"old_pickles" not in again
    if kind_of(name) in msm_memory.__all__:
        assert type(item) is getattr(msm_memory, kind_of(name))


@fixtures(*RESULTS)
def test_results_can_be_printed_copied_and_saved(name, tmp_path):
    item = open_fixture(name)
    item.save(tmp_path / "saved.npz")
    loaded = msm_memory.load(tmp_path / "saved.npz")
    check(name, loaded)
    check(name, copy.deepcopy(item))
    assert repr(item) == repr(loaded)
    assert item._repr_html_()
    if hasattr(item, "to_dict"):
        assert json.dumps(item.to_dict(), allow_nan=False) == json.dumps(loaded.to_dict())


@pytest.mark.slow
@fixtures(*ESTIMATORS)
def test_estimators_can_be_cloned_and_fitted_again(name):
    old = open_fixture(name)
    before, fresh = old.fetch_model(), clone(old)
    with pytest.raises(NotFittedError):
        fresh.fetch_model()
    data = NAMED if "named" in name else ONE_RUN
    assert old.fit(data).fetch_model() is not before
    assert repr(old.fetch_model()) == repr(fresh.fit(data).fetch_model())


@fixtures("Discretizer", "PerTrajectory", "pipeline")
def test_transformers_can_be_cloned_and_fitted_again(name):
    old = open_fixture(name)
    expected = clone(old).fit_transform(FEATURES[:1])
    np.testing.assert_allclose(old.fit_transform(FEATURES[:1]), expected)


@fixtures(*ESTIMATORS, "Discretizer", "unfitted")
def test_parameters_gained_since_have_their_defaults(name):
    old = open_fixture(name)
    released = EXPECTED[name].get("parameters", EXPECTED[name])
    for parameter, default in type(old)().get_params().items():
        assert parameter in released or old.get_params()[parameter] == default


def test_an_old_result_does_further_work():
    result = open_fixture("MemoryTestResult/used.pickle")
    model = result.models["second"]
    assert isinstance(model, BayesianModel)
    assert result.chapman_kolmogorov(ONE_RUN, [1, 2]).observed.shape == (2, 3, 3)
    assert len(model.simulate(10, random_state=0)[0]) == 10
    assert model.to_deeptime()[0].n_states == 9
    assert model.gather_stats("stationary_distribution").mean.shape == (3,)


def test_old_runs_and_priors_serve_in_new_fits():
    states = msm_memory.Discretizer(3, random_state=0).fit_transform(
        open_fixture("runs/features.pickle")
    )
    result = msm_memory.MemoryTest(n_samples=0).fit_fetch(states)
    assert result.dt == 2
    assert result.provenance["files"] == EXPECTED["runs/features.pickle"]["files"]
    assert open_fixture("prior/uniform.pickle") == msm_memory.UniformPrior(1.5, 0.5)
    prior = open_fixture("prior/conjugate.pickle")
    expected = EXPECTED["BayesianMemoryMSM/conjugate.pickle"]["model"]["log_evidence"]
    assert msm_memory.log_evidence(ONE_RUN, prior=prior) == pytest.approx(expected)
    assert len(open_fixture("walk/updated.pickle").sample(2, random_state=0)) == 2


def test_pickled_functions_and_classes_are_the_public_ones():
    """Except for the classes whose old names stand for converters."""
    name = "reference/public_names.pickle"
    converted = [*RESULTS, "ConjugatePrior", "ReversibleChain"]
    for label, item in zip(REFERENCES, open_fixture(name), strict=True):
        homes = (msm_memory, paper, plots)
        assert label in converted or any(getattr(home, label, None) is item for home in homes)


def test_shared_models_stay_shared():
    result = open_fixture("MemoryTest/one_run.pickle").fetch_model()
    assert result.models["variable"] is result.models["second"]


def test_attributes_that_a_user_added_are_kept():
    with zipfile.ZipFile(PICKLES) as archive:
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
@pytest.mark.parametrize("name", ["MemoryTest/unread.pickle", "runs/states.pickle"])
def test_opens_in_an_interpreter_that_has_imported_nothing(name, tmp_path):
    with zipfile.ZipFile(PICKLES) as archive:
        path = archive.extract(name, tmp_path)
    code = """
import json, pickle, sys
item = pickle.load(open(sys.argv[1], "rb"))
from release.values import values
print(json.dumps(values(sys.argv[2], item)))
"""
    assert differences(EXPECTED[name], json.loads(run_python(code, path, kind_of(name)))) == []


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
