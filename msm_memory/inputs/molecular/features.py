"""Molecular features, computed by mdtraj on only the atoms that they need."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import mdtraj as md
import numpy as np
from mdtraj.geometry import dihedral

from msm_memory.support.errors import InputError

MAX_FEATURES = 50_000
# CHARMM keeps the caps inside the end residues, where mdtraj does not look for them.
_CAPPED = {
    "phi": [("CY", "N", "CA", "C"), ("CLP", "NL", "CA", "CRP")],
    "psi": [("N", "CA", "C", "NT"), ("NL", "CA", "CRP", "NR")],
}

Compute = Callable[[md.Trajectory, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class _Block:
    """``compute`` gets a chunk, and the places of ``atoms`` in it."""

    names: list[str]
    atoms: np.ndarray
    compute: Compute
    angles: bool = False


class Featurizer:
    """The features of one topology. ``reference`` is a whole frame, to align coordinates to."""

    def __init__(self, reference: md.Trajectory, kinds: Sequence[str], select: str | None) -> None:
        self._reference, self._top = reference, reference.topology
        self._chosen = None if select is None else self._select(select)
        self._scope = "the topology" if select is None else f"the selection {select!r}"
        blocks = [getattr(self, f"_{kind}")() for kind in dict.fromkeys(kinds)]
        self.atoms = np.unique(np.concatenate([block.atoms.ravel() for block in blocks]))
        self.names = [name for block in blocks for name in block.names]
        self.angles = np.concatenate([np.full(len(b.names), b.angles) for b in blocks])
        self._blocks = blocks

    def __call__(self, chunk: md.Trajectory) -> np.ndarray:
        """Features of a chunk that has all atoms, or just ``atoms``. Shape (frames, features)."""
        present = self.atoms if chunk.n_atoms == len(self.atoms) else np.arange(chunk.n_atoms)
        return np.hstack(
            [b.compute(chunk, np.searchsorted(present, b.atoms)) for b in self._blocks]
        )

    def _select(self, text: str) -> np.ndarray:
        try:
            atoms = self._top.select(text)
        except Exception as error:  # mdtraj's parser raises several kinds
            raise InputError(
                f"the selection {text!r} is not valid; use mdtraj's language, such as "
                "'protein and resid 2 to 8'"
            ) from error
        if len(atoms) == 0:
            raise InputError(
                f"the selection {text!r} matches no atoms; check it against the topology"
            )
        return np.asarray(atoms)

    def _torsions(self, kinds: Sequence[str], what: str) -> _Block:
        """Named by residue, and kept if both atoms of the central bond are selected."""
        found = []
        for kind in kinds:
            quartets = getattr(dihedral, f"indices_{kind}")(self._top).tolist()
            for residue in self._top.residues if kind in _CAPPED else ():
                index = {atom.name: atom.index for atom in residue.atoms}
                quartets += [
                    [index[n] for n in names] for names in _CAPPED[kind] if set(names) <= set(index)
                ]
            found += [(self._top.atom(atoms[1]).residue, kind, atoms) for atoms in quartets]
        if self._chosen is not None:
            chosen = set(self._chosen.tolist())
            found = [entry for entry in found if set(entry[2][1:3]) <= chosen]
        if not found:
            raise InputError(
                f"{self._scope} has no {what} dihedrals; select whole protein residues with "
                "standard atom names, or use --features distances"
            )
        found.sort(key=lambda entry: entry[0].index)
        names = [f"{kind} {self._residue_name(residue)}" for residue, kind, _ in found]
        return _Block(names, np.array([entry[2] for entry in found]), md.compute_dihedrals, True)

    def _residue_name(self, residue: md.core.topology.Residue) -> str:
        return f"{residue}" + (f".{residue.chain.index}" if residue.chain.index else "")

    def _dihedrals(self) -> _Block:
        return self._torsions(["phi", "psi"], "backbone")

    def _sidechains(self) -> _Block:
        return self._torsions(["chi1", "chi2", "chi3", "chi4"], "side-chain")

    def _landmarks(self, fewest: int) -> np.ndarray:
        """The selection; else the alpha carbons, or a small solute's heavy atoms."""
        atoms = self._chosen
        if atoms is None:
            atoms = self._top.select("name CA and not resname CA")
            if len(atoms) < 5:
                solute = [r for r in self._top.residues if not r.is_water and r.n_atoms > 1]
                atoms = np.array(
                    [a.index for r in solute for a in r.atoms if a.element.symbol != "H"]
                )
        if len(atoms) < fewest:
            raise InputError(
                f"{self._scope} gives {len(atoms)} atoms; these features need {fewest}"
            )
        return np.asarray(atoms)

    def _check_size(self, n: int) -> None:
        if n > MAX_FEATURES:
            raise InputError(
                f"{self._scope} gives {n:,} features, and {MAX_FEATURES:,} fit; select fewer atoms"
            )

    def _distances(self) -> _Block:
        atoms = self._landmarks(2)
        self._check_size(len(atoms) * (len(atoms) - 1) // 2)
        pairs = np.array(list(itertools.combinations(atoms, 2)))
        names = [f"{self._top.atom(a)} to {self._top.atom(b)}" for a, b in pairs]
        return _Block(names, pairs, md.compute_distances)

    def _contacts(self) -> _Block:
        """The closest heavy atoms of each two residues that are at least three apart."""
        chosen = self._top.select("protein") if self._chosen is None else self._chosen
        heavy = [a for a in map(self._top.atom, chosen) if a.element.symbol != "H"]
        residues = list({atom.residue.index: atom for atom in heavy}.values())
        self._check_size((len(residues) - 2) * (len(residues) - 3) // 2)
        pairs = [
            (a, b)
            for a, b in itertools.combinations(residues, 2)
            if b.residue.index - a.residue.index >= 3 or a.residue.chain is not b.residue.chain
        ]
        if not pairs:
            raise InputError(f"{self._scope} has no residues three apart; use --features distances")
        atoms = np.array([atom.index for atom in heavy])
        subset, place = (
            self._top.subset(atoms),
            {a.residue.index: k for k, a in enumerate(residues)},
        )
        contacts = np.array([[place[a.residue.index], place[b.residue.index]] for a, b in pairs])

        def compute(chunk: md.Trajectory, places: np.ndarray) -> np.ndarray:
            part = md.Trajectory(chunk.xyz[:, places], subset)
            part.unitcell_vectors = chunk.unitcell_vectors
            return np.asarray(md.compute_contacts(part, contacts, "closest")[0])

        return _Block([f"{a.residue} to {b.residue}" for a, b in pairs], atoms, compute)

    def _coordinates(self) -> _Block:
        atoms = self._landmarks(3)
        self._check_size(3 * len(atoms))
        reference = self._reference.atom_slice(atoms)
        residues = [self._top.atom(atom).residue for atom in atoms]
        bonded = [
            k
            for k, (a, b) in enumerate(itertools.pairwise(residues))
            if a.chain is b.chain and b.index - a.index <= 1
        ]

        def compute(chunk: md.Trajectory, places: np.ndarray) -> np.ndarray:
            if chunk.unitcell_lengths is not None and bonded:
                pairs = np.column_stack([places[bonded], places[np.add(bonded, 1)]])
                plain = md.compute_distances(chunk, pairs, periodic=False)
                if (plain > md.compute_distances(chunk, pairs) + 0.5).any():
                    raise InputError(
                        "the molecule is broken across the periodic box, so it cannot be aligned; "
                        "make it whole first, or use dihedrals or distances"
                    )
            part = md.Trajectory(chunk.xyz[:, places], reference.topology).superpose(reference)
            return np.asarray(part.xyz).reshape(len(part), -1)

        names = [f"{axis} {self._top.atom(atom)}" for atom in atoms for axis in "xyz"]
        return _Block(names, atoms, compute)
