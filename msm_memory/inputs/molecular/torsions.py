"""The atoms of each named dihedral. None reaches from one chain into another."""

from collections.abc import Iterator
from typing import NamedTuple

from msm_memory.inputs.molecular.geometry.backbone import Backbone
from msm_memory.inputs.molecular.geometry.residues import Monomer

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
