"""Residues, the chains that they form, and the atoms of their dihedrals.

GRO and AMBER files do not mark where a chain ends, so bond lengths decide that.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import mdtraj as md
import numpy as np
from mdtraj.core.selection import parse_selection

from msm_memory.inputs.molecular.periodic import lengths_in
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


def is_water(residue: Any) -> bool:
    """By mdtraj's names for it, and by those of further models and of coarse-grained beads."""
    return bool(residue.is_water or _WATER.fullmatch(residue.name))


def monomers(top: md.Topology) -> list[Monomer]:
    found = []
    for residue in top.residues:
        if not is_water(residue):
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
    """mdtraj's selection, in which "protein", "nucleic" and "water" know our further names."""
    seen = {
        atom.index: _Seen(atom, residue=_Seen(residue, is_water=True))
        for residue in top.residues
        if is_water(residue) and not residue.is_water
        for atom in residue.atoms
    }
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


BOND = (0.12, 0.18)  # nm; the range of bonds between heavy atoms of a backbone
# Heavy atoms that are not bonded stay 0.26 nm apart, which is 1.75 bonds.
STRETCH = 1.6
# Beads of two chains come nearly as close as bonded ones, so the limit is tighter where the
# residue numbers jump.
STRETCH_AT_A_JUMP = 1.25
LONGEST_BEAD_LINK = 1.0  # nm; as between the sugars of an unstacked nucleic acid

Link = tuple[Monomer, Monomer, int, int]


class Backbone:
    """The residues of a frame, and the links between those that follow each other.

    ``links`` maps a residue's index to the atoms that bond it to the next residue. ``odd_bond`` is
    the usual length of a bond, if it is such that the coordinates cannot be this topology's in nm.
    ``inside`` are the backbone's bonds within residues, and ``gaps`` the atoms that would link two
    residues if they were closer.
    """

    def __init__(self, frame: md.Trajectory) -> None:
        self._frame = frame
        self.units = monomers(frame.topology)
        self.by_index = {unit.residue.index: unit for unit in self.units}
        self.odd_bond: float | None = None
        found: dict[str, list[Link]] = {"atoms": [], "protein": [], "nucleic": [], "other": []}
        for a, b in pairwise(self.units):
            if b.residue.index != a.residue.index + 1 or a.residue.chain is not b.residue.chain:
                continue
            if "C" in a.atoms and "N" in b.atoms and "protein" in (a.kind, b.kind):
                found["atoms"].append((a, b, a.atoms["C"], b.atoms["N"]))
            elif "O3'" in a.atoms and "P" in b.atoms:
                found["atoms"].append((a, b, a.atoms["O3'"], b.atoms["P"]))
            elif a.kind == b.kind and a.is_coarse and b.is_coarse:
                assert a.bead is not None and b.bead is not None
                found[a.kind].append((a, b, a.bead, b.bead))
        self.inside = [
            (unit.atoms[a], unit.atoms[b])
            for unit in self.units
            for a, b in (("N", "CA"), ("CA", "C"), ("C3'", "O3'"), ("P", "O5'"))
            if a in unit.atoms and b in unit.atoms and unit.kind in ("protein", "nucleic")
        ]
        atomistic = found.pop("atoms")
        kept = self._bonded_atoms(atomistic)
        for kind, links in found.items():
            kept += self._bonded_beads(kind, links)
        self.links = {a.residue.index: (first, second) for a, _, first, second in kept}
        self.gaps = [link[2:] for link in atomistic if link[0].residue.index not in self.links]

    def neighbour(self, unit: Monomer, offset: int) -> Monomer | None:
        """The residue so many further along the chain, if the chain reaches that far."""
        here, there = unit.residue.index, unit.residue.index + offset
        linked = all(k in self.links for k in range(min(here, there), max(here, there)))
        return self.by_index[there] if linked else None

    def chained(self, kind: str) -> list[Monomer]:
        """The residues of a kind that are linked to another."""
        linked = {*self.links, *(index + 1 for index in self.links)}
        return [u for u in self.units if u.kind == kind and u.residue.index in linked]

    def _bonded_atoms(self, links: list[Link]) -> list[Link]:
        """Bonds inside the residues show how long a bond is in these coordinates."""
        usual = sum(BOND) / 2
        if self.inside:
            lengths = lengths_in(self._frame, self.inside)
            usual = float(np.median(lengths))
            if not BOND[0] < usual < BOND[1]:
                self.odd_bond = usual
                if not _alike(lengths):
                    return links
        lengths = lengths_in(self._frame, [link[2:] for link in links])
        return [link for link, x in zip(links, lengths, strict=True) if x <= STRETCH * usual]

    def _bonded_beads(self, kind: str, links: list[Link]) -> list[Link]:
        if not links:
            return []
        bonds = {(a.residue.index, b.residue.index) for a, b in self._frame.topology.bonds}
        bonds |= {(b, a) for a, b in bonds}
        stated = [link for link in links if (link[0].residue.index, link[1].residue.index) in bonds]
        if stated:
            return stated
        lengths = lengths_in(self._frame, [link[2:] for link in links])
        usual = float(np.quantile(lengths, 0.5, method="lower"))
        if usual > LONGEST_BEAD_LINK or not _alike(lengths):
            # Not a chain's geometry. Only the names can still say that it is one.
            return [] if kind == "other" else links
        reach = max(STRETCH * usual, LONGEST_BEAD_LINK if kind == "nucleic" else 0.0)
        return [
            link
            for link, length in zip(links, lengths, strict=True)
            if length <= (reach if _numbered_on(*link[:2]) else STRETCH_AT_A_JUMP * usual)
        ]


def _numbered_on(a: Monomer, b: Monomer) -> bool:
    return bool(b.residue.resSeq == a.residue.resSeq + 1)


def _alike(lengths: np.ndarray) -> bool:
    """Whether most are of one length, as bonds are and chance distances are not."""
    low, high = np.quantile(lengths, [0.25, 0.75], method="lower")
    return bool(low > 0.7 * high)


# "-" marks an atom of the residue before, and "+" one of the residue after. CHARMM keeps the caps
# inside the end residues.
BACKBONE = {
    "phi": ["-C N CA C", "CY N CA C", "CLP NL CA CRP"],
    "psi": ["N CA C +N", "N CA C NT", "NL CA CRP NR"],
}
SIDE_CHAINS = {
    "chi1": [f"N CA CB {last}" for last in ("CG", "CG1", "SG", "OG", "OG1")],
    "chi2": [f"CA CB CG {last}" for last in ("CD", "CD1", "OD1", "ND1", "SD")] + ["CA CB CG1 CD1"],
    "chi3": ["CB CG CD NE", "CB CG CD CE", "CB CG CD OE1", "CB CG SD CE"],
    "chi4": ["CG CD NE CZ", "CG CD CE NZ"],
}
NUCLEIC = {
    "alpha": ["-O3' P O5' C5'"],
    "beta": ["P O5' C5' C4'"],
    "gamma": ["O5' C5' C4' C3'"],
    "delta": ["C5' C4' C3' O3'"],
    "epsilon": ["C4' C3' O3' +P"],
    "zeta": ["C3' O3' +P +O5'"],
}


class Torsion(NamedTuple):
    unit: Monomer
    name: str
    atoms: list[int]


def named_torsions(
    backbone: Backbone, units: list[Monomer], table: dict[str, list[str]]
) -> Iterator[Torsion]:
    for unit in units:
        near = {"": unit, "-": backbone.neighbour(unit, -1), "+": backbone.neighbour(unit, 1)}
        atoms = {
            mark + name: index
            for mark, other in near.items()
            if other is not None
            for name, index in other.atoms.items()
        }
        for name, patterns in table.items():
            for names in map(str.split, patterns):
                if all(atom in atoms for atom in names):
                    yield Torsion(unit, name, [atoms[atom] for atom in names])


def nucleic_torsions(backbone: Backbone) -> Iterator[Torsion]:
    """The six of the backbone, and chi about the bond from the sugar to the base."""
    for unit in backbone.units:
        if unit.kind == "nucleic":
            base = "N9 C4" if "N9" in unit.atoms else "N1 C2"
            base = "C5 C4" if unit.residue.name == "PSU" else base  # pseudouridine
            yield from named_torsions(backbone, [unit], NUCLEIC | {"chi": [f"O4' C1' {base}"]})


def bead_torsions(backbone: Backbone) -> Iterator[Torsion]:
    """Of every four beads in a row, named after the second."""
    for unit in backbone.units:
        four = [backbone.neighbour(unit, offset) for offset in (-1, 0, 1, 2)]
        beads = [u.bead for u in four if u is not None and u.is_coarse and u.bead is not None]
        if len(beads) == 4:
            yield Torsion(unit, "dihedral", beads)
