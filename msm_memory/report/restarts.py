"""The frames to start the next runs from, as a table and as structures for an MD program."""

from typing import Any

from msm_memory.inputs.md_setup import shared_inputs
from msm_memory.inputs.runs import ReadOptions
from msm_memory.report.portraits import NO_STRUCTURES
from msm_memory.report.representatives import is_molecular
from msm_memory.support.atomic import Content
from msm_memory.support.errors import InputError, warn
from msm_memory.support.notes import Note

WRITTEN = Note(
    "restarts_written",
    "restarts/start_N.pdb holds start N with every atom that its file has, solvent included, and "
    "with its box. Molecules are made whole. It has no velocities: draw new ones for each run.",
)
NO_HYDROGENS = Note(
    "restarts_lack_hydrogens",
    "The MD files hold no hydrogens, so neither do the structures to restart from. If the "
    "simulation had more atoms, take these frames from files that have them all.",
)


def restart_files(
    rows: list[dict[str, Any]], runs: Any, top: Any
) -> tuple[dict[str, Content], list[Note]]:
    """``runs`` are the features as they were given. Only those from MD files have structures."""
    if not rows or not is_molecular(runs):
        return {}, []
    from msm_memory.inputs.md_structures import whole_frames  # imports mdtraj

    places = [(row["file"], row["frame"]) for row in rows]
    trusts_box = all(origin.box != "none" for origin in runs.origins if origin)
    try:
        options = shared_inputs(places[0][0], ReadOptions(top=top))[0]
        contents, has_hydrogens = whole_frames(places, options, trusts_box)
    except InputError as error:
        warn([note := NO_STRUCTURES.of(reason=str(error))])
        return {}, [note]
    warn(notes := [NO_HYDROGENS] * (not has_hydrogens))
    return {f"restarts/start_{k}.pdb": each for k, each in enumerate(contents)}, [WRITTEN, *notes]
