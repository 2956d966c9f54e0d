"""What kind each residue is, whatever a force field calls it."""

import re
from dataclasses import dataclass
from typing import Any

import mdtraj as md
import numpy as np
from mdtraj.core.selection import parse_selection

from msm_memory.support.errors import InputError

_AMINO_ACIDS = (
    "ALA ARG ASN ASP CYS GLN GLU GLY HIS ILE LEU LYS MET PHE PRO SER THR TRP TYR VAL "
    # The states of protonation and disulfides in AMBER, CHARMM, GROMOS and OPLS.
    "ARN ARGN ASH AS4 ASN1 ASPH ASPP CYM CYX CYS1 CYS2 CYSH GLH GL4 GLUH GLUP HID HIE HIP HIS1 "
    "HIS2 HISA HISB HISD HISE HISH HISP HSD HSE HSP LSN LYN LYP LYSH LYSN TYM"
)
_PROTEIN = re.compile(f"[NC]?(?:{_AMINO_ACIDS.replace(' ', '|')})")
_NUCLEIC = re.compile(r"[DR]?[ACGTU][35N]?|ADE|CYT|GUA|THY|URA")
_WATER = re.compile(r"T[345]P|T4E|TIP[345]?P?|TP[345]|SPCE?|OPC3?|SWM4|P?W|WF|WN")
_ION = re.compile(r"(ION|NA|CL|K|MG|CA|ZN|LI|SOD|CLA|POT|CAL)[2+-]*", re.IGNORECASE)
_HYDROGEN = re.compile(r"\d*H")
# The bead or atom that stands for a residue, in order of preference.
_BEADS = {
    "protein": ("CA", "BB", "BAS", "GC"),
    "nucleic": ("C1'", "C4'", "BB2", "BB1", "P"),
}


@dataclass(frozen=True, eq=False)
class Monomer:
    """A residue that is not water. Its kind is "protein", "nucleic", "ion" or "other"."""

    residue: Any
    atoms: dict[str, int]
    kind: str

    @property
    def bead(self) -> int | None:
        """The atom that stands for it in a backbone."""
        if self.kind == "other" and self.residue.n_atoms == 1:
            return next(iter(self.atoms.values()))
        return next((self.atoms[n] for n in _BEADS.get(self.kind, ()) if n in self.atoms), None)

    @property
    def is_coarse(self) -> bool:
        """Whether it has a bead, but not the atoms that bond it to its neighbours."""
        linking = ("N", "C") if self.kind == "protein" else ("O3'",)
        return self.bead is not None and not all(name in self.atoms for name in linking)


def monomers(top: md.Topology) -> list[Monomer]:
    found = []
    for residue in top.residues:
        if not residue.is_water and not _WATER.fullmatch(residue.name):
            atoms = {atom.name.replace("*", "'"): atom.index for atom in residue.atoms}
            found.append(Monomer(residue, atoms, _kind(residue, atoms)))
    return found


def _kind(residue: Any, atoms: dict[str, int]) -> str:
    if len(atoms) == 1 and _ION.fullmatch(residue.name):
        return "ion"
    if residue.is_protein or _PROTEIN.fullmatch(residue.name) or atoms.keys() >= {"N", "CA", "C"}:
        return "protein"
    if "BB" in atoms:
        return "protein"
    named = _NUCLEIC.fullmatch(residue.name) and not atoms.keys().isdisjoint(_BEADS["nucleic"])
    return "nucleic" if named or atoms.keys() >= {"P", "O3'", "C1'"} else "other"


def is_hydrogen(atom: Any) -> bool:
    """mdtraj takes a repartitioned mass for helium's or deuterium's, and 1HB for no element."""
    symbol = getattr(atom.element, "symbol", "VS")
    return symbol in ("H", "D") or (symbol in ("He", "VS") and bool(_HYDROGEN.match(atom.name)))


class _Seen:
    """An atom or a residue, with some answers of our own."""

    def __init__(self, original: Any, **answers: Any) -> None:
        self.__dict__.update(answers, original=original)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.original, name)


def select(top: md.Topology, units: list[Monomer], text: str) -> np.ndarray:
    """mdtraj's selection, in which "protein" and "nucleic" also know the names that it does not."""
    seen = {}
    for unit in units:
        protein = unit.kind == "protein"
        if unit.kind == "nucleic" or protein != unit.residue.is_protein:
            residue = _Seen(unit.residue, is_protein=protein, is_nucleic=unit.kind == "nucleic")
            for atom in unit.residue.atoms:
                backbone = atom.name in ("N", "CA", "C", "O")
                side = protein and not backbone and atom.name not in ("H", "HA")
                seen[atom.index] = _Seen(
                    atom, residue=residue, is_backbone=protein and backbone, is_sidechain=side
                )
    try:
        matches = parse_selection(text).expr
        atoms = [atom.index for atom in top.atoms if matches(seen.get(atom.index, atom))]
    except Exception as error:  # mdtraj's parser raises several kinds
        raise InputError(
            f"the selection {text!r} is not valid; use mdtraj's language, such as "
            "'protein and resid 2 to 8'"
        ) from error
    if not atoms:
        raise InputError(f"the selection {text!r} matches no atoms; check it against the topology")
    return np.array(sorted(atoms))
