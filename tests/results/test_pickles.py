"""New pickles do not depend on the package's layout."""

import io
import pickle

import numpy as np
import pytest
from sklearn.preprocessing import StandardScaler

import msm_memory as mm
from msm_memory.paper import ReinforcedWalk
from msm_memory.results import archive

CLASSES = [name for name in mm.__all__ if name[0].isupper()]
RESULTS = {"MemoryModel": "model", "MemoryTestResult": "test", "LagScanResult": "scan"}


@pytest.fixture(scope="module")
def objects(lumped, tmp_path_factory):
    """One of each public class, by name, after some use."""
    runs, settings = [lumped[0][:3000]], {"n_samples": 5, "random_state": 0}
    features = [np.random.default_rng(0).random((200, 2))]
    np.save(path := tmp_path_factory.mktemp("pickles") / "features.npy", features[0])
    prior = mm.ConjugatePrior(np.full((3, 3, 3), 2.0), (0, 1))
    estimators = [
        mm.BayesianMemoryMSM(prior=mm.UniformPrior(), **settings).fit(runs),
        mm.MemoryTest(**settings).fit(runs),
        mm.LagScan([1, 2], **settings).fit(runs),
    ]
    model, result, scan = (estimator.fetch_model() for estimator in estimators)
    refiner = mm.StateRefiner(n_states=2, random_state=0).fit(runs)
    refinement = refiner.fetch_model()
    kinetics = mm.LongLagKinetics().fit(runs)
    compared = mm.compare_kinetics(
        runs, [lumped[0][3000:6000]], source=0, target=3, concentration=1
    )
    walk = ReinforcedWalk(prior, [1]).update([2, 1])
    walk.sample(2, 0)
    found = [
        *estimators,
        *(kinetics, kinetics.fetch_model(), kinetics.fetch_model().rate(0, 3)),
        *(compared.basins, compared.comparison, compared.transition, compared.transition.binding),
        *(compared.transition.pathways[0], compared.validation),
        *(model, result, scan, prior, walk, refiner, refinement),
        *(value for value in vars(refinement).values() if isinstance(value, mm.HeldOutTimescales)),
        *(model.point_estimate, model.evidence, model.sampling),
        *(result.verdict, result.timescale_ratios, result.state_memory(1)[0]),
        *(result.whole_past, result.long_lag_timescales, model.dwell_time_distribution(0, 3)),
        result.chapman_kolmogorov(runs),
        model.mean_first_passage_time(0, 3),
        *(mm.read_trajectories(path), mm.Ligand(mm.read_trajectories(path), "resname LIG")),
        mm.Discretizer(3, tica=1, random_state=0).fit(features),
        mm.PerTrajectory(StandardScaler()).fit(features),
        *(mm.UniformPrior(), mm.InputError("bad"), mm.DataWarning("doubtful")),
    ]
    return {type(value).__name__: value for value in found}


def our_names_in(value):
    names = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("msm_memory"):
                names.add(f"{module}.{name}")
            return super().find_class(module, name)

    assert type(Recorder(io.BytesIO(pickle.dumps(value))).load()) is type(value)
    return names


@pytest.mark.parametrize("name", [*CLASSES, "ReinforcedWalk"])
def test_pickles_name_only_public_classes(objects, name):
    allowed = {f"msm_memory.{name}" for name in CLASSES} | {"msm_memory.paper.ReinforcedWalk"}
    names = our_names_in(objects[name])
    assert names
    assert names - allowed == set()


def test_parts_of_kinetics_keep_their_notes(objects):
    basins = objects["Basins"]
    assert basins.notes
    assert pickle.loads(pickle.dumps(basins)).notes == basins.notes


def test_runs_from_md_files_keep_their_origins_in_plain_data(ala2):
    runs = mm.read_trajectories(ala2[0][0], ala2[1], stride=100)
    assert our_names_in(runs) == {"msm_memory.Runs"}
    assert pickle.loads(pickle.dumps(runs)).origins[0].locate(3) == runs.origins[0].locate(3)


def test_a_result_with_an_unread_verdict_pickles_alike(lumped):
    unread = mm.MemoryTest(n_samples=0, random_state=0).fit_fetch(lumped[0][:3000])
    saved = pickle.dumps(unread)
    assert our_names_in(unread) == {"msm_memory.MemoryTestResult"}
    assert pickle.loads(saved).to_dict() == unread.to_dict()


@pytest.mark.parametrize("name", RESULTS)
def test_results_pickle_as_their_saved_form(objects, name, tmp_path):
    result = objects[name]
    result.save(tmp_path / "saved.npz")
    with open(tmp_path / "saved.npz", "rb") as file:
        saved = archive.read(file)
    state = result.__reduce_ex__(pickle.DEFAULT_PROTOCOL)[2]
    assert (state["kind"], state["format_version"]) == (RESULTS[name], archive.VERSION)
    assert state["content"].keys() == saved["content"].keys()
    assert our_names_in(result) == {f"msm_memory.{name}"}
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


@pytest.mark.parametrize("name", RESULTS)
def test_a_users_attribute_is_kept(objects, name):
    result = pickle.loads(pickle.dumps(objects[name]))
    result.notebook = {"page": 7}
    assert pickle.loads(pickle.dumps(result)).notebook == {"page": 7}


@pytest.mark.parametrize("name", RESULTS)
def test_a_newer_format_is_refused(objects, name, monkeypatch):
    newer = archive.VERSION + 1
    with monkeypatch.context() as patch:
        patch.setattr(archive, "VERSION", newer)
        saved = pickle.dumps(objects[name])
    with pytest.raises(mm.InputError, match=f"format {newer}.*upgrade"):
        pickle.loads(saved)
