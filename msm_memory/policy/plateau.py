"""How the long-lag timescales are read off their curves ("The long-lag limit", docs/method.md).

The thresholds were set on other data sets of the systems marked "tuned" in docs/calibration.md.
"""

# Enough to know a standard error to 11%, and each still many lags long.
JACKKNIFE_BLOCKS = 40
# Student's t for 95% with that many blocks.
T_95 = 2.02
# A process that keeps less of its variance when a block is left out lies in that block alone.
LEFT_OUT_WHOLE = 0.05
# The second time follows the first by this many lags. A longer gap dilutes the fast terms more.
GAP = 2
# A correlation over the lag that keeps a process in its place, however few its crossings.
STRONGLY_CORRELATED = 0.5
# A smaller correlation is not used, however precise: rounding and slow drifts can make it.
FAINTEST = 0.03
# Reversible dynamics has real rates. Equal ones get small imaginary parts from noise, and those
# above this share of the real part mean that noise has merged two unequal ones. A convention.
MERGED = 0.1
# A rate is usable if its ratio of correlations is this many standard errors above 0, so that its
# logarithm is nearly normal, and if its own relative error is below the second value.
CLEAR_RATIO, ROUGHEST_RATE = 3.0, 0.5

# A lag is off the plateau if a longer one finds the process slower by so many standard errors.
# That grows by the second value for each doubling between them, as there are more chances to err.
MOVED, MOVED_PER_DOUBLING = 2.3, 0.25
# Lumping can only make timescales rise, so a fall must be clearer by this much.
FALL_MARGIN = 1.0
# A smaller relative change never counts, so that ample data do not chase it to noisy lags.
NEGLIGIBLE_CHANGE = 0.02
# Standard errors from which the curve has risen at all since the shortest lag. It is low, because
# missing a rise in short runs gives a wrong answer, and suspecting one only a wider interval.
RISEN = 2.0
# A curve that has risen is read no sooner than this multiple of the time that half the rise took.
# One that is still straight cannot meet that, as it takes half the time for half the rise.
HALF_RISES = 2.75
# The interval's upper end allows for this share of the rise over the last doubling to continue.
# A curve that nears its limit as 1 / lag, as a broad spectrum makes it, has just that much to go.
FURTHER_RISE = 1.0

# Converged needs a relative error below this, which is that of about ten crossings,
ROUGHEST_CONVERGED = 0.3
# and times up to at least this share of the timescale. Any curve looks level over less.
SHORTEST_REACH = 0.1
# Standard errors in a lower bound. It is the best of all lags, so it takes more than 2.
LOWER_BOUND = 2.5
