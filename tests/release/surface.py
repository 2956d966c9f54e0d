"""Describes the public surface of the package as JSON, and compares two such descriptions."""

import argparse
import csv
import inspect
import json
import runpy
import sys
from unittest import mock

import numpy as np
from release.samples import (
    FASTER,
    FEATURES,
    MICROSTATES,
    MISPLACED,
    ONE_RUN,
    copy_molecule,
    write_inputs,
)
from sklearn.preprocessing import StandardScaler

import msm_memory
from msm_memory import paper, plots

MODULES = [msm_memory, paper, plots]
# Users get these from a fit, and never call their constructors. With each, its label below.
RETURNED = {
    "Basins": "Basins",
    "Binding": "Binding",
    "ChapmanKolmogorov": "chapman_kolmogorov",
    "Comparison": "Comparison",
    "EvidenceEstimate": "evidence",
    "HeldOutTimescales": "HeldOutTimescales",
    "KineticsResult": "KineticsResult",
    "LagScanResult": "LagScanResult",
    "LongLagEstimate": "LongLagEstimate",
    "LongLagTimescales": "LongLagTimescales",
    "MemoryModel": "MemoryModel",
    "MemoryTestResult": "MemoryTestResult",
    "PassageTime": "interval",
    "Pathway": "Pathway",
    "RefinementResult": "RefinementResult",
    "ReversibleChain": "ReversibleChain",
    "SamplingRecord": "sampling",
    "StateMemory": "state_memory",
    "TimescaleRatios": "timescale_ratios",
    "TransitionSummary": "TransitionSummary",
    "Verdict": "verdict",
    "WholePast": "WholePast",
}
# What the releases mark "for the package's own use", and what they never document of ``Runs``.
OWN_USE = {
    "Basins": {"wait"},
    "Binding": {"convention", "facts"},
    "Comparison": {"notes", "second_provenance"},
    "HeldOutTimescales": {"fitted_microstates"},
    "KineticsResult": {"dynamics", "frames", "notes", "printout"},
    "LagScanResult": {"further_model", "notes", "printout", "reasons", "warnings_so_far"},
    "LongLagEstimate": {"basis_text", "dt", "entry", "labels", "name", "temperature", "unit"}
    | {"value_text"},
    "LongLagTimescales": {"in_model", "left_out", "shortfall"},
    "MemoryModel": {"ensemble", "limit", "notes", "printout", "stays", "visits"},
    "MemoryTestResult": {"all_notes", "judgement", "notes", "notes_so_far", "outcome"}
    | {"populations", "printout", "ratios"},
    "PassageTime": {"bias"},
    "RefinementResult": {"notes", "printout", "retests"},
    "ReversibleChain": {"follower", "on_contexts"},
    "Runs": {"codes", "origins"},
    "TransitionSummary": {"notes"},
}
EXCEPTIONS = ["DataWarning", "InputError"]
POSITIONAL = ["POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"]
VARIADIC = ["VAR_POSITIONAL", "VAR_KEYWORD"]


def kinetics_objects():
    """One of each class that holds long-lag kinetics."""
    settings = {"dt": "2ps", "temperature": 300}
    result = msm_memory.compare_kinetics(
        MICROSTATES, FASTER, 3, source="basin:0", target="basin:1", concentration=0.005, **settings
    )
    return {
        "LongLagKinetics": msm_memory.LongLagKinetics(3, **settings).fit(MICROSTATES),
        "KineticsResult": result,
        "Basins": result.basins,
        "Binding": result.transition.binding,
        "Comparison": result.comparison,
        "LongLagEstimate": result.transition.forward_rate,
        "Pathway": result.transition.pathways[0],
        "TransitionSummary": result.transition,
    }


def public_objects(folder):
    """One of each thing that a user can hold."""
    test = msm_memory.MemoryTest(n_samples=10, random_state=0).fit(ONE_RUN)
    scan = msm_memory.LagScan([1], n_samples=0, random_state=0).fit(ONE_RUN)
    result = test.fetch_model()
    model = result.models["second"]
    prior = msm_memory.ConjugatePrior(np.full((3, 3, 3), 2.0), (0, 1))
    refiner = msm_memory.StateRefiner(random_state=0).fit(MICROSTATES, MISPLACED)
    return kinetics_objects() | {
        "BayesianMemoryMSM": msm_memory.BayesianMemoryMSM(n_samples=0).fit(ONE_RUN),
        "MemoryTest": test,
        "LagScan": scan,
        "MemoryTestResult": result,
        "LagScanResult": scan.fetch_model(),
        "MemoryModel": model,
        "ReversibleChain": model.point_estimate,
        "interval": model.mean_first_passage_time(0, 1),
        "timescale_ratios": result.timescale_ratios,
        "state_memory": result.state_memory()[0],
        "chapman_kolmogorov": result.chapman_kolmogorov(ONE_RUN, [1, 2]),
        "evidence": model.evidence,
        "sampling": model.sampling,
        "verdict": result.verdict,
        "runs": msm_memory.read_trajectories([write_inputs(folder)[0]]),
        "Discretizer": msm_memory.Discretizer(3, random_state=0).fit(FEATURES),
        "PerTrajectory": msm_memory.PerTrajectory(StandardScaler()).fit(FEATURES),
        "UniformPrior": msm_memory.UniformPrior(),
        "ConjugatePrior": prior,
        "ReinforcedWalk": paper.ReinforcedWalk(prior),
        "StateRefiner": refiner,
        "RefinementResult": refiner.fetch_model(),
        "HeldOutTimescales": refiner.fetch_model().timescales,
        "LongLagTimescales": result.long_lag_timescales,
        "WholePast": result.whole_past,
        "Interval": model.propagate([1, 0, 0], 2),
    }


def arguments(function):
    """Each argument as "name kind default", without the default if it has none."""
    return [
        f"{p.name} {p.kind.name}" + ("" if p.default is p.empty else f" {p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def is_ours(item):
    return getattr(item, "__module__", "").startswith("msm_memory")


def members(item):
    """Public names. Of what other libraries supply, only the part that the docs rely on."""
    names = {*getattr(item, "__dict__", ())}
    for base in filter(is_ours, type(item).__mro__):
        names |= {*vars(base)}
    names |= {"get_params", "set_params", "fit_fetch", "fit_transform", "has_model"} & {*dir(item)}
    # scikit-learn generates these methods, and which ones depends on its version.
    generated = {name for name in names if name.endswith("_request") or name == "set_output"}
    names -= generated | OWN_USE.get(type(item).__name__, set())
    return sorted(name for name in names if not name.startswith("_"))


def signatures(objects):
    found = {}
    for module in MODULES:
        for name in module.__all__:
            item = getattr(module, name)
            if callable(item) and name not in [*RETURNED, *EXCEPTIONS]:
                found[f"{module.__name__}.{name}"] = arguments(item)
    for label, item in objects.items():
        for name in members(item):
            method = getattr(item, name, None)
            if inspect.isroutine(method) and is_ours(method):
                found[f"{label}.{name}"] = arguments(method)
    return found


def run_command(*words):
    """The exit code of ``python -m msm_memory``, run in this process."""
    with mock.patch.object(sys, "argv", ["msm-memory", *map(str, words)]):
        try:
            runpy.run_module("msm_memory", run_name="__main__")
        except SystemExit as stop:
            return stop.code or 0
    return 0


def command_parser():
    """The parser that the command uses, wherever it is built."""
    with mock.patch.object(
        argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit
    ) as parse:
        run_command()
    return parse.call_args.args[0]


def flags():
    """For each command and flag: how many values it takes, its default and its choices."""
    parser = command_parser()
    (commands,) = (x for x in parser._actions if isinstance(x, argparse._SubParsersAction))
    return {
        name: {
            flag: {
                "nargs": action.nargs,
                "default": action.default,
                "choices": list(action.choices or []),
            }
            for action in command._actions
            for flag in action.option_strings
        }
        for name, command in {"msm-memory": parser, **commands.choices}.items()
    }


def key_paths(value, path=""):
    """Every key of a JSON value, as a path such as ``.lags[].verdict``."""
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, path + "[]")}
    paths = set()
    if isinstance(value, dict):
        for key, item in value.items():
            paths |= {f"{path}.{key}"} | key_paths(item, f"{path}.{key}")
    return paths


def command_lines(folder):
    """Calls that between them write every file, key and column."""
    states, angles = write_inputs(folder)
    trajectory, top = copy_molecule(folder)
    microstates, initial = folder / "microstates.npy", folder / "initial.npy"
    np.save(microstates, MICROSTATES)
    np.save(initial, MISPLACED)
    np.save(faster := folder / "faster.npy", FASTER)
    molecule = [trajectory, "--top", top, "--stride", "5"]
    # The number of basins is given, as files and columns are numbered by them.
    kinetics = ["kinetics", microstates, "--basins", "3"]
    binding = ["--concentration", "0.005", "--temperature", "300"]
    basins = ["--from", "basin:0", "--to", "basin:1"]
    ranges = ["--basins", "2", "--from", "psi>100deg", "--to", "psi<0deg"]
    return {
        "analyze": ["analyze", states, "--lag", "1", "--samples", "10"],
        "scan": ["scan", states, "--lags", "1,2,1000", "--samples", "10"],
        "refine": ["refine", microstates, "--initial", initial, "--samples", "4"],
        "refine_molecule": ["refine", *molecule, "--states", "8", "--to", "2"],
        "analyze_molecule": ["analyze", *molecule, "--states", "3", "--lag", "1", "--samples", "4"],
        "kinetics": kinetics,
        "kinetics_molecule": ["kinetics", *molecule, "--states", "8", *ranges, *binding],
        "kinetics_versus": [*kinetics, "--dt", "2ps", *basins, *binding, "--versus", faster],
        "inspect": ["inspect", states],
        "inspect_features": ["inspect", angles],
        "inspect_molecule": ["inspect", *molecule],
    }


def output(folder, case):
    """What a command writes: files, JSON keys, CSV columns and the names of the runs."""
    words, out, record = command_lines(folder)[case], folder / case, folder / f"{case}.json"
    has_folder = words[0] != "inspect"
    assert run_command(*words, "--quiet", "--json", record, *["--out", out] * has_folder) == 0
    found = {"--json": sorted(key_paths(json.loads(record.read_text())))}
    if has_folder:
        found["files"] = sorted(path.relative_to(out).as_posix() for path in out.rglob("*"))
        found["result.json"] = sorted(key_paths(json.loads((out / "result.json").read_text())))
        for path in sorted({*out.glob("*.npz")} - {out / "result.npz"}):
            with np.load(path) as runs:
                found[path.name] = list(runs)
        found["columns"] = {
            path.relative_to(out).as_posix(): next(
                csv.reader(path.read_text("utf-8-sig").splitlines()), []
            )
            for path in sorted(out.rglob("*.csv"))
        }
    return found


def records(objects):
    """The keys that each ``to_dict`` gives."""
    return {
        label: sorted(key_paths(item.to_dict()))
        for label, item in objects.items()
        if hasattr(item, "to_dict")
    }


def describe(folder):
    objects = public_objects(folder)
    return {
        "names": {module.__name__: sorted(module.__all__) for module in MODULES},
        "members": {label: members(item) for label, item in objects.items()},
        "signatures": signatures(objects),
        "flags": flags(),
        "outputs": {case: output(folder, case) for case in command_lines(folder)},
        "records": records(objects),
    }


def losses(old, new, path=""):
    """What ``old`` has and ``new`` lacks. Lists are taken as sets."""
    if isinstance(old, dict):
        found = [f"{path}/{key} is gone" for key in old if key not in new]
        for key in old.keys() & new.keys():
            found += losses(old[key], new[key], f"{path}/{key}")
        return found
    if isinstance(old, list):
        return [f"{path}: {item} is gone" for item in old if item not in new]
    return [] if old == new else [f"{path} was {old!r}, and is {new!r}"]


def broken_calls(old, new):
    """Why a call that suited the ``arguments`` in ``old`` might not mean the same with ``new``."""
    old, new = ({text.split()[0]: text.split(" ", 2)[1:] for text in side} for side in (old, new))
    found = []
    for place, (name, (kind, *default)) in enumerate(old.items()):
        if name not in new:
            found.append(f"{name} is gone")
            continue
        new_kind, *new_default = new[name]
        if new_kind != kind and (kind in VARIADIC or new_kind != "POSITIONAL_OR_KEYWORD"):
            found.append(f"{name} became {new_kind}")
        if kind in POSITIONAL and list(new).index(name) != place:
            found.append(f"{name} moved")
        if default and default != new_default:
            found.append(f"{name} lost its default")
    if [name for name in old if name in new] != [name for name in new if name in old]:
        found.append("the order changed")
    for name, (kind, *default) in new.items():
        if name not in old and not default and kind not in VARIADIC:
            found.append(f"{name} is new and required")
    return found


def broken_columns(old, new):
    """Programs read columns by number too, so new ones go at the end."""
    return [] if new[: len(old)] == old else [f"{new} does not begin with {old}"]
