"""Makes a release's records in tests/files, once. Name them in samples.py, then run the release:

    mkdir RELEASE && git archive COMMIT | tar -x -C RELEASE
    cd tests && PYTHONPATH=RELEASE python -m release.make_fixtures

Those of 0.3.0 are from commit c6754a7. Those of 0.2.0 are from c86dcd5 and those of 0.1.0 from
df4a93c, by earlier forms of this script.

The records stand for files that users have. If a test fails on them, mend the package.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import pickle
import tempfile
import warnings
import zipfile
from pathlib import Path
from unittest import mock

import joblib
import numpy as np
from deeptime.decomposition import TICA
from release import samples, surface
from release.samples import (
    BASINS,
    FEATURES,
    MICROSTATES,
    MISPLACED,
    NAMED,
    NEVER_LEFT,
    NO_MEMORY,
    ONE_RUN,
    RUNS,
)
from release.values import plain, public_class, values, whole
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

import msm_memory
from msm_memory import (
    BayesianMemoryMSM,
    ConjugatePrior,
    Discretizer,
    LagScan,
    MemoryTest,
    PerTrajectory,
    ReversibleChain,
    StateRefiner,
    UniformPrior,
    paper,
    plots,
    read_trajectories,
)

FEW = {"n_samples": 4, "random_state": 0}
NONE = {"n_samples": 0, "random_state": 3}


def used(result):
    """A result that has been read, so that its cached properties are in the pickle."""
    values("MemoryTestResult", result)
    result.chapman_kolmogorov(RUNS, [1, 2])
    return result


def refinements():
    """One of each outcome."""
    settings = {"random_state": 0, "test_settings": {"n_samples": 4}}
    refiner = StateRefiner(dt="2ps", **settings).fit(MICROSTATES, MISPLACED)
    return {
        "StateRefiner/refined": refiner,
        "unfitted/refiner": StateRefiner(2, 3, tolerance=0.2, **settings),
        "RefinementResult/refined": refiner.fetch_model(),
        "RefinementResult/made": StateRefiner(2, 3, 0).fit(MICROSTATES).fetch_model(),
        "RefinementResult/unchanged": StateRefiner(random_state=0)
        .fit(MICROSTATES, BASINS)
        .fetch_model(),
        "RefinementResult/approximated": StateRefiner(random_state=0)
        .fit(np.where(MICROSTATES == 2, 1, MICROSTATES), BASINS)
        .fetch_model(),
        "RefinementResult/scarce": StateRefiner(random_state=0)
        .fit([np.r_[MICROSTATES[:400], -1, 9], MICROSTATES[:1]])
        .fetch_model(),
        "HeldOutTimescales/plain": refiner.fetch_model().timescales,
    }


def kinetics():
    found = {f"{kind}/compared": item for kind, item in surface.kinetics_objects().items()}
    found["LongLagKinetics/plain"] = found.pop("LongLagKinetics/compared")
    simple = msm_memory.estimate_kinetics(MICROSTATES, 3)
    bound = msm_memory.estimate_kinetics(MICROSTATES, 3, dt="2ps", temperature=300)
    bound.transition = bound.between([0, 1], [4, 5], 0.005, bound="source", names=("in", "out"))
    scarce = msm_memory.estimate_kinetics(NEVER_LEFT, 3)
    assert any("No run leaves basin 1" in warning for warning in scarce.warnings)
    return found | {
        "unfitted/kinetics": msm_memory.LongLagKinetics(2, "1ns", n_timescales=4),
        "KineticsResult/plain": simple,
        "KineticsResult/binding": bound,
        "KineticsResult/never_left": scarce,
        "KineticsResult/named": msm_memory.estimate_kinetics(NAMED, 2),
        "KineticsResult/one_basin": msm_memory.estimate_kinetics(np.r_[ONE_RUN, -1, 9], 1),
        "Basins/never_left": scarce.basins,
        "TransitionSummary/never_left": scarce.between("basin:1", "basin:0"),
        "LongLagEstimate/never_left": scarce.rate([4, 5], [0, 1]),
        "LongLagEstimate/committor": simple.committor(0, 5),
        "Discretizer/auto": Discretizer.auto().set_params(random_state=0).fit(FEATURES),
    }


def doubtful_results():
    driven = np.cumsum(NO_MEMORY == 0) % 3
    settled = two_basins(20_000, 0.1, 0)
    return {
        "MemoryTestResult/scarce": msm_memory.analyze(NO_MEMORY[:40], dt="1ns", **FEW),
        "MemoryTestResult/one_state": msm_memory.analyze([0] * 30 + [1], **FEW),
        "MemoryTestResult/driven": msm_memory.analyze(driven, **FEW),
        "MemoryTestResult/markovian": msm_memory.analyze(settled, dt=2, **FEW),
        "LagScanResult/markovian": msm_memory.scan(settled, [1, 2], **FEW),
        "LagScanResult/scarce": msm_memory.scan(NO_MEMORY[:40], [1, 100], dt="1ns", **FEW),
        "LagScanResult/further_order": msm_memory.scan(
            two_basins(50_000, 0.01, 0.01), [1, 5], **NONE
        ),
    }


def two_basins(n_frames, rate, misplaced):
    """A run in which a share of the frames is in the wrong basin."""
    rng = np.random.default_rng(0)
    return (np.cumsum(rng.random(n_frames) < rate) % 2) ^ (rng.random(n_frames) < misplaced)


def fixtures(commands):
    states, angles = samples.write_inputs(Path())
    conjugate = ConjugatePrior(np.full((3, 3, 3), 3.0), (0, 1), c=0.5)
    uniform = UniformPrior(1.5, 0.5)
    result = used(MemoryTest(2, dt="2ps", **FEW).fit_fetch(RUNS))
    model = result.models["second"]
    interval = model.propagate([1, 0, 0], 2)
    values("interval", interval)
    walk = paper.ReinforcedWalk(conjugate, [1]).update([2, 0, 1, 1])
    with mock.patch("msm_memory.models.draws.KEPT_FLOW_NUMBERS", 60):
        too_large = BayesianMemoryMSM(**FEW).fit_fetch(ONE_RUN)
    result.save("result.npz")
    try:
        MemoryTest(1000).fit(ONE_RUN)
    except msm_memory.InputError as error:
        no_data = error
    trapped = [np.r_[RUNS[0], [3] * 150], *RUNS[1:], np.array([0, 1])]
    read_later = MemoryTest(**NONE).fit_fetch(RUNS)
    steps = [("scale", PerTrajectory(StandardScaler())), ("states", Discretizer(3, random_state=0))]

    trajectory, top = samples.copy_molecule(Path())
    molecule = read_trajectories(trajectory, top, stride=25)
    labelled = MemoryTest(**NONE).fit_fetch(ONE_RUN)
    labelled.label = "mine"

    found = refinements() | kinetics() | doubtful_results()
    for case in commands:
        if (path := Path(case, "result.npz")).exists():
            written = msm_memory.load(path)
            found[f"{type(written).__name__}/command_{case}"] = written
    found |= {
        "runs/molecule": molecule,
        "runs/helix_coil": msm_memory.helix_coil_states(molecule),
        "runs/plain": msm_memory.Runs([ONE_RUN[:20]]),
        "Discretizer/molecule": Discretizer(3, random_state=0).fit(molecule),
        "unfitted/per_trajectory": PerTrajectory(StandardScaler()),
        "LongLagTimescales/plain": result.long_lag_timescales,
        "LongLagTimescales/scarce": found["MemoryTestResult/scarce"].long_lag_timescales,
        "WholePast/plain": result.whole_past,
        "WholePast/scarce": found["MemoryTestResult/scarce"].whole_past,
        "interval/scarce": found["MemoryTestResult/scarce"]
        .models["first"]
        .mean_first_passage_time(0, 1),
        "BayesianMemoryMSM/one_run": BayesianMemoryMSM(**FEW).fit(ONE_RUN),
        "BayesianMemoryMSM/named": BayesianMemoryMSM(2, 2, ["helix"], **FEW).fit(NAMED),
        "BayesianMemoryMSM/words": BayesianMemoryMSM(1, 3, [0, (1, 2)], **FEW).fit(RUNS),
        "BayesianMemoryMSM/uniform": BayesianMemoryMSM(prior=uniform, n_states=4, **FEW).fit(RUNS),
        "BayesianMemoryMSM/conjugate": BayesianMemoryMSM(prior=conjugate, **FEW).fit(ONE_RUN),
        "MemoryTest/one_run": MemoryTest(**FEW).fit(ONE_RUN),
        "MemoryTest/named": MemoryTest(2, 3, dt=0.5, **FEW).fit(NAMED),
        "MemoryTest/uniform": MemoryTest(prior=uniform, **FEW).fit(RUNS),
        "MemoryTest/conjugate": MemoryTest(prior=conjugate, **FEW).fit(ONE_RUN),
        "MemoryTest/unread": MemoryTest(**NONE).fit(ONE_RUN),
        "LagScan/skipped": LagScan([1, 2, 1000], dt="2ps", **FEW).fit(RUNS),
        "unfitted/model": BayesianMemoryMSM(2, memory=[], prior=uniform),
        "unfitted/test": MemoryTest(3, tolerance=0.2),
        "unfitted/scan": LagScan([1, 5]),
        "unfitted/discretizer": Discretizer(4, tica=1),
        "MemoryTestResult/used": result,
        "MemoryTestResult/loaded": msm_memory.load("result.npz"),
        "MemoryTestResult/from_files": MemoryTest(**FEW).fit_fetch(read_trajectories([states])),
        "MemoryTestResult/read_later": used(read_later),
        "MemoryTestResult/unread_markovian": MemoryTest(tolerance=0.4, **NONE).fit_fetch(NO_MEMORY),
        "MemoryTestResult/unread_dropped": MemoryTest(2, **NONE).fit_fetch(trapped),
        "MemoryTestResult/unread_named": MemoryTest(
            2, 3, calibrate_bayes_factor=True, **NONE
        ).fit_fetch(NAMED),
        "MemoryTestResult/unread_uniform": MemoryTest(prior=uniform, **NONE).fit_fetch(RUNS),
        "MemoryTestResult/unread_conjugate": MemoryTest(prior=conjugate, **NONE).fit_fetch(ONE_RUN),
        "LagScanResult/named": LagScan([1, 3], **NONE).fit_fetch(NAMED),
        "MemoryModel/used": model,
        "MemoryModel/no_draws": BayesianMemoryMSM(memory=[], **NONE).fit_fetch(RUNS),
        "MemoryModel/chains_not_kept": too_large,
        "ReversibleChain/point_estimate": model.point_estimate,
        "ReversibleChain/draw": BayesianMemoryMSM(2, 2, ["coil"], **FEW)
        .fit_fetch(NAMED)
        .samples[1],
        "ReversibleChain/circuits": ReversibleChain.from_circuits(
            [(0, 1, 2), (0, 1, 2, 1)], [1, 2], 1
        ),
        "Discretizer/k_means": Discretizer(4, random_state=0).fit(FEATURES),
        "Discretizer/tica_lump": Discretizer(6, tica=2, lump=3, random_state=0).fit(FEATURES),
        "Discretizer/dmin": Discretizer(dmin=1.5, angles=[True, False]).fit(FEATURES),
        "PerTrajectory/scikit_learn": PerTrajectory(StandardScaler()).fit(FEATURES),
        "PerTrajectory/deeptime": PerTrajectory(TICA(lagtime=1, dim=1)).fit(FEATURES),
        "pipeline/scale_and_cluster": Pipeline(steps).fit(FEATURES),
        "runs/states": read_trajectories([states]),
        "runs/features": read_trajectories([angles]),
        "walk/updated": walk,
        "walk/full_order": paper.ReinforcedWalk(conjugate),
        "prior/uniform": uniform,
        "prior/conjugate": conjugate,
        "interval/fresh": model.mean_first_passage_time(0, 1),
        "interval/used": interval,
        "ratios/plain": result.timescale_ratios,
        "state_memory/plain": result.state_memory()[0],
        "chapman_kolmogorov/plain": result.chapman_kolmogorov(RUNS, [1]),
        "evidence/plain": model.evidence,
        "sampling/plain": model.sampling,
        "verdict/all": list(msm_memory.Verdict),
        "exception/input": msm_memory.InputError("bad input"),
        "exception/no_data": no_data,
        "exception/warning": msm_memory.DataWarning("doubtful"),
        "reference/public_names": [
            getattr(module, name)
            for module in (msm_memory, paper, plots)
            for name in module.__all__
        ],
    }
    files = {f"{name}.pickle": pickle.dumps(item, 4) for name, item in found.items()}
    for name, item in found.items():
        if hasattr(item, "save"):
            item.save("saved.npz")
            files[f"{name}.npz"] = Path("saved.npz").read_bytes()
    files["labelled/result.pickle"] = pickle.dumps(labelled, 4)
    found["labelled/result"] = labelled

    bundle = {
        "MemoryTest": MemoryTest(**NONE).fit(ONE_RUN),
        "MemoryModel": found["BayesianMemoryMSM/conjugate"].fetch_model(),
        "runs": found["runs/features"],
        "walk": walk,
        "prior": uniform,
        "ratios": result.timescale_ratios,
        "verdict": result.verdict,
        "exception": no_data,
    }
    for protocol in (0, 2, 5):
        files[f"bundle/protocol_{protocol}.pickle"] = pickle.dumps(bundle, protocol)
        found[f"bundle/protocol_{protocol}"] = bundle
    one_of_each = {type(item).__name__: item for item in found.values() if item is not bundle}
    joblib.dump(one_of_each, buffer := io.BytesIO())
    files["bundle/dump.joblib"], found["bundle/dump"] = buffer.getvalue(), one_of_each
    return files, found


def attributes(items):
    """The public attributes of each public class, as far as any of the items has them."""
    found = {}
    for item in items:
        if (kind := type(item).__name__) in [*msm_memory.__all__, *paper.__all__]:
            names = [name for name in surface.members(item) if hasattr(item, name)]
            found.setdefault(kind, set()).update(
                name for name in names if not inspect.isroutine(getattr(item, name))
            )
    found["MemoryModel"].remove("prior")  # deeptime's name for the point estimate
    found["Verdict"] = {"name", "value"}
    return {kind: sorted(found[kind]) for kind in sorted(found.keys() - surface.EXCEPTIONS)}


def stored(attributes):
    """Those that are fields, and so are not computed again on opening."""
    return {
        kind: [field.name for field in dataclasses.fields(cls) if field.name in names]
        for kind, names in attributes.items()
        if dataclasses.is_dataclass(cls := public_class(kind))
    }


def main():
    described, saved = (
        paths[msm_memory.__version__] for paths in (samples.SURFACES, samples.ARCHIVES)
    )
    assert not described.exists() and not saved.exists(), "records are never written again"
    warnings.simplefilter("ignore", msm_memory.DataWarning)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        description = surface.describe(Path())
        files, items = fixtures(description["outputs"])
    names, keys, transformed, alike = attributes(items.values()), {}, {}, {}
    classes = {"attributes": names, "stored": stored(names)}
    for name in files:
        item = items[name.rsplit(".", 1)[0]]
        found = whole(item, classes, draws="chains_not_kept" not in name)
        alike.setdefault(json.dumps(found, separators=(",", ":")), []).append(name)
        if hasattr(item, "to_dict"):
            keys[name] = sorted(surface.key_paths(item.to_dict()))
        if name.startswith(("Discretizer", "PerTrajectory", "pipeline")):
            transformed[name] = plain(item.transform([FEATURES[1][:20]]))
    entries = [[group, json.loads(text)] for text, group in alike.items()]
    record = classes | {"keys": keys, "transformed": transformed, "values": entries}
    with zipfile.ZipFile(saved, "w") as archive:
        for name, data in (files | {"record.json": json.dumps(record)}).items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_LZMA)
    described.write_text(json.dumps(description, indent=1) + "\n")


if __name__ == "__main__":
    main()
