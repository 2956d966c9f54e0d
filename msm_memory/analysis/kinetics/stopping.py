"""Finding runs that were stopped on reaching a state, or soon after.

A window that would outlast its run is not counted. If runs end because they have arrived, the
windows that are lost are just those with an arrival, and a passage seems up to a lag times too
slow. Single steps are free of that bias, whatever the rule for stopping.
"""

import numpy as np
from scipy.special import gammaincc

from msm_memory.counting.encoding import EncodedRuns
from msm_memory.support.arrays import Bools, Ints, sum_by

# The chance of a false alarm, for all the labels together.
LEVEL = 1e-3
# An arrival is late if it lies in this last share of its run, and the second share of all arrivals
# must be. Runs whose length merely depends on where they start do not meet that.
LATE, MANY = 0.2, 0.4


def stopped_at(runs: EncodedRuns, labels: Ints) -> Bools:
    """For each of the labels, which are given frame by frame: do runs end soon after reaching it?

    If lengths have nothing to do with the dynamics, a run that first arrives at some time is as
    likely to end next as any other that has lasted so long. So the share of those that end no later
    is a p-value. Fisher's method combines those of all the runs that arrive.
    """
    n, lengths = int(labels.max()) + 1, runs.lengths
    if lengths.min() == lengths.max():
        return np.zeros(n, dtype=bool)
    is_arrival = np.r_[True, labels[1:] != labels[:-1]]
    is_arrival[runs.first] = True
    frames = np.flatnonzero(is_arrival)
    run = np.searchsorted(runs.first, frames, side="right") - 1
    earliest = np.unique(run * n + labels[frames], return_index=True)[1]
    earliest = earliest[frames[earliest] > runs.first[run[earliest]]]
    frames, run = frames[earliest], run[earliest]
    label, time, length = labels[frames], frames - runs.first[run], lengths[run]

    ended_before, ended_by = (np.searchsorted(np.sort(lengths), x, "right") for x in (time, length))
    # The run itself counts by the share of it that follows the arrival, so that few runs suffice.
    remaining = 1 - time / length
    p_values = (ended_by - ended_before - 1 + remaining) / (len(lengths) - ended_before)
    arrivals, is_late = np.bincount(label, minlength=n), (remaining <= LATE) | (time == length - 1)
    combined = gammaincc(np.maximum(arrivals, 1), -sum_by(label, np.log(p_values), n))
    return (combined < LEVEL / n) & (sum_by(label, is_late * 1.0, n) >= MANY * arrivals)
