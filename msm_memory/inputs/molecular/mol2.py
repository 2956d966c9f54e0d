"""Tripos MOL2. mdtraj needs pandas for it, trips over status bits, and keeps only one frame."""

import re
from pathlib import Path

import mdtraj as md
import numpy as np

from msm_memory.inputs.molecular.frame_file import ANGSTROM
from msm_memory.support.errors import InputError


def load_mol2(path: Path, source: str, most: int | None = None) -> md.Trajectory:
    """Each molecule record is a frame, and ``most`` limits how many are read."""
    text = re.sub(r"(?m)^[ \t]*#.*\n", "", path.read_text("latin-1"))  # without the comments
    records = text.split("@<TRIPOS>MOLECULE")[1:][:most]
    frames = [_section(record, "ATOM") for record in records]
    if not frames or not frames[0]:
        raise InputError(f"{source} lists no atoms; check that it was written completely")
    names = [atom[1] for atom in frames[0]]
    for number, (record, atoms) in enumerate(zip(records, frames, strict=True), 1):
        counts = record.split("\n")[2:3]
        if not counts or len(atoms) < int(counts[0].split()[0]) or min(map(len, atoms)) < 6:
            raise InputError(
                f"{source} is truncated in frame {number:,}; copy it again, or cut that frame off"
            )
        if [atom[1] for atom in atoms] != names:
            raise InputError(
                f"{source}: molecule {number:,} has other atoms than the first; keep only the "
                "frames of one molecule"
            )
    xyz = np.array([[atom[2:5] for atom in atoms] for atoms in frames]).astype(float)
    whole = md.Trajectory(ANGSTROM * xyz, _topology(frames[0], _section(records[0], "BOND")))
    if all(cells := [_section(record, "CRYSIN") for record in records]):
        lengths, angles = np.hsplit(np.array([cell[0][:6] for cell in cells]).astype(float), 2)
        whole.unitcell_lengths, whole.unitcell_angles = ANGSTROM * lengths, angles
    return whole


def _section(record: str, name: str) -> list[list[str]]:
    """The words of each line."""
    text = record.partition(f"@<TRIPOS>{name}")[2].partition("@<TRIPOS>")[0]
    return [words for line in text.split("\n") if (words := line.split())]


def _topology(atoms: list[list[str]], bonds: list[list[str]]) -> md.Topology:
    top, by_number, last = md.Topology(), {}, None
    chain = top.add_chain()
    for number, name, _, _, _, kind, *rest in atoms:
        label = (rest[1] if len(rest) > 1 else "UNK", int(rest[0]) if rest else 1)
        if label != last:
            residue_name, residue_number = _name_and_number(*label)
            residue, last = top.add_residue(residue_name, chain, residue_number), label
        by_number[number] = top.add_atom(name, _element(kind), residue)
    for _, first, second, *_ in bonds:
        top.add_bond(by_number[first], by_number[second])
    return top


def _name_and_number(name: str, serial: int) -> tuple[str, int]:
    """Most programs append the residue's number to its name, as in ALA2. AMBER's tools do not.

    A short name such as SO4 or DA5 is whole, unless it ends in the residue's serial number.
    """
    stem = name.removesuffix(str(serial))
    if stem != name and stem and (stem.isalpha() or len(stem) == 3):
        return stem, serial
    parts = re.fullmatch(r"([A-Za-z]+)(-?\d+)", name)
    return (parts[1], int(parts[2])) if parts and len(name) > 3 else (name, serial)


def _element(kind: str) -> md.element.Element:
    """SYBYL's types are as C.3 and Cl, GAFF's as ca and cl, and AMBER's as CA and 2C."""
    letters = re.sub(r"\..*|[^A-Za-z]", "", kind)
    whole = letters.istitle() or letters.lower() in ("cl", "br")
    try:
        return md.element.get_by_symbol(letters if whole else letters[:1])
    except KeyError:
        return md.element.virtual
