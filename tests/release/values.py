"""What each kind of object gives through the public interface, as JSON, and how that compares."""

import functools
import hashlib
import inspect
import io
import json
import math
import pickle
import tempfile
import zipfile

import joblib
import numpy as np
from release.samples import ARCHIVES, FEATURES, FIRST_VALUES
from scipy import sparse

import msm_memory
from msm_memory import paper

FIRST = "0.1.0"


def open_fixture(name, release=FIRST):
    """A fixture is named ``kind/case``, and ends in ``.pickle``, ``.joblib`` or ``.npz``."""
    with zipfile.ZipFile(ARCHIVES[release]) as archive:
        if name.endswith(".npz"):
            with tempfile.TemporaryDirectory() as folder:
                return msm_memory.load(archive.extract(name, folder))
        data = archive.read(name)
    return joblib.load(io.BytesIO(data)) if name.endswith(".joblib") else pickle.loads(data)


@functools.cache
def record(release):
    """The ``values`` of each fixture, and after the first release the ``attributes`` by class."""
    if release == FIRST:
        return {"values": json.loads(FIRST_VALUES.read_text())}
    with zipfile.ZipFile(ARCHIVES[release]) as archive:
        found = json.loads(archive.read("record.json"))
    # Fixtures with equal values, such as one result in several forms, share an entry.
    return found | {"values": {name: old for names, old in found["values"] for name in names}}


def kind_of(name):
    return name.split("/")[0]


def values(kind, item):
    return plain(KINDS[kind](item))


def read(release, name, item):
    """What to compare with a release's record of a fixture."""
    if release == FIRST:
        return values(kind_of(name), item)
    return whole(item, record(release), draws="chains_not_kept" not in name)


def public_class(name):
    return getattr(paper if name in paper.__all__ else msm_memory, name)


def digest(value):
    """It changes with the last bit of any number, but not with the kind of NaN."""
    return hashlib.sha256(repr(np.asarray(value).tolist()).encode()).hexdigest()[:8]


def numbers(value):
    """The numbers in a JSON value, in their places."""
    if isinstance(value, dict):
        prose = ["format_version", "notes", "warnings"]
        return {key: numbers(item) for key, item in value.items() if key not in prose}
    if isinstance(value, list):
        return [numbers(item) for item in value]
    return None if isinstance(value, str) else value


def whole(item, classes, draws=True):
    """Every public attribute, and theirs in turn. Nothing is fitted, drawn or put in words.

    ``classes`` names the ``attributes`` of each class, and from 0.3.0 those that are ``stored``,
    whose numbers must stay to the last bit. Without ``draws``, a model's chains are left out.
    """
    attributes, stored = classes["attributes"], classes.get("stored", {})

    def inner(value):
        return whole(value, classes, draws)

    if inspect.isclass(item) or inspect.isroutine(item):
        return item.__name__
    if isinstance(item, BaseException):
        return plain(exception(item))
    if kinds := [name for name in attributes if isinstance(item, public_class(name))]:
        names = {name for kind in kinds for name in attributes[kind] if hasattr(item, name)}
        found = {name: getattr(item, name) for name in sorted(names)}
        found["digests"] = {
            name: digest(found[name])
            for kind in kinds
            for name in stored.get(kind, [])
            if isinstance(found.get(name), float | np.ndarray)
        }
        if "KineticsResult" in kinds:
            found["to_dict"] = numbers(item.to_dict())
        if "Basins" in kinds:
            found["notes"] = list(map(str, item.notes))
        if "MemoryModel" in kinds:
            found |= {"n_chains": len(item.samples), "samples": item.samples[-1:] if draws else []}
        if {"KineticsResult", "LagScanResult", "RefinementResult"} & {*kinds}:
            found["warnings"] = bool(item.warnings)  # these word them anew
        if "Runs" in kinds:
            found["runs"] = list(item)
        if hasattr(item, "label"):  # one that a user added
            found["label"] = item.label
        return {"classes": kinds} | inner(found)
    if isinstance(item, dict):
        return {str(key): inner(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [inner(value) for value in item]
    if sparse.issparse(item):
        return plain(item.toarray())
    if type(item).__module__.startswith(("deeptime", "sklearn")):
        names = ["steps", "cluster_centers", "mean_", "scale_"]
        return inner({name: getattr(item, name) for name in names if hasattr(item, name)})
    return plain(item)


def plain(value):
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.9g}") if math.isfinite(value) else str(value)
    return value


def differences(old, new, path=""):
    """Where ``new`` does not give the values in ``old``. It may have further keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        found = [f"{path}/{key} is gone" for key in old if key not in new]
        pairs = [(key, old[key], new[key]) for key in old if key in new]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        found, pairs = [], zip(range(len(old)), old, new, strict=True)
    else:
        numbers = isinstance(old, float) and isinstance(new, float)
        same = math.isclose(old, new, rel_tol=1e-5, abs_tol=1e-8) if numbers else old == new
        return [] if same else [f"{path} was {old!r}, and is {new!r}"]
    for key, before, after in pairs:
        found += differences(before, after, f"{path}/{key}")
    return found


def take(item, names):
    return {name: getattr(item, name) for name in names.split()}


def data_for(states):
    """A short run on the given states, to score."""
    return states[np.array([0, 1, 1, 2, 1, 0, 0, 2, 2, 0, 1, 2] * 3)]


def interval(item):
    return take(item, "samples median low high")


def evidence(item):
    return take(item, "value route error effective_samples converged spread n_offsets")


def sampling(item):
    return item and take(item, "route effective_samples reason")


def ratios(item):
    names = "ratio low high first_order crossings slow p_value n_copies"
    return take(item, names) | {"within": item.within(0.1)}


def state_memory(item):
    return take(
        item,
        "state log_bayes_factor probability neighbours counts remedy sides suggestion "
        "nats_per_visit next_given_previous",
    )


def chapman_kolmogorov(item):
    return take(item, "sets times dt observed deviations") | {
        "observed_interval": take(item.observed_interval, "median low high"),
        "predicted": {name: interval(found) for name, found in item.predicted.items()},
    }


def chain(item):
    first, second = item.states[:2].tolist()
    return take(item, "states lagtime order contexts stationary_distribution") | {
        "transition_matrix": item.transition_matrix.toarray(),
        "timescales": item.timescales(),
        "probability": item.probability([first, second, first]),
        "passage": item.mean_first_passage_time(first, second),
        "dwell": item.dwell_time_distribution(first, 2),
    }


def model(item):
    found = take(item, "states lagtime order memory log_evidence warnings settings provenance")
    found |= take(item, "stationary_samples timescale_samples")
    found |= {
        "evidence": evidence(item.evidence),
        "sampling": sampling(item.sampling),
        "point_estimate": chain(item.point_estimate),
        "n_chains": len(item.samples),
    }
    if item.sampling:
        found["passage"] = item.mean_first_passage_time(*item.states[:2].tolist()).samples
        found["likelihoods"] = item.log_likelihood_samples(data_for(item.states))
    return found


def result(item):
    found = take(
        item,
        "verdict advice states lagtime dt n_transitions log_evidence log_bayes_factor "
        "log_bayes_factor_error log_bayes_factor_spread log_bayes_factor_irreversible "
        "bayes_factor_p_value nats_per_step memory_states state_log_bayes_factors "
        "state_memory_probabilities warnings settings provenance",
    )
    return found | {
        "timescale_ratios": ratios(item.timescale_ratios),
        "models": {name: model(one) for name, one in item.models.items()},
        "state_memory": state_memory(item.state_memory(1)[0]),
    }


def scan(item):
    names = "lagtimes dt skipped first_order_lagtime memory_lagtime recommendation warnings"
    return take(item, f"{names} settings provenance") | {
        "results": {lag: result(one) for lag, one in item.results.items()}
    }


def prior(item):
    return item and take(item, "w c v0 beta" if hasattr(item, "v0") else "w c")


def parameters(item):
    found = item.get_params(deep=False)
    return found | {"prior": prior(found["prior"])} if "prior" in found else found


def model_estimator(item):
    fitted = item.fetch_model()
    score = item.score(data_for(fitted.states))
    return {"parameters": parameters(item), "model": model(fitted), "score": score}


def result_estimator(item):
    fitted = item.fetch_model()
    score = item.score(data_for(fitted.states))
    return {"parameters": parameters(item), "model": result(fitted), "score": score}


def scan_estimator(item):
    return {"parameters": parameters(item), "model": scan(item.fetch_model())}


def discretizer(item):
    return take(item, "periods_ warnings_ lumps_") | {
        "parameters": parameters(item),
        "centres": item.clustering_.cluster_centers,
        "projected": item.project(FEATURES[1][:5]),
        "states": item.transform([FEATURES[1][:40]]),
    }


def transformer(item):
    return {"transformed": item.transform([FEATURES[1][:20]])}


def runs(item):
    names = "kind names angles dt sources files decisions warnings"
    return take(item, names) | {"runs": [(run.shape, run[:10], run.sum()) for run in item]}


def walk(item):
    return {
        "prior": prior(item.prior),
        "path": item.path,
        "log_probability": item.log_probability([2, 1, 0, 1, 2, 2, 0]),
        "updated": item.update([1, 2]).log_probability([0, 1, 0]),
        "cycle": item.cycle_probability([0, 1, 2]),
    }


def exception(item):
    bases = {base.__name__ for base in type(item).__mro__}
    return {"args": item.args, "bases": sorted(bases & {"InputError", "DataWarning"})}


KINDS = {
    "BayesianMemoryMSM": model_estimator,
    "MemoryTest": result_estimator,
    "LagScan": scan_estimator,
    "unfitted": parameters,
    "MemoryModel": model,
    "MemoryTestResult": result,
    "LagScanResult": scan,
    "ReversibleChain": chain,
    "Discretizer": discretizer,
    "PerTrajectory": transformer,
    "pipeline": transformer,
    "runs": runs,
    "walk": walk,
    "prior": prior,
    "interval": interval,
    "ratios": ratios,
    "state_memory": state_memory,
    "chapman_kolmogorov": chapman_kolmogorov,
    "evidence": evidence,
    "sampling": sampling,
    "verdict": lambda item: take(item, "name value"),
    "exception": exception,
    "reference": lambda items: [item.__name__ for item in items],
    "bundle": lambda items: {kind: KINDS[kind](item) for kind, item in items.items()},
}
