"""Distances and aligned coordinates of whole molecules in a periodic box."""

from collections.abc import Callable

import mdtraj as md
import numpy as np

from msm_memory.inputs.molecular.geometry.boxes import BoxedFrames, nearest_distances
from msm_memory.inputs.molecular.geometry.imaging import MOST_MOLECULES, Complex

FOLDED = 0.05  # nm; a distance that the box shortens by more has changed for a reason

Doubt = Callable[[str, str], None]


def some_atoms(frames: md.Trajectory, places: np.ndarray, copy: bool = False) -> md.Trajectory:
    """The frames with only these atoms, which rise, and without the cost of a topology."""
    everything = len(places) == frames.n_atoms
    if everything and not copy:
        return frames
    xyz = frames.xyz.copy() if everything else frames.xyz.take(places, axis=1)
    return BoxedFrames(xyz, None, None, frames.unitcell_lengths, frames.unitcell_angles)


class PairDistances:
    """Plain distances within a molecule, and between molecules those that ``box`` asks for.

    With ``starts``, each feature is the least of the distances from one start up to the next.
    """

    def __init__(
        self,
        pairs: np.ndarray,
        starts: np.ndarray | None,
        molecule: np.ndarray,
        box: str,
        doubt: Doubt,
    ) -> None:
        self._pairs, self._starts, self._molecule = pairs.astype(np.int32), starts, molecule
        self._between = molecule[pairs[:, 0]] != molecule[pairs[:, 1]]
        self._box, self._doubt = box, doubt
        self._watching = box == "auto" and len(np.unique(molecule)) <= MOST_MOLECULES
        self._complex: Complex | None = None

    def __call__(self, frames: md.Trajectory) -> np.ndarray:
        if frames.unitcell_lengths is None or not self._between.any():
            return self._plain(frames)
        if self._box == "complex":
            return self._plain(self._assembled(frames))
        found = np.empty((len(frames), len(self._pairs)), np.float32)
        found[:, self._between] = nearest_distances(frames, self._pairs[self._between])
        inside = self._pairs[~self._between]
        found[:, ~self._between] = md.compute_distances(frames, inside, periodic=False)
        found = self._least(found)
        for row in sorted({0, len(frames) // 2, len(frames) - 1}):
            if self._watching:
                self._watch(frames[row], found[row])
        return found

    def _least(self, found: np.ndarray) -> np.ndarray:
        return found if self._starts is None else np.minimum.reduceat(found, self._starts, axis=1)

    def _plain(self, frames: md.Trajectory) -> np.ndarray:
        return self._least(md.compute_distances(frames, self._pairs, periodic=False))

    def _assembled(self, frames: md.Trajectory) -> md.Trajectory:
        frames = some_atoms(frames, np.arange(frames.n_atoms), copy=True)
        self._complex = self._complex or Complex(frames[0], self._molecule)
        self._complex.assemble(frames)
        return frames

    def _watch(self, frame: md.Trajectory, nearest: np.ndarray) -> None:
        """The nearest images suit molecules that roam, but fold a large complex onto itself."""
        folded = np.count_nonzero(self._plain(self._assembled(frame))[0] > nearest + FOLDED)
        if folded and self._complex is not None and self._complex.touching(frame):
            self._watching = False
            self._doubt(
                f"the molecules touch, but {folded:,} distances between them were folded by the "
                "periodic box, as another image is nearer",
                "give --box complex if they stay bound, or --box nearest if they come and go",
            )


class Aligned:
    """Coordinates after superposing on ``reference``. Several molecules are first put together."""

    def __init__(self, reference: md.Trajectory, molecule: np.ndarray, doubt: Doubt) -> None:
        self._reference, self._doubt = reference, doubt
        self._complex: Complex | None = None
        if reference.unitcell_lengths is not None and len(np.unique(molecule)) > 1:
            self._complex = Complex(reference, molecule)
            self._complex.assemble(reference)
        self._warned = False

    def __call__(self, frames: md.Trajectory) -> np.ndarray:
        frames = some_atoms(frames, np.arange(frames.n_atoms), copy=True)
        if self._complex is not None:
            self._complex.assemble(frames)
            if self._complex.came_apart and not self._warned:
                self._warned = True
                self._doubt(
                    "the molecules come apart, so their coordinates jump whenever another image "
                    "in the periodic box becomes the nearest",
                    "use --features distances, or --select one molecule",
                )
        return np.asarray(frames.superpose(self._reference).xyz).reshape(len(frames), -1)
