"""What counts as evidence, as slow and as well sampled. See docs/calibration.md."""

# --- Tests against memoryless copies (Besag and Clifford 1991, doi:10.1093/biomet/78.2.301)

# Two tests at this level keep false alarms near 1%.
LEVEL = 0.005
# With n copies the lowest p-value is 1 / (n + 1), so this many reach LEVEL.
MOST_COPIES = 199
# The fewest whose extremes are a 95% range, which the interval of the ratio needs.
FEWEST_COPIES = 39
# Enough to know their spread to about 15%. Student's t allows for the rest.
COPIES_WITH_MEMORY = 20
# The first copies for a Bayes factor. Without memory, two of four usually match and end the test.
FIRST_COPIES = 4

# --- Bayes factors

# The log of 20 to 1, "strong" on the scale of Kass and Raftery (1995).
STRONG = 3.0
# Memoryless data give log Bayes factors around 0, so a smaller one is not worth calibrating.
PROMISING = 0.1
# The probability of memory from which advice names a state: the usual 95%.
SURE = 0.95
# In nats. A smaller error moves a Bayes factor by under 10%, and is recorded without a warning.
NOTABLE_ERROR = 0.1

# --- Processes

# The verdict bounds this many of the slowest: as many as a report shows by default.
N_PROCESSES = 3
# A timescale from n crossings is uncertain by 1 / sqrt(n): a third at 10, and a fifth at 30.
FEW_CROSSINGS, WELL_SAMPLED = 10, 30
# In lags. A faster process has lost 40% of its amplitude in one step, and does not count as slow.
RESOLVED = 2.0
# In lags. Shorter timescales have eigenvalues below 0.14, whose logs are noise, and are rounded up.
SHORTEST_TIMESCALE = 0.5
# The share of the steps that "markovian" may leave out as disconnected: a convention.
MOST_DROPPED = 0.05

# --- Lags

# Neighbouring offsets of a lag share most of their information, so this many stand for all.
MAX_OFFSETS = 16
# Where an evidence is a closed form on few words, it is cheap enough to use every offset.
MAX_CHEAP_OFFSETS, CHEAP_WORDS = 1000, 1000
# That a lag must leave, to be scanned by default. Fewer cannot bound anything within 10%.
FEWEST_TRANSITIONS = 100

# --- Where memory sits. These choose the wording of advice, and were set by reading examples.

# Of a state's main pattern, the share that neighbours must hold on each side to advise a split.
SIDE_SHARE = 0.1
# Of one side, the share that the neighbours which are named hold.
NAMED_SHARE = 0.8
# Counts added to each neighbour, so that those seen once or twice do not set the pattern.
PATTERN_SMOOTHING = 5
