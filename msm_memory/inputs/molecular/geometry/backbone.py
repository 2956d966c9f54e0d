"""Which residues follow each other in a chain. GRO and AMBER files do not mark where one ends."""

from itertools import pairwise

import mdtraj as md
import numpy as np

from msm_memory.inputs.molecular.geometry.boxes import lengths_in
from msm_memory.inputs.molecular.geometry.residues import Monomer, monomers

BOND = (0.12, 0.18)  # nm; the range of bonds between heavy atoms of a backbone
# Heavy atoms that are not bonded stay 0.26 nm apart, which is 1.75 bonds.
STRETCH = 1.6
# Beads of two chains come nearly as close as bonded ones, so a jump in numbering lowers the bar.
STRETCH_AT_A_JUMP = 1.25
LONGEST_BEAD_LINK = 1.0  # nm; as between the sugars of an unstacked nucleic acid

Link = tuple[Monomer, Monomer, int, int]


class Backbone:
    """The residues of a frame, and the links between those that follow each other.

    ``links`` maps a residue's index to the atoms that bond it to the next residue. ``odd_bond`` is
    the usual length of a bond, if it is such that the coordinates cannot be this topology's in nm.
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
        kept = self._bonded_atoms(found.pop("atoms"))
        for kind, links in found.items():
            kept += self._bonded_beads(kind, links)
        self.links = {a.residue.index: (first, second) for a, _, first, second in kept}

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
        inside = [
            (unit.atoms[a], unit.atoms[b])
            for unit in self.units
            for a, b in (("N", "CA"), ("CA", "C"), ("C3'", "O3'"), ("P", "O5'"))
            if a in unit.atoms and b in unit.atoms and unit.kind in ("protein", "nucleic")
        ]
        usual = sum(BOND) / 2
        if inside:
            lengths = lengths_in(self._frame, inside)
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
