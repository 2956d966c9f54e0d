"""What either estimator finds about k basins, before their rates are put in detailed balance."""

from dataclasses import dataclass

import numpy as np

from msm_memory.support.arrays import Bools, Floats, Ints

# A cell whose membership is this close to the purest one's, beyond noise, is in the basin's core.
NEARLY_PURE = 0.03
# A process that has decayed further within a step is lost in noise, and its logarithm with it.
SMALLEST_EIGENVALUE = 0.01
# A trap has at most so many visits, and at most this share of the frames. Another run of the same
# length could well miss it. A larger basin is a main one, however few its visits.
HANDFUL, TRAP_SHARE = 8, 0.1


class TooManyBasins(Exception):
    """The data do not tell so many apart."""


@dataclass(frozen=True, eq=False)
class BasinModel:
    """``cell_of`` has the cell of each state.

    ``frames`` counts the frames in each basin. The other arrays have replicates as their first
    axis: ``weights`` are the populations of the cells, and ``memberships`` the share of each cell
    in each basin. Noise can make some ``rates`` negative.

    ``overlap`` is the chance that a frame seems to change basin at once. It is what remains of the
    transition matrix when the rates are taken out, and is 0 off the diagonal if the cores are pure.
    """

    cell_of: Ints
    frames: Floats
    weights: Floats
    memberships: Floats
    rates: Floats
    overlap: Floats

    @property
    def populations(self) -> Floats:
        return np.einsum("rc,rcb->rb", self.weights, self.memberships)

    @property
    def traps(self) -> Bools:
        """Which basins are small, and visited only a handful of times."""
        # The noise in the memberships of large cells could outweigh a small basin's own frames.
        own = np.bincount(self.memberships[0].argmax(axis=1), self.weights[0], len(self.frames))
        frames = self.frames * np.minimum(own / self.populations[0], 1)
        visits = np.round(-frames * self.rates[0].diagonal())
        return (visits <= HANDFUL) & (frames <= TRAP_SHARE * self.frames.sum())

    @property
    def sharpness(self) -> Floats:
        """Of each basin: the chance that two of its frames, a moment apart, both seem to lie in it.

        It is near 1 behind a barrier, and about 0.7 for half of a harmonic well.
        """
        shares, weights = self.memberships[0], self.weights[0]
        spills = (self.overlap[0].clip(0) * (1 - np.eye(len(self.frames)))).sum(axis=1)
        return (weights @ shares**2) / (weights @ shares) * (1 - spills)


def matrix_log(steps: Floats) -> Floats:
    """The logarithm of each matrix of a stack. Noise may give one complex eigenvalues."""
    values, vectors = np.linalg.eig(steps)
    logs = np.log(np.where(values.real > SMALLEST_EIGENVALUE, values, SMALLEST_EIGENVALUE))
    return ((vectors * logs[:, None, :]) @ np.linalg.pinv(vectors)).real


def without_rates(transitions: Floats, rates: Floats, time: int) -> Floats:
    """Stacks of transition matrices over a time, with what their rates explain undone."""
    values, vectors = np.linalg.eig(rates)
    undone = (vectors * np.exp(-time * values)[:, None, :]) @ np.linalg.pinv(vectors)
    return transitions @ undone.real


def proportions(shares: Floats, cores: Bools) -> Floats:
    """Memberships that are not negative, and are 1 in the cores."""
    shares = np.where(cores.any(axis=1, keepdims=True), cores, np.maximum(shares, 1e-12))
    return shares / shares.sum(axis=-1, keepdims=True)


def corners(points: Floats) -> Bools:
    """In turn, the point furthest from the span of those before: the inner simplex of PCCA+."""
    found = np.zeros(points.shape, dtype=bool)
    for k in range(points.shape[1]):
        lengths = np.linalg.norm(points, axis=1)
        if lengths.max() < 1e-9:
            raise TooManyBasins
        found[lengths.argmax(), k] = True
        axis = points[lengths.argmax()] / lengths.max()
        points = points - np.outer(points @ axis, axis)
    return found
