"""Undoing the periodic box with mdtraj: making molecules whole, and putting a complex together."""

from types import SimpleNamespace

import mdtraj as md
import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from msm_memory.inputs.molecular.geometry.boxes import narrowest_width
from msm_memory.support.errors import InputError

MOST_MOLECULES = 100  # mdtraj compares every two of them, in every frame
# The alpha carbons of residues in contact are closer than this.
TOUCHING = 1.0  # nm


def make_whole(frames: md.Trajectory, hops: np.ndarray) -> None:
    """Move the second atom of each hop in turn to its image nearest the first."""
    if frames.unitcell_lengths is not None and len(hops):
        frames.make_molecules_whole(inplace=True, sorted_bonds=hops.astype(np.int32))


class Complex:
    """Several whole molecules, each to be taken in the image where it is closest to the others.

    ``molecule`` gives the molecule of each atom of ``reference``, which is a single frame.
    """

    def __init__(self, reference: md.Trajectory, molecule: np.ndarray) -> None:
        self._members = [np.flatnonzero(molecule == k) for k in np.unique(molecule)]
        if len(self._members) > MOST_MOLECULES:
            raise InputError(
                f"{len(self._members):,} molecules are too many to image as one complex; select "
                f"up to {MOST_MOLECULES}, or give --box none to take them as they are stored"
            )
        self._joints = self._closest_contacts(reference)
        self.came_apart = False

    def assemble(self, frames: md.Trajectory) -> None:
        """Move the molecules, first so that the reference's contacts are as short as can be."""
        if frames.unitcell_lengths is None:
            return
        loose, widest = np.zeros(len(frames), bool), np.zeros(len(frames))
        for fixed, moved, members, length in self._joints:
            nearest = md.compute_displacements(frames, [[fixed, moved]])[:, 0]
            shift = nearest - (frames.xyz[:, moved] - frames.xyz[:, fixed])
            shifted = np.flatnonzero(np.abs(shift).max(axis=1) > 0.01)
            frames.xyz[shifted[:, None], members] += shift[shifted, None]
            gap = np.linalg.norm(nearest, axis=1)
            loose |= (gap > length + TOUCHING) | (gap > 0.4 * narrowest_width(frames))
            widest = np.maximum(widest, gap)
        if loose.any():
            # The contacts have changed, so let mdtraj search for the closest ones, frame by frame.
            part = frames[loose]
            anchors = [[SimpleNamespace(index=k) for k in atoms] for atoms in self._members]
            part.image_molecules(True, anchors, other_molecules=[], make_whole=False)
            frames.xyz[loose] = part.xyz
            gaps = [joint[3] for joint in self._closest_contacts(frames[int(widest.argmax())])]
            self.came_apart = self.came_apart or max(gaps) > 2 * TOUCHING

    def touching(self, frame: md.Trajectory) -> bool:
        """Whether all the molecules are in contact in this frame."""
        return max(joint[3] for joint in self._closest_contacts(frame)) < TOUCHING

    def _closest_contacts(self, frame: md.Trajectory) -> list[tuple[int, int, np.ndarray, float]]:
        """A tree of contacts: a placed atom, one to place, its molecule, and their distance."""
        n, ends = len(self._members), {}
        gaps = np.zeros((n, n))
        for a, b in zip(*np.triu_indices(n, 1), strict=True):
            first, second, gap = md.find_closest_contact(frame, self._members[a], self._members[b])
            ends[a, b], ends[b, a], gaps[a, b] = (first, second), (second, first), gap + 1e-6
        order, parent = breadth_first_order(minimum_spanning_tree(gaps), 0, directed=False)
        gaps += gaps.T
        return [(*ends[parent[k], k], self._members[k], gaps[parent[k], k]) for k in order[1:]]
