"""What the commands do: read, discretise, test, write."""

from __future__ import annotations

import json
import logging
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msm_memory as api
from msm_memory.cli.input_flags import read_inputs
from msm_memory.cli.kinetics_command import comparison, kinetics
from msm_memory.cli.kinetics_flags import KINETICS_FILES, check_kinetics_flags
from msm_memory.cli.next_command import NextCommand
from msm_memory.cli.refine_command import check_refine_flags, further_targets, read_initial, refine
from msm_memory.cli.state_flags import check_state_flags, make_states
from msm_memory.support.atomic import write_files
from msm_memory.support.constants import MAX_ORDER, MAX_SAMPLES, MAX_TIMESCALES
from msm_memory.support.errors import InputError, positive_number, printable, some, whole_number
from msm_memory.support.units import lag_in_frames, picoseconds

REPORT_FILES = [
    "report.html",
    "result.npz",
    "result.json",
    "dtrajs.npz",
    "states.csv",
    "timescales.csv",
    "long_lag_timescales.csv",
    "evidence.csv",
    "lags.csv",
    "distinguishing_features.csv",
]


def run(args: Namespace) -> None:
    if args.command == "inspect":
        _inspect(args)
    elif args.command == "refine":
        _refine(args)
    elif args.command == "kinetics":
        _kinetics(args)
    else:
        _analyse(args)


def _inspect(args: Namespace) -> None:
    with _workers(args) as workers:
        runs = _read(args, workers)
    if not _write_json(args, runs):
        print(runs.summary(warnings=False), flush=True)
    _warn(runs)


def _analyse(args: Namespace) -> None:
    _check(args)
    with _workers(args) as workers:
        runs = _read(args, workers)
        lags = _lags(args, runs.dt)
        with _naming_the_input(args, runs):
            dtrajs, plane = make_states(args, runs, min(lags or [1]))
            result = _test(args, dtrajs, lags, workers)
    _record_command(args, result)
    if args.out:
        api.write_report(result, dtrajs, args.out, **plane, features=runs, top=args.top)
    _print(args, result, runs)


def _refine(args: Namespace) -> None:
    _check(args)
    check_refine_flags(args)
    with _workers(args) as workers:
        runs = _read(args, workers)
        lag, initial = lag_in_frames("--lag", args.lag, runs.dt), read_initial(args, runs)
        _check_targets(args, [file["name"] for file in runs.files])
        with _naming_the_input(args, runs):
            result, write = refine(args, runs, initial, lag, _settings(args, workers))
    _record_command(args, result)
    if args.out:
        write()
    _print(args, result, runs)


def _kinetics(args: Namespace) -> None:
    whole_number("--seed", args.seed, 0)
    check_state_flags(args)
    check_kinetics_flags(args)
    with _workers(args) as workers:
        second = {"inputs": args.versus, "top": args.versus_top or args.top}
        _check_targets(args, [*(args.versus or []), args.versus_top, *(args.dtrajs or [])])
        runs = _read(args, workers)
        others = _read(Namespace(**vars(args) | second), workers) if args.versus else None
    with _naming_the_input(args, runs):
        result, dtrajs, plane = comparison(args, runs, others) if others else kinetics(args, runs)
    _record_command(args, result)
    _check_targets(args, [file["name"] for file in runs.files])  # with those of --dtrajs
    if args.out:
        api.write_report(result, dtrajs, args.out, **plane, features=runs, top=args.top)
    _print(args, result, runs)


@contextmanager
def _naming_the_input(args: Namespace, runs: api.Runs) -> Iterator[None]:
    """Add the files to an error, and the readers' first warning, which is often its cause."""
    try:
        yield
    except InputError as error:
        doubt = "".join(f". Note: {warning}" for warning in runs.warnings[:1])
        raise InputError(f"{some(args.inputs, 3)}: {error}{doubt}") from error


def _record_command(args: Namespace, result: Any) -> None:
    elsewhere = "json", "out", "jobs", "scheduler", "quiet", "full"
    result.provenance["command"] = {k: v for k, v in vars(args).items() if k not in elsewhere}


def _read(args: Namespace, workers: Any) -> api.Runs:
    picoseconds("--dt", args.dt)
    _check_targets(args, args.inputs)
    runs = read_inputs(args, workers)
    _check_targets(args, [file["name"] for file in runs.files])  # wildcards are expanded by now
    return runs


def _settings(args: Namespace, workers: Any) -> dict[str, Any]:
    return {
        "max_order": args.max_order,
        "prior": None if args.uniform_prior is None else api.UniformPrior(args.uniform_prior),
        "n_samples": args.samples,
        "n_timescales": args.timescales,
        "tolerance": args.tolerance,
        "calibrate_bayes_factor": args.calibrate,
        "random_state": args.seed,
        "n_jobs": workers,
        "progress": not args.quiet,
    }


def _test(
    args: Namespace, dtrajs: api.Runs, lags: list[int] | None, workers: Any
) -> api.MemoryTestResult | api.LagScanResult:
    settings = _settings(args, workers)
    if args.command == "scan":
        return api.scan(dtrajs, lags, **settings)
    return api.analyze(dtrajs, (lags or [1])[0], **settings)


def _check(args: Namespace) -> None:
    """Refuse what can be refused before any long work."""
    if args.samples is not None:
        whole_number("--samples", args.samples, 0, MAX_SAMPLES)
    whole_number("--timescales", args.timescales, 1, MAX_TIMESCALES)
    whole_number("--seed", args.seed, 0)
    whole_number("--max-order", args.max_order, 2, MAX_ORDER)
    positive_number("--tolerance", args.tolerance)
    check_state_flags(args)


def _check_targets(args: Namespace, files: list[str]) -> None:
    folder = getattr(args, "out", None)
    targets = [Path(folder, name) for name in REPORT_FILES] if folder else []
    if folder and args.command == "refine":
        targets += further_targets(folder)
    if folder and args.command == "kinetics":
        targets += [Path(folder, name) for name in KINETICS_FILES]
        targets += Path(folder).glob("structures/basin_*.pdb")
    if args.json not in (None, "-"):
        targets.append(Path(args.json))
    inputs = {os.path.realpath(name) for name in [*files, args.top, args.lengths] if name}
    for target in targets:
        parent = next(path for path in target.absolute().parents if path.exists())
        if os.path.realpath(target) in inputs:
            raise InputError(f"{target} is an input and would be overwritten; write elsewhere")
        if (
            target.is_dir()
            or not parent.is_dir()
            or not os.access(target if target.exists() else parent, os.W_OK)
        ):
            raise InputError(f"{target} cannot be written; choose another place")


@contextmanager
def _workers(args: Namespace) -> Iterator[Any]:
    if args.scheduler is None:
        yield args.jobs
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install msm_memory with its extra 'cluster'"
        ) from None
    try:
        client = Client(args.scheduler, timeout="10s", set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {args.scheduler}; check the address"
        ) from error
    logging.disable(logging.ERROR)  # Dask logs a traceback for a lost scheduler, which we explain
    try:
        with client:
            yield client
    finally:
        logging.disable(logging.NOTSET)


def _lags(args: Namespace, dt: float | None) -> list[int] | None:
    if args.command == "analyze":
        return [lag_in_frames("--lag", args.lag, dt)]
    return (
        None
        if args.lags is None
        else [lag_in_frames("--lags", x, dt) for x in args.lags.split(",")]
    )


def _print(args: Namespace, result: Any, runs: api.Runs) -> None:
    if _write_json(args, result):
        for decision in result.provenance["decisions"]:
            print(f"input: {printable(decision)}", file=sys.stderr)
        _warn(result)
        return
    command = NextCommand(args, runs, result)
    text, notes = result.printout(args.full, command.lines)
    if args.command in ("analyze", "scan"):
        text = command.with_kinetics(text, notes)
    if args.command == "kinetics" and args.restarts and not args.full:
        text += f"\n\n{result.next_runs_text()}"
    print(text, flush=True)
    if notes:
        print(notes, file=sys.stderr)


def _write_json(args: Namespace, result: Any) -> bool:
    """Whether the JSON has taken the place of the text."""
    record = json.dumps(result.to_dict(), indent=2, allow_nan=False) + "\n" if args.json else ""
    if args.json == "-":
        sys.stdout.write(record)
    elif args.json:
        write_files({Path(args.json): record})
    return bool(args.json == "-")


def _warn(result: Any) -> None:
    for note in result.warnings:
        print(f"warning: {printable(note)}", file=sys.stderr)
