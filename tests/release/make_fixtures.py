"""Made the records of release 0.1.0 in tests/files. It is run with commit df4a93c, and no other:

    mkdir RELEASE && git archive df4a93c | tar -x -C RELEASE
    cd tests && PYTHONPATH=RELEASE python -m release.make_fixtures

The records stand for files that users have. If a test fails on them, mend the package.
"""

import contextlib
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
from release.samples import FEATURES, NAMED, NO_MEMORY, ONE_RUN, RUNS
from release.values import kind_of, values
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


def fixtures():
    states, angles = samples.write_inputs(Path())
    conjugate = ConjugatePrior(np.full((3, 3, 3), 3.0), (0, 1), c=0.5)
    uniform = UniformPrior(1.5, 0.5)
    result = used(MemoryTest(2, dt="2ps", **FEW).fit_fetch(RUNS))
    model = result.models["second"]
    interval = model.propagate([1, 0, 0], 2)
    values("interval", interval)
    walk = paper.ReinforcedWalk(conjugate, [1]).update([2, 0, 1, 1])
    with mock.patch("msm_memory.analysis.fitting.KEPT_FLOW_NUMBERS", 60):
        too_large = BayesianMemoryMSM(**FEW).fit_fetch(ONE_RUN)
    result.save("result.npz")
    try:
        MemoryTest(1000).fit(ONE_RUN)
    except msm_memory.InputError as error:
        no_data = error
    trapped = [np.r_[RUNS[0], [3] * 150], *RUNS[1:], np.array([0, 1])]
    read_later = MemoryTest(**NONE).fit_fetch(RUNS)
    steps = [("scale", PerTrajectory(StandardScaler())), ("states", Discretizer(3, random_state=0))]

    found = {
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
        "verdict/plain": result.verdict,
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
    for protocol in (0, 1, 2, 3, 5):
        files[f"bundle/protocol_{protocol}.pickle"] = pickle.dumps(bundle, protocol)
    joblib.dump(bundle, buffer := io.BytesIO())
    files["bundle/dump.joblib"] = buffer.getvalue()
    return files


def main():
    assert MemoryTest.__module__ == "msm_memory.analysis.estimators", "run this with df4a93c"
    warnings.simplefilter("ignore", msm_memory.DataWarning)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        files = fixtures()
        samples.SURFACE.write_text(json.dumps(surface.describe(Path()), indent=1) + "\n")
    lines = []
    with zipfile.ZipFile(samples.PICKLES, "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
            found = values(kind_of(name), joblib.load(io.BytesIO(data)))
            lines.append(f'"{name}": {json.dumps(found, separators=(",", ":"))}')
    samples.VALUES.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
