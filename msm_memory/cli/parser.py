"""The flags and the help. Imports nothing heavy, so that --help answers at once."""

import argparse
from typing import Any, NoReturn

from msm_memory import InputError, __version__
from msm_memory.cli.input_flags import add_inputs, add_reading_flags
from msm_memory.cli.kinetics_flags import add_kinetics_flags
from msm_memory.cli.refine_command import add_refine_flags
from msm_memory.cli.state_flags import DEFAULT_STATES, add_state_flags
from msm_memory.support.constants import DEFAULT_MICROSTATES

EXAMPLES = """examples:
  msm-memory inspect COLVAR
  msm-memory kinetics run*.xtc --top protein.pdb --temperature 300 --out results
  msm-memory kinetics COLVAR --from 'distance>2' --to 'distance<0.5' --concentration 0.005
  msm-memory kinetics dtraj*.npy --basin open=0,3 --basin closed=5 --restarts 20
  msm-memory analyze run*.xtc --top protein.pdb --states 20 --lag 10ps
  msm-memory analyze run*.dcd --top peptide.pdb --dt 2ps --helix-coil --out results
  msm-memory analyze dtraj*.npy --lag 5 --json -
  msm-memory analyze COLVAR --column phi,psi --states 50 --lump 4
  msm-memory scan dtraj*.txt --dt 0.1ns --lags 1,2,5,10 --out results
  msm-memory refine run*.xtc --top peptide.pdb --initial states*.txt --lag 10ps --out refined

Any verdict exits with 0, and bad input with 2."""


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def build_parser() -> Parser:
    shared: dict[str, Any] = {
        "epilog": EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = Parser(
        "msm-memory", description="Test a Markov state model's trajectories for memory.", **shared
    )
    parser.add_argument("--version", action="version", version=f"msm-memory {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, purpose in (
        ("analyze", "give a verdict, evidences and posteriors at one lag"),
        ("scan", "do so at many lags, and recommend the shortest to trust"),
        ("refine", "redraw, split and merge states, so that they have less memory"),
    ):
        command = commands.add_parser(
            name, help=purpose, description=purpose.capitalize() + ".", **shared
        )
        add_inputs(command)
        _add_main(command, name)
        if name == "refine":
            add_refine_flags(command)
        add_state_flags(command, DEFAULT_MICROSTATES if name == "refine" else DEFAULT_STATES)
        add_reading_flags(command)
        _add_running(command)
    purpose = "give basins, populations, free energies, rates and pathways, with no lag to choose"
    command = commands.add_parser(
        "kinetics", help=purpose, description=purpose.capitalize() + ".", **shared
    )
    add_inputs(command)
    _add_output(command)
    add_kinetics_flags(command)
    add_state_flags(command, DEFAULT_STATES)
    add_reading_flags(command)
    _add_running(command)
    purpose = "show the runs, frames, time step and roles of columns, without fitting anything"
    command = commands.add_parser(
        "inspect", help=purpose, description=purpose.capitalize() + ".", **shared
    )
    add_inputs(command)
    command.add_argument("--json", metavar="FILE", help="write it as JSON; - for standard output")
    add_reading_flags(command)
    _add_running(command)
    return parser


def _add_main(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument
    if name != "scan":
        add("--lag", default="1", help="in frames (5) or as a time (10ps); default 1")
    else:
        add("--lags", help="such as 1,2,5 or 2ps,10ps; by default up to the slowest timescale")
    if name == "refine":
        add("--samples", type=int, default=0, metavar="N", help="posterior draws; default 0")
    else:
        usual = "200" if name == "scan" else "1,000 (200 above 200 states)"
        about = f"posterior draws; default {usual}, linearised for costly models with memory"
        add("--samples", type=int, metavar="N", help=about)
    _add_output(command)
    add = command.add_argument_group("the test").add_argument
    add("--max-order", type=int, default=2, metavar="R", help="highest order to compare; default 2")
    add("--timescales", type=int, default=3, metavar="K", help="how many to report; default 3")
    add("--tolerance", type=float, default=0.1, metavar="X", help='for "markovian"; default 0.1')
    add("--calibrate", action="store_true", help="always give the Bayes factor a p-value")
    add("--uniform-prior", type=float, metavar="W", help="the paper's prior, which often misleads")


def _add_output(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--seed", type=int, default=0, metavar="S", help="default 0")
    add("--json", metavar="FILE", help="write the result as JSON; - for standard output")
    add("--out", metavar="DIR", help="write a report, the result, the states and CSV tables")
    add("--full", action="store_true", help="print every table and warning, not just one screen")


def _add_running(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("running")
    where = group.add_mutually_exclusive_group().add_argument
    where(
        "--jobs", type=int, metavar="N", help="workers for files, lags and draws; -1 for all cores"
    )
    where("--scheduler", metavar="ADDRESS", help="run them on this Dask cluster")
    group.add_argument("--quiet", action="store_true", help="no progress bars")
