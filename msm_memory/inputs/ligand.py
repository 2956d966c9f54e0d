"""Where a ligand is in the frames of two sets: on its receptor, or in the solvent.

This is measured on the atoms of a sample of frames, so that it does not depend on the features.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from msm_memory.counting.runs import Runs
from msm_memory.inputs.md_setup import places_in_files
from msm_memory.support.arrays import Bools, Floats, systematic_sample
from msm_memory.support.errors import InputError, positive_number
from msm_memory.support.exports import public

# In nm. A ligand is in the solvent if none of its heavy atoms is this close to the receptor's. That
# leaves room for water between them, and is beyond a contact between coarse-grained beads.
APART = 0.8
# The frames that are read of each set, and of the frames in neither. They give a share to 0.03.
SAMPLED_FRAMES = 300


class Placement(NamedTuple):
    """What the geometry says of a source and a target.

    ``gaps`` has the median distance in nm between ligand and receptor in each set. ``coverage`` has
    the share of the box that each set would cover as the unbound one. It is None, like ``volume``
    in nm^3, unless there is one ligand in a periodic box.
    """

    gaps: tuple[float, float]
    coverage: tuple[float, float] | None
    volume: float | None


@public
@dataclass(frozen=True, eq=False)
class Ligand:
    """A ligand in MD files. Give it in place of a concentration, for the constants of binding.

    The atoms then tell which of two sets is the bound one, whether the other is truly unbound, and
    how much of the solvent it covers. The MD files must still be in their places.

    Parameters
    ----------
    runs : Runs
        The features that ``read_trajectories`` read from the MD files, or states made from them.
    partner : str
        An mdtraj selection of atoms in the ligand, or in the receptor.
    select : str, optional
        Atoms in the other of the two; by default the protein or nucleic acid. Each selection stands
        for whole molecules, and the smaller are the ligands.
    top : path or mdtraj.Topology, optional
        For MD formats that hold no topology.
    concentration : float, optional
        Of the ligand in the box, in mol/L. By default that of one molecule in the mean volume.

    Examples
    --------
    >>> from msm_memory import Runs
    >>> Ligand(Runs(), "resname BEN", concentration=0.005).concentration
    0.005
    """

    runs: Runs
    partner: str
    select: str | None = None
    top: Any = None
    concentration: float | None = None

    def __post_init__(self) -> None:
        if self.concentration is not None:
            positive_number("concentration", self.concentration)

    def place(self, source: Bools, target: Bools, weights: Floats) -> Placement:
        """For the package's own use. Each array has an entry for every frame of the runs.

        A set U covers the share v P(U) / P(apart) of the box. Here P is the equilibrium weight, and
        v is the share of the box in which a ligand is apart from the receptor.
        """
        if not isinstance(self.runs, Runs) or sum(map(len, self.runs)) != len(weights):
            raise InputError("the ligand's runs are not those of the fit")
        from msm_memory.inputs.md_structures import frames_at  # imports mdtraj
        from msm_memory.inputs.molecular.ligand_gaps import LigandGaps

        weights = np.maximum(weights, 0)
        groups = source, target, ~(source | target) & (weights > 0)
        samples = [_sample(np.flatnonzero(mask), weights) for mask in groups]
        places, options = places_in_files(samples, self.runs, self.top)
        measure, found, room = None, {}, []
        for place, frame in frames_at([place for own in places for place in own], options):
            measure = measure or LigandGaps(frame, self.select, self.partner)
            found[place] = measure.gap(frame)
            if measure.n_ligands == 1 and self.runs.box_volume:
                room.append(measure.open_share(frame, APART))
        gaps = [np.array([found[place] for place in own]) for own in places]
        medians = float(np.median(gaps[0])), float(np.median(gaps[1]))
        if not room:
            return Placement(medians, None, None)
        shares = [weights[mask].sum() for mask in groups]
        apart = sum(p * np.mean(own > APART) for p, own in zip(shares, gaps, strict=True) if p)
        coverage = [float(np.mean(room) * p / apart) if p and apart else 1.0 for p in shares[:2]]
        return Placement(medians, (coverage[0], coverage[1]), self.runs.box_volume)


def _sample(frames: np.ndarray, weights: Floats) -> np.ndarray:
    """Frames at even steps of their summed weight, or of their number if they have no weight."""
    own = weights[frames] if weights[frames].any() else np.ones(len(frames))
    return frames[systematic_sample(own, SAMPLED_FRAMES, 0.5)] if len(frames) else frames
