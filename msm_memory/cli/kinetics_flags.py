"""The flags of kinetics."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace

from msm_memory.support.constants import MAX_RESTARTS
from msm_memory.support.errors import InputError, positive_number, whole_number

KINETICS_FILES = [
    "basins.csv",
    "basins.npz",
    "rates.csv",
    "passage_times.csv",
    "restarts.csv",
    "against_data.csv",
    "transition.csv",
    "pathways.csv",
    "comparison.csv",
    "against_wait.csv",
    "methods.txt",
]


def add_kinetics_flags(command: ArgumentParser) -> None:
    add = command.add_argument_group("kinetics").add_argument
    add(
        "--basins",
        type=_count_or_given,
        metavar="K|given",
        help='how many, by default as many as the data support; "given" takes each state as one',
    )
    add(
        "--basin",
        action="append",
        metavar="NAME=SET",
        help="a basin of your own, with a set as for --from; repeat it for each",
    )
    add("--temperature", type=float, metavar="KELVIN", help="for free energies in kJ/mol, not kT")
    add(
        "--from",
        dest="source",
        metavar="SET",
        help="states (0,1), basins (basin:0,2, or their names), or a range of a feature in quotes: "
        "'d>2', '-90deg<phi<0 and psi>0', 'd<1 or d>2', or 'min>1' for the smallest feature",
    )
    add("--to", dest="target", metavar="SET", help="the other set; for binding, the bound one")
    add(
        "--concentration",
        type=float,
        metavar="MOLAR",
        help="of the ligand, for k_on, k_off and K_d; with --partner, one ligand in the box",
    )
    add("--restarts", type=int, metavar="N", help="list frames to start so many new runs from")
    add("--dtrajs", nargs="+", metavar="FILE", help="your own states for the frames of the input")
    add("--versus", nargs="+", metavar="INPUT", help="a second system to compare, such as a mutant")
    add("--versus-top", metavar="FILE", help="its topology; default --top")


def _count_or_given(text: str) -> int | str:
    try:
        return text if text == "given" else int(text)
    except ValueError:
        raise ArgumentTypeError(f'expected a number or "given", not {text!r}') from None


def named_basins(args: Namespace) -> dict[str, str]:
    """The text of the set of each --basin, by its name."""
    found = {}
    for text in args.basin or []:
        name, sign, own = (part.strip() for part in text.partition("="))
        if not (sign and name) or name[-1] in "<>":
            raise InputError(f"--basin needs a name and a set, as in open=0,3, not {text!r}")
        if name in found:
            raise InputError(f"two basins are called {name!r}; give each a name of its own")
        found[name] = own
    return found


def check_kinetics_flags(args: Namespace) -> None:
    if isinstance(args.basins, int):
        whole_number("--basins", args.basins, 1)
    if args.restarts is not None:
        whole_number("--restarts", args.restarts, 1, MAX_RESTARTS)
    if args.basin and args.basins == "given":
        raise InputError("--basins given takes each state as a basin; leave out that or --basin")
    if len(named_basins(args)) == 1:
        raise InputError("--basin was given once, but rates need two basins or more; repeat it")
    if args.dtrajs and args.versus:
        raise InputError("--dtrajs is for one system; give the states of two as their inputs")
    made = ("states", "dmin", "helix_coil", "tica", "lump", "states_lag")
    if args.dtrajs and (unused := [flag for flag in made if getattr(args, flag)]):
        raise InputError(f"--dtrajs gives the states; leave out --{unused[0].replace('_', '-')}")
    for flag in ("temperature", "concentration"):
        if getattr(args, flag) is not None:
            positive_number(f"--{flag}", getattr(args, flag))
    if args.versus_top and not args.versus:
        raise InputError("--versus-top is the topology of --versus; give that too")
    if (args.source is None) != (args.target is None):
        raise InputError("--from and --to go together; give both")
    if args.concentration is not None and args.source is None:
        raise InputError(
            "--concentration needs the unbound set as --from, and the bound one as --to"
        )
