"""Passages between basins that are lost because they lie in unassigned frames.

A run is split at every frame marked -1. That is harmless if such frames fall at random. But density
clustering leaves them on the barriers, and then the splits remove just the passages, so that every
lifetime is too long. We cannot bridge the gaps unasked, as -1 can also separate independent runs.
"""

from dataclasses import replace

import numpy as np
from scipy.special import bdtrc

from msm_memory.analysis.kinetics.basin_schemes import frame_sets
from msm_memory.analysis.kinetics.basins import Basins
from msm_memory.analysis.kinetics.long_lag import LongLagTimescales
from msm_memory.analysis.kinetics.slow_dynamics import SlowDynamics
from msm_memory.analysis.kinetics.visits import Visits
from msm_memory.counting.encoding import EncodedRuns
from msm_memory.counting.frames import Frames
from msm_memory.support.arrays import Ints
from msm_memory.support.constants import LEVEL, TOLERANCE
from msm_memory.support.notes import Note

LOST_PASSAGES = Note(
    "lost_passages",
    "{lost:,} of {total:,} passages between the basins lie in unassigned frames (-1), where the "
    "runs are split, and are not counted. So the rates are too slow{how}. If those frames lie on "
    "the barriers, as after density clustering, give --core-sets or give them a state of their "
    "own. If they separate independent runs, give each run by itself.",
    "{lost:,} of {total:,} passages are not counted; if -1 marks barriers, give --core-sets.",
)


def lost_passages(dynamics: SlowDynamics, basins: Basins, frames: Frames) -> Note | None:
    """Compare the exits from each basin in the split runs with those in the whole runs."""
    split, has_state = dynamics.all_runs, frames.digits > 0
    if has_state.all():
        return None
    k, labels = len(basins.names), frame_sets(dynamics, basins)
    if basins.cores is None:  # the gaps may be all that parts the unlinked states from the others
        labels = np.where(labels < 0, k, labels)
    with_gaps = np.full(len(has_state), -1)
    with_gaps[has_state] = labels
    lengths = frames.lengths[frames.lengths > 0]
    whole = EncodedRuns(frames.states, frames.digits, np.cumsum(lengths) - lengths, lengths)
    (seen, steps), (total, all_steps) = _exits(split, labels, k), _exits(whole, with_gaps, k)
    # Random gaps hide the same share of the passages as of the steps.
    hidden = 1 - steps / np.maximum(all_steps, 1)
    chances = bdtrc(total - seen - 1, total, hidden)
    excess = total - seen * np.maximum(all_steps, 1) / np.maximum(steps, 1)
    # Recrossings and misassigned frames are among the exits that are seen, but end no lifetime.
    with np.errstate(divide="ignore", invalid="ignore"):
        exits = np.fmin(seen, steps / np.r_[basins.lifetimes.estimate, np.nan])
        factors = 1 + excess / exits
    is_biased = (factors > 1 + TOLERANCE) & (chances < LEVEL / (k + 1))
    if not is_biased.any():
        return None
    factor = float(factors[is_biased].max())
    return LOST_PASSAGES.of(
        lost=int(total[-1] - seen[-1]),
        total=int(total[-1]),
        how=f", by a factor of up to {factor:.2g}" if np.isfinite(factor) else "",
        least_share=1 / factor,
    )


def _exits(runs: EncodedRuns, labels: Ints, k: int) -> tuple[Ints, Ints]:
    """The passages out of each of k basins and the steps spent in it, and then those of all."""
    visits = Visits(runs, labels)
    before = np.delete(visits.last_visited, runs.first + runs.lengths - 1)
    exits, steps = (
        np.bincount(x + 1, minlength=k + 1)[1 : k + 1] for x in (visits.passages[1], before)
    )
    return np.r_[exits, exits.sum()], np.r_[steps, steps.sum()]


def as_lower_bounds(timescales: LongLagTimescales, lost: Note) -> LongLagTimescales:
    """What holds whether or not the lost passages are real."""
    bound = timescales.low * lost.values["least_share"]
    unknown = np.zeros_like(timescales.converged)
    return replace(timescales, estimate=bound, low=bound, high=bound + np.inf, converged=unknown)
