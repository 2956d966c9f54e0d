"""What the refinement of states counts as slow, as rare and as a gain. See docs/refining.md."""

# --- Held-out data

# Leaving out two of four folds still leaves half of the data to search on.
N_FOLDS = 4
# Standard errors come from the spread between groups of blocks. Twenty know it to about 16%.
GROUPS_PER_FOLD = 5
N_GROUPS = N_FOLDS * GROUPS_PER_FOLD
# So many blocks that a basin which is not rare lies in every fold, even if it is visited once.
MOST_BLOCKS = 160
# In lags. Neighbouring blocks share the steps across their border: here a twentieth of them.
SHORTEST_BLOCK = 20
# Independent steps, two for each group of blocks. Fewer leave nothing to hold out.
FEWEST_STEPS = 2 * N_GROUPS

# --- Rare frames

# A set of microstates with this many visits is never rare. They are the ten crossings below which
# the verdict, too, calls a process poorly known.
FEWEST_VISITS = 5
# With fewer, it is rare if its return visits times its share of the frames fall short of this. So a
# basin seen once or twice needs 3% of the frames, and one seen four times 1%. A convention.
RARE_SHARE = 0.03
# In lags. However often it is visited, a state below that share also needs this much time in all,
# which gives its exit probabilities to about 15%.
SMALLEST_STATE = 50

# --- Slow processes

# A timescale this many times the next one ends a set of metastable processes: a convention.
GAP = 3.0
# Without such a gap, a process counts if it is at most this many times faster than the slowest.
COMPARABLE = 10.0
# The most that are followed. Each costs time in every move.
MOST_PROCESSES = 16
# Process j weighs 1 / j**2, so that the slowest is not traded for the others.
WEIGHT_POWER = 2.0
# The next few processes weigh this much less again. They put spare states to use.
SPARE_PROCESSES, SPARE_WEIGHT = 2, 0.05
# Once a process is within this many of its crossings of the microstates' own timescale, further
# gains are mostly a fit to those crossings, and weigh only this much.
FITTED_CROSSINGS, FITTED_WEIGHT = 2.0, 0.05

# --- Choices

# Standard errors by which new states must beat the given ones: 1%, one-sided, for Student's t on
# the groups of blocks.
SIGNIFICANT = 2.54
# A change in the log timescales that is not worth new states, or one state more, however sure.
NEGLIGIBLE_GAIN = 0.02
# The default cap on a number of states that is chosen: about as many as a person can look at.
DEFAULT_CAP = 20
# Every move solves an eigenproblem of this size, so more would take hours.
MOST_REFINED_STATES = 200
# The clusters that the command makes from features. Fewer are too coarse to draw a border with, and
# more cost k-means more than the search takes.
DEFAULT_MICROSTATES = 200
