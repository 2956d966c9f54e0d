"""The user's own discrete trajectories, beside the MD files or features that they label."""

from __future__ import annotations

from argparse import Namespace

import msm_memory as api
from msm_memory.support.errors import InputError, some

# These say where in a file its states are, and describe the input alone.
LAYOUT_FLAGS = {"--column", "--kind", "--axes", "--decimal", "--key"}


def read_given_states(args: Namespace, runs: api.Runs, flag: str, role: str) -> api.Runs:
    """Those of a flag. What was decided and doubted about them is added to ``runs``.

    The files may label the frames that are analysed, or all the frames of the input files.
    """
    files, joining = getattr(args, flag[2:]), "given" if args.join_as_given else args.join
    reading = {"kind": "states", "allow_pickle": args.allow_pickle, "core_sets": args.core_sets}
    try:
        found = api.read_trajectories(files, **reading)
    except InputError as error:
        # The reader's remedies are flags, and those describe the input files, not these.
        flags = LAYOUT_FLAGS.intersection(getattr(error, "flags", ()))
        remedy = ". Such flags apply to the input alone, so save the states as one column"
        raise InputError(f"{flag}: {error}{remedy if flags else ''}") from error
    lengths, how = list(map(len, runs)), ""
    is_cut = args.stride > 1 or joining or args.lengths or args.skip
    if list(map(len, found)) != lengths and is_cut:
        reading |= {"stride": args.stride, "join": joining, "lengths": args.lengths}
        reading |= {"skip": args.skip, "dt": runs.dt and runs.dt / args.stride} if args.skip else {}
        found, how = api.read_trajectories(files, **reading), ", cut like the input"
    if (own := list(map(len, found))) != lengths:
        raise InputError(
            f"{flag} has runs of {some(own)} frames{how}, but the input has runs of "
            f"{some(lengths)}; the lengths must agree, with one state for every frame"
        )
    runs.files += found.files
    runs.decisions.append(f"{role}: {some(files, 3)}{how}.")
    runs.decisions += [f"{flag}: {decision}" for decision in found.decisions]
    runs.warnings += [f"{flag}: {note}" for note in found.warnings]
    return found


def own_states(args: Namespace, runs: api.Runs) -> api.Runs:
    """Those of --dtrajs, with the time step and the history of the features that they label."""
    if runs.kind != "features":
        raise InputError(
            "--dtrajs gives the states for MD files or features, but the input holds states "
            "already; leave it out, or give --kind features"
        )
    found = read_given_states(args, runs, "--dtrajs", "States, as given")
    for name in ("dt", "sources", "files", "decisions", "warnings", "codes"):
        setattr(found, name, getattr(runs, name))
    return found
