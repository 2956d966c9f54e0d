"""The distance between a ligand and its receptor, and the room that a box leaves for the ligand."""

import mdtraj as md
import numpy as np

from msm_memory.inputs.molecular.backbone import Backbone, is_hydrogen, select
from msm_memory.inputs.molecular.molecules import Molecules
from msm_memory.inputs.molecular.periodic import some_atoms
from msm_memory.support.errors import InputError

# The random places at which the ligand is tried in each frame, to measure the room in the box.
TRIED_PLACES = 2


class LigandGaps:
    """The heavy atoms of the molecules that two selections touch. The smaller are the ligands."""

    def __init__(self, frame: md.Trajectory, chosen: str | None, partner: str) -> None:
        top, backbone = frame.topology, Backbone(frame)
        theirs = select(top, backbone.units, partner)
        ours = select(top, backbone.units, chosen) if chosen else _solute(backbone, theirs)
        number = Molecules(frame, backbone, np.union1d(ours, theirs)).number[: top.n_atoms]
        sides = [np.unique(number[atoms]) for atoms in (ours, theirs)]
        if chosen is None:
            sides[0] = np.setdiff1d(sides[0], sides[1])
        if not len(sides[0]) or np.isin(sides[0], sides[1]).any():
            raise InputError("the two selections share a molecule, so they cannot come apart")
        sizes = np.bincount(number)
        receptors, ligands = sorted(sides, key=lambda side: -sizes[side].max())
        is_heavy = np.array([not is_hydrogen(atom) for atom in top.atoms])
        self.n_ligands = len(ligands)
        self._atoms = np.flatnonzero(np.isin(number, np.r_[receptors, ligands]) & is_heavy)
        is_ligand = np.isin(number[self._atoms], ligands)
        self._ligand, self._receptor = np.flatnonzero(is_ligand), np.flatnonzero(~is_ligand)
        self._rng = np.random.default_rng(0)

    def gap(self, frame: md.Trajectory, shift: np.ndarray | float = 0.0) -> float:
        """In nm, between the closest atoms across the box, with the ligand moved by ``shift``."""
        own = some_atoms(frame, self._atoms, copy=True)
        own.xyz[0, self._ligand] += shift
        return float(md.find_closest_contact(own, self._ligand, self._receptor)[2])

    def open_share(self, frame: md.Trajectory, least_gap: float) -> float:
        """The share of random places in the box at which the ligand keeps that gap."""
        if frame.unitcell_lengths is None:
            return np.nan
        shifts = self._rng.random((TRIED_PLACES, 3)) @ frame.unitcell_vectors[0]
        return float(np.mean([self.gap(frame, shift) > least_gap for shift in shifts]))


def _solute(backbone: Backbone, partner: np.ndarray) -> np.ndarray:
    """The protein and nucleic acid beside the partner; without any, all else but water and ions."""
    for kinds in (("protein", "nucleic"), ("other",)):
        units = [unit for unit in backbone.units if unit.kind in kinds]
        atoms = np.setdiff1d([a.index for u in units for a in u.residue.atoms], partner)
        if len(atoms):
            break
    return atoms.astype(int)
