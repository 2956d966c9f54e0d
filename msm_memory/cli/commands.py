"""What analyze and scan do: read, discretise, test, write."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from msm_memory.analysis.dataset import MAX_ORDER
from msm_memory.analysis.fitting import MAX_SAMPLES, MAX_TIMESCALES
from msm_memory.analysis.memory_test import run_test
from msm_memory.analysis.priors import UniformPrior
from msm_memory.analysis.scan import run_scan
from msm_memory.analysis.trajectories import MAX_STATES
from msm_memory.errors import InputError, positive_number, some, whole_number
from msm_memory.inputs.read import read_trajectories
from msm_memory.inputs.runs import Runs
from msm_memory.output import folder
from msm_memory.output.atomic import Content, write_files
from msm_memory.output.records import as_json
from msm_memory.output.text import as_text, printable
from msm_memory.parallel import Workers, working
from msm_memory.units import lag_in_frames, picoseconds

DEFAULT_STATES = 10


def run(args: Namespace) -> None:
    _check(args)
    with _workers(args) as workers:
        runs = _read(args, workers)
        lags = _lags(args, runs.dt)
        dtrajs, plane = _discretise(args, runs, min(lags or [1]))
        settings = {
            "max_order": args.max_order,
            "prior": None if args.uniform_prior is None else UniformPrior(args.uniform_prior),
            "n_samples": args.samples,
            "n_timescales": args.timescales,
            "tolerance": args.tolerance,
            "calibrate_bayes_factor": args.calibrate,
            "random_state": args.seed,
        }
        with working(workers, not args.quiet):
            result: Any
            try:
                if args.command == "scan":
                    result = run_scan(dtrajs, lags, **settings)
                else:
                    result = run_test(dtrajs, lagtime=(lags or [1])[0], **settings)
                    result._judge()
            except InputError as error:
                raise InputError(f"{some(args.inputs, 3)}: {error}") from error
            elsewhere = "json", "out", "jobs", "scheduler", "quiet"
            result.provenance["command"] = {
                k: v for k, v in vars(args).items() if k not in elsewhere
            }
            _write(args, result, dtrajs, plane)


def _check(args: Namespace) -> None:
    """Refuse what can be refused before any long work."""
    whole_number("--samples", args.samples, 0, MAX_SAMPLES)
    whole_number("--timescales", args.timescales, 1, MAX_TIMESCALES)
    whole_number("--seed", args.seed, 0)
    whole_number("--max-order", args.max_order, 2, MAX_ORDER)
    positive_number("--tolerance", args.tolerance)
    picoseconds("--dt", args.dt)
    for flag, value, lowest in (
        ("--states", args.states, 2),
        ("--lump", args.lump, 2),
        ("--tica", args.tica, 1),
    ):
        if value is not None:
            whole_number(flag, value, lowest, MAX_STATES)
    if args.helix_coil and (args.tica or args.lump):
        raise InputError("--helix-coil makes the states itself; leave out --tica and --lump")
    targets = [Path(args.out, name) for name in folder.FILES] if args.out else []
    if args.json not in (None, "-"):
        targets.append(Path(args.json))
    inputs = {os.path.realpath(name) for name in [*args.inputs, args.top, args.lengths] if name}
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
def _workers(args: Namespace) -> Iterator[Workers]:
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
    with client:
        yield client


def _read(args: Namespace, workers: Workers) -> Runs:
    flags = (
        "select stride dt kind time_column angles decimal key lengths join core_sets allow_pickle"
    )
    return read_trajectories(
        args.inputs,
        args.top,
        features=args.features or "dihedrals",
        columns=args.column or (),
        n_jobs=workers,
        progress=not args.quiet,
        **{flag: getattr(args, flag) for flag in flags.split()},
    )


def _lags(args: Namespace, dt: float | None) -> list[int] | None:
    if args.command == "analyze":
        return [lag_in_frames("--lag", args.lag, dt)]
    return (
        None
        if args.lags is None
        else [lag_in_frames("--lags", x, dt) for x in args.lags.split(",")]
    )


def _discretise(args: Namespace, runs: Runs, lag: int) -> tuple[Runs, folder.Plane | None]:
    """The states, and two coordinates to draw them on."""
    if runs.kind == "states":
        given = [
            f
            for f in ("states", "dmin", "helix_coil", "tica", "lump", "features", "select")
            if getattr(args, f)
        ]
        if given:
            flags = ", ".join("--" + flag.replace("_", "-") for flag in given)
            runs.warnings.append(
                f"{flags} had no effect, as the input holds states already; to cluster its "
                "numbers, give --kind features."
            )
        return runs, None
    try:
        if args.helix_coil:
            from msm_memory.discretize.helix_coil import helix_coil_states

            return helix_coil_states(runs), folder.feature_plane(runs)
        from msm_memory.discretize.estimator import Discretizer

        discretizer = Discretizer(
            args.states or DEFAULT_STATES,
            dmin=args.dmin,
            tica=args.tica,
            lump=args.lump,
            lagtime=lag_in_frames("--states-lag", args.states_lag, runs.dt)
            if args.states_lag
            else lag,
            random_state=args.seed,
            progress=not args.quiet,
        ).fit(runs)
        dtrajs = discretizer.transform(runs)
    except InputError as error:
        raise InputError(f"{some(args.inputs, 3)}: {error}") from error
    assert isinstance(dtrajs, Runs)
    if args.out and discretizer.tica_ is not None and discretizer.tica_.output_dimension > 1:
        return dtrajs, folder.Plane(
            [discretizer.project(run)[:, :2] for run in runs if len(run)], ("TIC 1", "TIC 2")
        )
    return dtrajs, folder.feature_plane(runs)


def _write(args: Namespace, result: Any, dtrajs: Runs, plane: folder.Plane | None) -> None:
    files: dict[Path, Content] = {}
    if args.out:
        files = {
            Path(args.out, name): item
            for name, item in folder.contents(result, dtrajs, plane).items()
        }
    if args.json not in (None, "-"):
        files[Path(args.json)] = as_json(result.to_dict())
    write_files(files)
    if args.json == "-":
        sys.stdout.write(as_json(result.to_dict()))
        for decision in result.provenance["decisions"]:
            print(f"input: {printable(decision)}", file=sys.stderr)
    else:
        print(as_text(result._page(), warnings=False), flush=True)
    for note in result.warnings:
        print(f"warning: {printable(note)}", file=sys.stderr)
