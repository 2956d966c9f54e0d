"""The thresholds and size limits that several layers share. Any other stands beside its user."""

# The significance level of each of the verdict's two tests: 1% overall.
LEVEL = 0.005
# The default tolerance on timescales, which is about their error with a hundred crossings.
TOLERANCE = 0.1
# The log of 20 to 1, "strong" on the scale of Kass and Raftery (1995).
STRONG = 3.0
# The verdict bounds this many of the slowest: as many as a report shows by default.
N_PROCESSES = 3
# A timescale from n crossings is uncertain by 1 / sqrt(n): a third at 10.
FEW_CROSSINGS = 10
# Fewer events leave a 95% interval wider than a factor of three, and the value is marked.
FEW_EVENTS = 15
# Jeffreys's prior for a Poisson rate, and the least that counts as a link between two states.
HALF_AN_EVENT = 0.5
# A Poisson count with this mean is 0 in 2.5% of cases.
UNSEEN_EVENTS = 3.69
# Of the frames. Fewer in states that are never left are just where some runs happen to end.
NOTABLE_SHARE = 0.01
# The ratio of two timescales that sets basins apart. Within one harmonic well it is at most 2.
BASIN_GAP = 3.0
# In frames. Faster processes cannot be told from none, so any gap is measured from here at least.
FASTEST = 1.5
# In frames. Only a process that lasts so long can have a gap after it, and so set basins apart.
SLOW_ENOUGH = BASIN_GAP * FASTEST
# In lags. Shorter timescales have eigenvalues below 0.14, whose logs are noise, and are rounded up.
SHORTEST_TIMESCALE = 0.5
# The share of the steps that "markovian" may leave out as disconnected: a convention.
MOST_DROPPED = 0.05
# Well above any published MSM. More distinct labels are almost surely unclustered features.
MAX_STATES = 20_000
# No data set supports longer contexts. The models are named "first" to "tenth".
MAX_ORDER = 10
# Far beyond any use. They keep a mistyped number from exhausting the machine.
MAX_SAMPLES = 10_000_000
MAX_TIMESCALES = 1000
MAX_RESTARTS = 1_000_000
# The most processes that a refinement follows. Each costs time in every move.
MOST_PROCESSES = 16
# The default cap on a number of states that is chosen: about as many as a person can look at.
DEFAULT_CAP = 20
# Every move solves an eigenproblem of this size, so more would take hours.
MOST_REFINED_STATES = 200
# The clusters that the command makes from features. Fewer are too coarse to draw a border with, and
# more cost k-means more than the search takes.
DEFAULT_MICROSTATES = 200
# With more basins, the rates have no room beside their links, and their tables fill a page.
MOST_LABELLED = 4
# The code of a decision that says how the states were made.
STATES_MADE = "states_made"
# The code of the warning that one feature varies far more than the others.
DOMINANT_FEATURE = "dominant_feature"
