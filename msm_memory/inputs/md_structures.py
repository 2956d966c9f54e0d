"""Frames of MD files, as PDB text."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import mdtraj as md
import numpy as np

from msm_memory.inputs.files import opened
from msm_memory.inputs.molecular import md_files
from msm_memory.inputs.molecular.backbone import Backbone, is_hydrogen, is_water
from msm_memory.inputs.molecular.molecules import Molecules
from msm_memory.inputs.molecular.periodic import make_whole, remove_box
from msm_memory.inputs.runs import ReadingLog, ReadOptions
from msm_memory.support.atomic import Content
from msm_memory.support.errors import InputError

# The largest molecules are put in contact, pair by pair. Any others are wrapped around those.
MOST_ANCHORS = 8

# A PDB file has five digits for the serial number of an atom.
LARGEST_SERIAL = 99_999

# A file, and a frame in it, counted from 0.
Place = tuple[str, int]


def structures_as_pdb(
    groups: Sequence[Sequence[Place]], options: ReadOptions, superposed: bool
) -> list[str]:
    """For each group, a model of each frame: all atoms but water, with the molecules made whole.

    The groups are ``superposed`` on one another too, by the heavy atoms of the largest molecule.
    ``options`` holds the loaded topology, if the files need one.
    """
    frames = _read([place for group in groups for place in group], options)
    first = frames[groups[0][0]]
    molecules = Molecules(first, Backbone(first), np.arange(first.n_atoms))
    numbers = molecules.number[: first.n_atoms]
    members = [np.flatnonzero(numbers == k) for k in np.unique(numbers)]
    members.sort(key=len, reverse=True)
    for frame in frames.values():
        make_whole(frame, molecules.hops)
        _gather(frame, members)
    heavy = [k for k in members[0].tolist() if not is_hydrogen(first.topology.atom(k))]
    fitted = np.array(heavy) if len(heavy) >= 3 else None  # fewer do not fix a rotation
    texts = []
    for group in groups:
        models = frames[group[0]]
        if superposed:
            models = md.Trajectory(np.vstack([frames[at].xyz for at in group]), first.topology)
            models.superpose(models[0].superpose(first, 0, fitted), 0, fitted)
            remove_box(models)
        texts.append(_pdb_text(models, group))
    return texts


def whole_frames(
    places: Sequence[Place], options: ReadOptions, trusts_box: bool
) -> tuple[list[Content], bool]:
    """A PDB file of each frame, with all its atoms and its box; and whether any is a hydrogen.

    An MD program needs whole molecules, and nothing else is moved. Each text is made only as it is
    written, since those of a solvated protein are large.
    """
    frames = _read(list(places), options, keeps_water=True)
    first = frames[places[0]]
    if trusts_box and first.unitcell_lengths is not None:
        hops = Molecules(first, Backbone(first), np.arange(first.n_atoms)).hops
        for frame in frames.values():
            make_whole(frame, hops)

    def content(place: Place) -> Content:
        return lambda file: file.write(_pdb_text(frames[place], [place]).encode())

    return list(map(content, places)), any(map(is_hydrogen, first.topology.atoms))


def frames_at(places: Sequence[Place], options: ReadOptions) -> Iterator[tuple[Place, Any]]:
    """Each place once, with its frame of all atoms.

    Each file is opened once, as it may have to be uncompressed or indexed.
    """
    top = None
    for source in dict.fromkeys(source for source, _ in places):
        rows = np.unique([index for name, index in places if name == source])
        with opened(source) as path, md_files.open_md(path, source, options, ReadingLog()) as file:
            if rows[-1] >= file.file.n_frames:
                raise InputError(f"{source} has changed since it was read")
            own = file.first.topology
            top = own if top is None else top
            if own is not top and [a.name for a in own.atoms] != [a.name for a in top.atoms]:
                raise InputError(f"{source} has other atoms than {places[0][0]}")
            for row in rows.tolist():
                frame = file.read(np.array([row]), slice(None))
                frame.topology = top
                yield (source, row), frame


def _read(
    places: list[Place], options: ReadOptions, keeps_water: bool = False
) -> dict[Place, md.Trajectory]:
    frames, top = {}, None
    for place, frame in frames_at(places, options):
        if top is None:
            kept = [a.index for a in frame.topology.atoms if keeps_water or not is_water(a.residue)]
            kept = kept or list(range(frame.n_atoms))
            top = frame.topology.subset(kept)
            # mdtraj would write these serial numbers, but count from 1 in its CONECT records.
            for atom in top.atoms:
                atom.serial = None
        box = frame.unitcell_lengths, frame.unitcell_angles
        frames[place] = md.Trajectory(frame.xyz[:, kept], top, None, *box)
    return frames


def _gather(frame: md.Trajectory, members: list[np.ndarray]) -> None:
    """Bring the molecules, such as a ligand, to their images beside the largest, which stays."""
    if frame.unitcell_lengths is None or len(members) == 1:
        return
    atoms = [[SimpleNamespace(index=k) for k in own] for own in members]
    n = max(sum(len(own) > 1 for own in members[:MOST_ANCHORS]), 1)
    before = frame.xyz[0, members[0][0]].copy()
    frame.image_molecules(True, atoms[:n], other_molecules=atoms[n:], make_whole=False)
    frame.xyz += before - frame.xyz[0, members[0][0]]


def _pdb_text(models: md.Trajectory, places: Sequence[Place]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        models.save_pdb(str(path := Path(folder, "models.pdb")))
        lines = path.read_text().splitlines(keepends=True)
    # A name is escaped to one line of ASCII, so that no part of it can pass for a record.
    kept = [
        f"REMARK 250 MODEL {k} IS FRAME {frame} OF {source.encode('unicode_escape').decode()}\n"
        for k, (source, frame) in enumerate(places, 1)
    ]
    numbers = iter(range(1, len(places) + 1))
    last_serial = models.n_atoms + models.topology.n_chains  # each TER record takes a number
    for line in lines:
        if line.startswith("MODEL"):  # some versions of mdtraj count from 0
            kept.append(f"MODEL     {next(numbers):4d}\n")
        elif line.startswith("CONECT") and last_serial > LARGEST_SERIAL:
            continue  # the serial numbers start again, so a record could mean either of two atoms
        elif not line.startswith("REMARK"):  # mdtraj's own holds today's date
            kept.append(line)
    return "".join(kept)
