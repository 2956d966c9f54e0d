"""The rate matrix among sets that the user gives."""

import numpy as np

from msm_memory.analysis.kinetics.basin_model import matrix_log
from msm_memory.analysis.kinetics.intervals import NEGLIGIBLE_DRIFT
from msm_memory.analysis.kinetics.posterior.milestoning import Milestones
from msm_memory.analysis.kinetics.scheme import Scheme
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
    wait = 0 if estimator.stopped.any() else recrossing_time(dynamics, Visits(dynamics.runs, own))
    milestones = Milestones(now, own)
    models = milestones.basins(wait), Milestones(other, own).basins(wait)
    memberships = milestones.memberships()
    return Scheme(dynamics, estimator, rule, *models, now.wait, now.sinks, memberships, cores, wait)


def recrossing_time(dynamics: SlowDynamics, visits: Visits) -> int:
    """The frames to wait for recrossings to end, or 0 if the plain count of passages will do.

    A gap between two sets says what the user takes for a passage. Where they touch, a run can step
    back and forth across the border, and so the rates are taken after a wait if that lowers them.
    """
    frames, before, _ = visits.passages
    if np.count_nonzero(visits.labels[frames - 1] >= 0) <= TOUCHING * len(frames):
        return 0
    path = visits.last_visited + 1
    sizes = np.bincount(path)[1:]
    wait, best, passages = 1, 0, float(len(before))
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
    noise = max(len(before) ** -0.5, NEGLIGIBLE_DRIFT)
    return best if passages < (1 - noise) * len(before) else 0
