"""Small molecules with known geometry, for the tests of MD input."""

import mdtraj as md
import numpy as np

PEPTIDE = ("N", "CA", "C")


def chain(residues, atoms=PEPTIDE, frames=12, bond=0.15, seed=0, start=(0.5, 0.5, 0.5)):
    """A wobbling helix along x, whose atoms follow at about ``bond`` nm; 2 ps a frame."""
    top = md.Topology()
    strand = top.add_chain()
    for number, name in enumerate(["ALA"] * residues if isinstance(residues, int) else residues):
        residue = top.add_residue(name, strand, number + 1)
        for atom in atoms:
            top.add_atom(atom, md.element.get_by_symbol(atom[0]), residue)
    k = np.arange(top.n_atoms)
    xyz = np.c_[0.75 * k, 0.4 * np.cos(2 * k), 0.4 * np.sin(2 * k)]
    xyz = xyz + 0.04 * np.random.default_rng(seed).standard_normal((frames, len(k), 3))
    return md.Trajectory((bond * xyz + start).astype("f4"), top, 2.0 * np.arange(frames))


def boxed(frames, box):
    """A copy in a box, given by its edge or its vectors."""
    frames, vectors = frames[:], box * np.eye(3) if np.isscalar(box) else np.array(box)
    frames.unitcell_vectors = np.tile(vectors, (len(frames), 1, 1)).astype("f4")
    return frames


def wrapped(frames):
    """A copy with every atom inside the box."""
    frames, vectors = frames[:], frames.unitcell_vectors[0]
    frames.xyz = ((frames.xyz @ np.linalg.inv(vectors)) % 1) @ vectors
    return frames


def plain_distances(frames, atoms):
    first, second = np.asarray(atoms)[np.array(np.triu_indices(len(atoms), 1))]
    return np.linalg.norm(frames.xyz[:, first] - frames.xyz[:, second], axis=2)


def plain_dihedrals(frames, quartets):
    a, b, c = np.moveaxis(np.diff(frames.xyz[:, quartets].astype(float), axis=2), 2, 0)
    sine = np.linalg.norm(b, axis=2) * (a * np.cross(b, c)).sum(axis=2)
    return np.arctan2(sine, (np.cross(a, b) * np.cross(b, c)).sum(axis=2))
