"""What refine adds to analyze: its flags, the states to start from, and its output folder."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msm_memory as api
from msm_memory.cli.given_states import read_given_states
from msm_memory.cli.state_flags import make_states
from msm_memory.support.constants import (
    DEFAULT_CAP,
    DEFAULT_MICROSTATES,
    MAX_STATES,
    MOST_PROCESSES,
    MOST_REFINED_STATES,
)
from msm_memory.support.errors import InputError, whole_number

FOR_THE_TESTS = ("max_order", "prior", "n_samples", "n_timescales", "calibrate_bayes_factor")


def add_refine_flags(command: ArgumentParser) -> None:
    add = command.add_argument_group("refining").add_argument
    add(
        "--initial",
        nargs="+",
        metavar="FILE",
        help="your states, frame by frame, to start from; or give --lump to start from PCCA+",
    )
    add("--to", type=int, metavar="K", help="how many states; default as few as will do")
    add(
        "--max-states",
        type=int,
        default=DEFAULT_CAP,
        metavar="K",
        help=f"the most to make without --to; default {DEFAULT_CAP}",
    )
    add(
        "--processes",
        type=int,
        metavar="K",
        help="how many slow processes the states must keep; default from the timescales",
    )


def check_refine_flags(args: Namespace) -> None:
    for flag, value, lowest, highest in (
        ("--to", args.to, 2, MAX_STATES),
        ("--max-states", args.max_states, 2, MOST_REFINED_STATES),
        ("--processes", args.processes, 1, MOST_PROCESSES),
    ):
        if value is not None:
            whole_number(flag, value, lowest, highest)
    if args.initial and args.lump:
        raise InputError("--initial and --lump both give the states to start from; leave one out")


def further_targets(folder: str) -> list[Path]:
    """What --out replaces, besides the files of analyze."""
    structures = Path(folder, "structures")
    own = [Path(folder, "map.csv"), Path(folder, "microstates.npz"), structures / "state_0.pdb"]
    return [*own, *structures.glob("state_*.pdb")]


def read_initial(args: Namespace, runs: api.Runs) -> api.Runs | None:
    if not args.initial:
        return None
    return read_given_states(args, runs, "--initial", "States to start from")


def refine(
    args: Namespace, runs: api.Runs, initial: api.Runs | None, lag: int, settings: dict[str, Any]
) -> tuple[api.RefinementResult, Callable[[], None]]:
    """The result, and what writes its folder. ``settings`` are those that analyze would get."""
    flags = vars(args)
    if runs.kind == "features":
        flags = flags | {"states": args.states or DEFAULT_MICROSTATES}
        if args.lump:
            initial = make_states(Namespace(**flags), runs, lag)[0]
            flags |= {"lump": None}
    microstates, plane = make_states(Namespace(**flags), runs, lag)
    if args.lump and initial is not None:
        microstates.decisions.append(f"States to start from: {args.lump} by PCCA+ of those.")
        microstates.warnings += [
            note for note in initial.warnings if note not in microstates.warnings
        ]
    refiner = api.StateRefiner(
        lag,
        args.to,
        max_states=args.max_states,
        n_timescales=args.processes,
        test_settings={name: settings[name] for name in FOR_THE_TESTS},
        **{name: value for name, value in settings.items() if name not in FOR_THE_TESTS},
    )
    result = refiner.fit(microstates, initial).fetch_model()
    plane = plane | {"initial": initial, "features": runs if runs.kind == "features" else None}
    return result, lambda: api.write_refinement(
        result, microstates, args.out, **plane, top=args.top
    )
