"""The limits on input files, and the thresholds by which their layout is recognised."""

# 2.5 ms of simulation saved every 10 ps, in one file. More is a mistake or a decompression bomb.
MAX_FRAMES = 250_000_000
# In one array: 40 GB of doubles.
MAX_ARRAY_VALUES = 5_000_000_000

# Noise rises this many times in a row with a chance of 1 in 20!, and a drifting one rarely.
CLOCK_FRAMES = 20
# Fewer frames show a clock only if its steps are equal to their last digit.
EXACT_CLOCK_FRAMES = 8
# A clock's steps agree within 5% in most frames; the others are restarts and gaps.
CLOCK_TOLERANCE = 0.05
CLOCK_REGULAR_SHARE = 0.6

# Persistence is 1 minus the change between neighbours over that between shuffled ones. Without
# any, its standard error is about 1 / sqrt(pairs), so it is judged only on enough pairs, and
# must exceed that error several times over as well as the level here.
PERSISTENCE_PAIRS = 100
PERSISTENCE_ERRORS = 4.0
PERSISTENT = 0.2
FORGETFUL = 0.1
# So many runs this short are the shape of a table (frames, few) that was read the wrong way.
MANY_RUNS = 100
SHORT_RUN = 20
# One axis is "much longer" than another from this ratio on.
LONGER = 5

# Memberships printed with three decimals add up to 1 within this, for up to 20 states.
MEMBERSHIP_TOLERANCE = 0.01
# Stays have roughly exponential lengths, so one that is three times the longest of n others has
# a chance of about 6 / n^3. A final stay that long is padding, if n is enough.
PADDING_RATIO = 3
PADDING_STAYS = 20

# An angle wraps if it jumps by this share of a turn.
WRAP_SHARE = 0.9
# Thermal motion spreads a torsion over tens of degrees, and none rests near 0. Values that stay
# below this beside angles in degrees are distances in angstroms or the like.
SMALLEST_TORSION_DEGREES = 30.0
# k-means on unscaled features ignores those whose spread is this much below the largest.
DOMINANT_SPREAD = 20.0
# A column that stays below this is a total energy in kJ/mol or kcal/mol rather than a coordinate.
ENERGY_BELOW = -500.0
# gmx rama files are searched for up to this many chains with the same residue labels.
MOST_EQUAL_CHAINS = 60
