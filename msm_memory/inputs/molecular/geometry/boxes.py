"""Periodic boxes, and the stand-ins that files carry where there is none."""

import mdtraj as md
import numpy as np

# The PDB gives NMR and EM entries a box of 1 angstrom, and programs write 0 for none.
NO_EDGE = 0.1001  # nm
OPEN_EDGE = 1e5  # nm; stands for an axis that is not periodic, as mdtraj knows only full boxes
DENSEST = 250  # atoms in a cubic nm; diamond has 176, and water 100
NARROWEST = 0.5  # nm; a narrower box folds the three bonds of a dihedral


class BoxedFrames(md.Trajectory):
    """Frames whose box vectors are quick to get.

    mdtraj 1.11 checks the angles frame by frame in Python whenever it needs the vectors, which
    takes far longer than reading a small molecule and measuring it.
    """

    @property
    def unitcell_vectors(self) -> np.ndarray | None:
        if self.unitcell_lengths is None or self.unitcell_angles is None:
            return None
        angles = self.unitcell_angles.astype(float)
        alpha, beta, gamma = np.where(angles == 90, 0, np.cos(np.radians(angles))).T
        # The first vector lies along x, and the second in the xy plane.
        units = np.zeros((len(angles), 3, 3))
        units[:, 0, 0], units[:, 1, 0], units[:, 2, 0] = 1, gamma, beta
        with np.errstate(invalid="ignore", divide="ignore"):
            units[:, 1, 1] = np.sqrt(1 - gamma**2)
            units[:, 2, 1] = (alpha - beta * gamma) / units[:, 1, 1]
            units[:, 2, 2] = np.sqrt(1 - beta**2 - units[:, 2, 1] ** 2)
        return np.asarray(self.unitcell_lengths[:, :, None] * units, dtype=np.float32)

    @unitcell_vectors.setter
    def unitcell_vectors(self, vectors: np.ndarray | None) -> None:
        md.Trajectory.unitcell_vectors.fset(self, vectors)


def remove_box(frames: md.Trajectory) -> None:
    frames.unitcell_vectors = None


def mend_box(frames: md.Trajectory) -> None:
    """Open the axes without a length, and remove a box that has none."""
    lengths, angles = frames.unitcell_lengths, frames.unitcell_angles
    if lengths is None:
        return
    real, shaped = (lengths > NO_EDGE) & np.isfinite(lengths), (angles > 0) & (angles < 180)
    if not real.any():
        remove_box(frames)
    elif not (real.all() and shaped.all()):
        frames.unitcell_lengths = np.where(real, lengths, OPEN_EDGE)
        frames.unitcell_angles = np.where(shaped, angles, 90.0)


def narrowest_width(frame: md.Trajectory) -> float:
    """The least distance between opposite faces of the first frame's box."""
    if frame.unitcell_lengths is None:
        return np.inf
    inverse = np.linalg.inv(frame.unitcell_vectors[0].astype(float))
    return float(1 / np.linalg.norm(inverse, axis=0).max())


def is_placeholder(frame: md.Trajectory) -> bool:
    """Whether the atoms reach far out of a box that could not hold them if they were wrapped."""
    if frame.unitcell_lengths is None:
        return False
    vectors = frame.unitcell_vectors[0].astype(float)
    crowded = frame.n_atoms > DENSEST * abs(np.linalg.det(vectors))
    spilling = np.ptp(frame.xyz[0] @ np.linalg.inv(vectors), axis=0).max() > 1.5
    return bool(spilling and (crowded or narrowest_width(frame) < NARROWEST))


def lengths_in(frame: md.Trajectory, pairs: np.ndarray | list[tuple[int, int]]) -> np.ndarray:
    """The distances between nearest images, in the first frame."""
    return nearest_distances(frame, np.reshape(pairs, (-1, 2)))[0].astype(float)


def nearest_distances(frames: md.Trajectory, pairs: np.ndarray) -> np.ndarray:
    """As ``mdtraj.compute_distances``, which goes through the boxes one by one in Python."""
    steps = md.compute_displacements(frames, pairs.astype(np.int32))
    return np.asarray(np.sqrt(np.einsum("ijk,ijk->ij", steps, steps)))
