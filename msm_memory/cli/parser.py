"""The flags and the help. Imports nothing heavy, so that --help answers at once."""

import argparse
from typing import Any, NoReturn

from msm_memory import InputError, __version__

EXAMPLES = """examples:
  msm-memory analyze run*.xtc --top protein.pdb --states 20 --lag 10ps
  msm-memory analyze run*.dcd --top peptide.pdb --dt 2ps --helix-coil --out results
  msm-memory analyze dtraj*.npy --lag 5 --json -
  msm-memory analyze COLVAR --column phi,psi --states 50 --lump 4
  msm-memory scan dtraj*.txt --dt 0.1ns --lags 1,2,5,10 --out results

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
    ):
        command = commands.add_parser(
            name, help=purpose, description=purpose.capitalize() + ".", **shared
        )
        _add_main(command, name)
        _add_states(command)
        _add_reading(command)
        _add_running(command)
    return parser


def _add_main(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument
    add(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help="MD trajectories, features or states; one run a file",
    )
    add("--top", metavar="FILE", help="topology, for MD formats that hold none")
    if name == "analyze":
        add("--lag", default="1", help="in frames (5) or as a time (10ps); default 1")
    else:
        add("--lags", help="such as 1,2,5 or 2ps,10ps; by default up to the slowest timescale")
    add(
        "--dt",
        metavar="TIME",
        help="between the files' frames, such as 2ps; default from the files",
    )
    add("--samples", type=int, default=1000, metavar="N", help="posterior draws; default 1000")
    add("--seed", type=int, default=0, metavar="S", help="default 0")
    add("--json", metavar="FILE", help="write the result as JSON; - for standard output")
    add("--out", metavar="DIR", help="write a report, the result, the states and CSV tables")
    add = command.add_argument_group("the test").add_argument
    add("--max-order", type=int, default=2, metavar="R", help="highest order to compare; default 2")
    add("--timescales", type=int, default=3, metavar="K", help="how many to report; default 3")
    add("--tolerance", type=float, default=0.1, metavar="X", help='for "markovian"; default 0.1')
    add("--calibrate", action="store_true", help="always give the Bayes factor a p-value")
    add("--uniform-prior", type=float, metavar="W", help="the paper's prior, which often misleads")


def _add_states(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("making states")
    method = group.add_mutually_exclusive_group().add_argument
    method("--states", type=int, metavar="K", help="k-means clusters; default 10")
    method("--dmin", type=float, metavar="D", help="regular-space clustering at this distance")
    method("--helix-coil", action="store_true", help="helix or coil for each residue, by psi")
    add = group.add_argument
    add(
        "--features",
        metavar="LIST",
        help="of dihedrals (default), sidechains, distances, contacts, coordinates",
    )
    add("--select", metavar="ATOMS", help="an mdtraj selection to take the features from")
    add("--tica", type=int, metavar="DIM", help="cluster this many TICA components")
    add("--lump", type=int, metavar="K", help="lump the clusters by PCCA+")
    add("--states-lag", metavar="LAG", help="for TICA and PCCA+; default the (shortest) lag")


def _add_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading files").add_argument
    add("--stride", type=int, default=1, metavar="N", help="keep every Nth frame; lags count those")
    add(
        "--kind", choices=["auto", "states", "features"], default="auto", help="what the files hold"
    )
    add("--column", metavar="LIST", help="the columns of data, by name or counted from 1")
    add("--time-column", metavar="NAME", help='the column of times, or "none"')
    add(
        "--angles",
        choices=["auto", "deg", "rad", "none"],
        default="auto",
        help="unit of the features",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--key", metavar="PATTERN", help="the arrays to take from .npz or .h5 files")
    add("--lengths", metavar="FILE|LIST", help="lengths of the runs stored end to end in a file")
    add("--join", action="store_true", help="the files are consecutive parts of one run")
    add("--core-sets", action="store_true", help="give frames marked -1 the last state visited")
    add("--allow-pickle", action="store_true", help="load pickled objects, which can run code")


def _add_running(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("running")
    where = group.add_mutually_exclusive_group().add_argument
    where(
        "--jobs", type=int, metavar="N", help="workers for files, lags and draws; -1 for all cores"
    )
    where("--scheduler", metavar="ADDRESS", help="run them on this Dask cluster")
    group.add_argument("--quiet", action="store_true", help="no progress bars")
