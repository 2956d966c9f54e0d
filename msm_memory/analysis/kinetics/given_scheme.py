"""The rate matrix among sets that the user gives."""

import numpy as np

from msm_memory.analysis.kinetics.basin_model import matrix_log
from msm_memory.analysis.kinetics.intervals import NEGLIGIBLE_DRIFT
from msm_memory.analysis.kinetics.posterior.milestoning import Milestones
from msm_memory.analysis.kinetics.scheme import Recrossings, Scheme
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.analysis.kinetics.visits import Visits
from msm_memory.analysis.kinetics.windows import count_words
from msm_memory.support.arrays import Ints

# Sets touch if this share of the passages go straight from one to the other. With a gap between
# them, frames that are far apart still make over half of the passages look so.
TOUCHING = 0.9
# The longest wait for recrossings to end, as a share of the fastest timescale among the basins.
# A longer one would lose real passages in the noise.
LONGEST_WAIT = 1 / 6
# Once less than this is left of some correlation among the basins, dividing by it gives only noise.
LEAST_CORRELATION = np.exp(-1)


def given_scheme(dynamics: SlowDynamics, cores: Ints) -> Scheme:
    """``cores`` has the set of each of all the frames, or -1. Every set has linked frames."""
    estimator, own = dynamics.model, dynamics.own(cores)
    now, other, rule = estimator.weights
    found = Recrossings() if estimator.stopped.any() else _recrossings(dynamics, own)
    milestones = Milestones(now, own)
    models = milestones.basins(found.wait), Milestones(other, own).basins(found.wait)
    memberships = milestones.memberships()
    return Scheme(
        dynamics, estimator, rule, *models, now.wait, now.sinks, memberships, cores, found
    )


def _recrossings(dynamics: SlowDynamics, cores: Ints) -> Recrossings:
    """From how much lower the rates are after a wait than by the plain count of passages.

    A gap between two sets says what the user takes for a passage, and so the count stands. Where
    they touch, nothing was said, and the recrossings are left out.
    """
    visits = Visits(dynamics.runs, cores)
    frames = visits.passages[0]
    if not len(frames):
        return Recrossings()
    path = visits.last_visited + 1
    sizes = np.bincount(path)[1:]
    wait, best, passages = 1, 0, float(len(frames))
    while 2 * wait <= dynamics.data.longest_wait(np.inf):
        words = count_words(dynamics.runs, path, wait, 2)[1:, 1:, 1:]
        counts = np.array([words.sum(axis=2), words.sum(axis=1)]) + 1e-9 * np.eye(len(words))
        near, far = counts / counts.sum(axis=2, keepdims=True)
        if np.linalg.eigvals(near).real.min() < LEAST_CORRELATION:
            break
        rates = matrix_log(np.linalg.solve(near, far)[None])[0] / wait
        if wait * np.abs(np.linalg.eigvals(rates)).max() <= LONGEST_WAIT:
            best, passages = wait, -sizes @ rates.diagonal()
        wait *= 2
    share = 1 - passages / len(frames)
    if share <= max(len(frames) ** -0.5, NEGLIGIBLE_DRIFT):  # the noise of a count, or harmless
        return Recrossings()
    return Recrossings(best, float(share), bool(np.mean(cores[frames - 1] >= 0) > TOUCHING))
