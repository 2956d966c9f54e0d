"""Saved results: a zip of NumPy arrays with a JSON index, and no pickle (see docs/formats.md).

Every later release must open each format. So the keys are spelled out here rather than taken from
the classes, and a change to them needs a new version and a migration in ``load``.
"""

import json
import os
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from msm_memory import __version__
from msm_memory.analysis.calibration import TimescaleRatios
from msm_memory.analysis.chain import ReversibleChain
from msm_memory.analysis.memory_test import MemoryTestResult
from msm_memory.analysis.model import MemoryModel, Source, join_deeptime
from msm_memory.analysis.priors import ConjugatePrior, Prior, UniformPrior
from msm_memory.analysis.scan import LagScanResult
from msm_memory.analysis.verdict import Judgement, Verdict
from msm_memory.core.chain import Dynamics
from msm_memory.core.counts import Counts
from msm_memory.core.evidence import Estimate
from msm_memory.core.graph import MirrorGraph
from msm_memory.core.posterior import Sampling
from msm_memory.core.words import Alphabet, Memory
from msm_memory.errors import InputError
from msm_memory.output.atomic import write_files

FORMAT, VERSION = "msm_memory", 1

Saved = MemoryModel | MemoryTestResult | LagScanResult
Tree = dict[str, Any]

_COUNTS = "order words counts starts steps"
_ESTIMATE = "value route error effective_samples converged spread n_offsets"
_SAMPLING = "route effective_samples reason"
_MODEL = "states lagtime order stationary_samples timescale_samples warnings settings provenance"
_RATIOS = "ratio low high first_order crossings slow p_value n_copies"
_JUDGEMENT = (
    "bayes_factor_p_value strong_evidence log_bayes_factor_irreversible irreversible "
    "reason advice warnings"
)
_RESULT = (
    "states lagtime dt log_bayes_factor log_bayes_factor_error log_bayes_factor_spread "
    "state_log_bayes_factors state_memory_probabilities n_transitions settings provenance"
)
_SCAN = "lagtimes dt first_order_lagtime memory_lagtime recommendation settings provenance"


def save(saved: Saved, path: str | os.PathLike[str]) -> None:
    write_files({Path(path): lambda file: write(saved, file)})


def write(saved: Saved, file: BinaryIO) -> None:
    arrays: dict[str, Any] = {}

    def outside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype == object:
            raise InputError(f"{value!r} cannot be saved; keep only text and numbers in provenance")
        name = next(
            (key for key, array in arrays.items() if array is value), f"array_{len(arrays)}"
        )
        arrays[name] = value
        return {"$array": name}

    if isinstance(saved, MemoryModel):
        kind, content = "model", _model_tree(saved)
    elif isinstance(saved, MemoryTestResult):
        kind, content = "test", _result_tree(saved)
    else:
        kind, content = "scan", _scan_tree(saved)
    index = {"format": FORMAT, "format_version": VERSION, "version": __version__, "kind": kind}
    text = json.dumps(index | {"content": content}, default=outside)
    np.savez(file, index=np.frombuffer(text.encode(), dtype=np.uint8), **arrays)


def load(path: str | os.PathLike[str]) -> Any:
    """Open a saved ``MemoryTestResult``, ``MemoryModel`` or ``LagScanResult``. Runs no code."""
    join_deeptime()
    try:
        with open(path, "rb") as handle, np.lib.npyio.NpzFile(handle, allow_pickle=False) as file:
            text = file["index"].tobytes().decode()
            index = json.loads(text)
            if index["format"] != FORMAT:
                raise ValueError("another format")
            if index["format_version"] > VERSION:
                raise InputError(
                    f"{path} has format {index['format_version']}, from msm_memory "
                    f"{index['version']}; upgrade the package to open it"
                )
            index = json.loads(
                text, object_hook=lambda x: file[x["$array"]] if "$array" in x else x
            )
        return {"model": _model, "test": _result, "scan": _scan}[index["kind"]](index["content"])
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror or error}") from error
    except (
        ValueError,
        KeyError,
        TypeError,
        EOFError,
        NotImplementedError,
        RuntimeError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"{path} is damaged, or is not a result saved by msm_memory") from error


def _take(item: Any, names: str) -> Tree:
    return {name: getattr(item, name) for name in names.split()}


def _only(tree: Tree, names: str) -> Tree:
    return {name: tree[name] for name in names.split()}


def _prior_tree(prior: Prior) -> Tree:
    if isinstance(prior, ConjugatePrior):
        return {"kind": "conjugate"} | _take(prior, "w v0 c beta")
    return {"kind": "centred"} if prior is None else {"kind": "uniform"} | _take(prior, "w c")


def _prior(tree: Tree) -> Prior:
    if tree["kind"] == "conjugate":
        return ConjugatePrior(**_only(tree, "w v0 c beta"))
    return None if tree["kind"] == "centred" else UniformPrior(**_only(tree, "w c"))


def _flows_tree(dynamics: Dynamics, log_flows: np.ndarray) -> Tree:
    return _take(dynamics.graph, "vertices tail head") | {"log_flows": log_flows}


def _flows(tree: Tree, memory: Memory) -> tuple[Dynamics, np.ndarray]:
    return Dynamics(MirrorGraph(memory, **_only(tree, "vertices tail head"))), tree["log_flows"]


def _model_tree(model: MemoryModel) -> Tree:
    source, point = model._source, model.point_estimate
    return _take(model, _MODEL) | {
        "evidence": _take(model.evidence, _ESTIMATE),
        "sampling": model.sampling and _take(model.sampling, _SAMPLING),
        "counts": _take(source.counts, _COUNTS),
        "prior": _prior_tree(source.prior),
        "memory": _take(source.memory, "full_order extra"),
        "seed": source.seed,
        "point_estimate": _flows_tree(point._dynamics, point._log_flow),
        "draws": model._draws and _flows_tree(*model._draws),
    }


def _model(tree: Tree) -> MemoryModel:
    alphabet = Alphabet(len(tree["states"]))
    memory = Memory(alphabet, tree["memory"]["full_order"], tuple(tree["memory"]["extra"]))
    counts = Counts(alphabet, **_only(tree["counts"], _COUNTS))
    model = MemoryModel(
        **_only(tree, _MODEL),
        evidence=Estimate(**_only(tree["evidence"], _ESTIMATE)),
        sampling=tree["sampling"] and Sampling(**_only(tree["sampling"], _SAMPLING)),
        _source=Source(counts, _prior(tree["prior"]), memory, tree["seed"]),
        _draws=tree["draws"] and _flows(tree["draws"], memory),
    )
    point = _flows(tree["point_estimate"], memory)
    model.point_estimate = ReversibleChain(*point, model.states, model.lagtime)
    return model


def _result_tree(result: MemoryTestResult) -> Tree:
    judgement = result._judgement
    return _take(result, _RESULT) | {
        "models": {name: _model_tree(model) for name, model in result.models.items()},
        "notes": result._notes,
        "verdict": str(judgement.verdict),
        "timescale_ratios": _take(judgement.timescale_ratios, _RATIOS),
        "judgement": _take(judgement, _JUDGEMENT),
    }


def _result(tree: Tree) -> MemoryTestResult:
    judgement = Judgement(
        verdict=Verdict(tree["verdict"]),
        timescale_ratios=TimescaleRatios(**_only(tree["timescale_ratios"], _RATIOS)),
        **_only(tree["judgement"], _JUDGEMENT),
    )
    models = {name: _model(model) for name, model in tree["models"].items()}
    return MemoryTestResult(
        **_only(tree, _RESULT), models=models, _notes=tree["notes"], _outcome=judgement
    )


def _scan_tree(scan: LagScanResult) -> Tree:
    results = [_result_tree(result) for result in scan.results.values()]
    return _take(scan, _SCAN) | {
        "results": results,
        "skipped": list(scan.skipped.items()),
        "notes": scan._notes,
    }


def _scan(tree: Tree) -> LagScanResult:
    results = {result["lagtime"]: _result(result) for result in tree["results"]}
    return LagScanResult(
        **_only(tree, _SCAN), results=results, skipped=dict(tree["skipped"]), _notes=tree["notes"]
    )
