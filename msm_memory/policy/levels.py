"""What counts as evidence, as slow and as well sampled. See docs/calibration.md."""

# --- The verdict

# The level of each of its two tests, the Bayes factor and the whole past: 1% overall.
LEVEL = 0.005
# The default tolerance on timescales, which is about their error with a hundred crossings.
TOLERANCE = 0.1
# Memory with a p-value below this is not reported, but it rules out "markovian".
SUSPICION = 0.1
# The standard normal quantile of 95% intervals.
Z_95 = 1.96

# --- The whole past

# Each depth is this many times the last. A memory between two is 93% correlated with the nearer.
DEPTH_FACTOR = 3
# The deepest leaves so many stretches of its length in the data, for its score to be near normal.
FEWEST_STRETCHES = 100
# The error of an effect at depth d is about sqrt(12 d / N) in N steps, so a bound of 10% at a depth
# of one timescale would take runs of 20,000 timescales. The tolerance therefore holds up to this
# share of the timescale, and grows with sqrt(d) beyond. Runs of 400 timescales then suffice.
STRICT_DEPTH = 0.01
# Where one stay in a state lasts about as long as the process, nothing else shows what happens
# inside the state. The tolerance then holds up to this share of a typical stay, and at most this
# share of the timescale. Set on the shallow trap, whose 27% it catches; it needs 500 crossings.
STRICT_STAY, DEEPEST_STRICT = 0.04, 0.08
# Memory reaches to the depth at which it has had this share of its effect: a convention.
REACHED = 0.9
# The share of the states named by this test that may be named wrongly (Benjamini and Hochberg).
FALSE_DISCOVERIES = 0.1

# --- Tests against memoryless copies (Besag and Clifford 1991, doi:10.1093/biomet/78.2.301)

# Copies serve counts that are too few for normal theory: up to so many steps, on so many pairs of
# states. Beyond either they would also take seconds.
FEW_STEPS, FEW_PAIRS = 20_000, 600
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

# Passage times are counted in the data only if no more of the frames in the source miss the target
# before their run ends. Leaving those out shortens the mean by about as much.
MOST_UNFINISHED = 0.1

# --- Lags

# The highest order that a scan recommends, and the steps that it needs for each word seen.
HIGHEST_RECOMMENDED, STEPS_A_WORD = 4, 20
# A recommended model agrees with the long-lag limit within this share of the tolerance, which
# leaves the rest for the limit's own error.
AGREEMENT = 0.5
# Neighbouring offsets of a lag share most of their information, so this many stand for all.
MAX_OFFSETS = 16
# Where an evidence is a closed form on few words, it is cheap enough to use more.
MAX_CHEAP_OFFSETS, CHEAP_WORDS = 100, 1000
# The distinct words that the offsets of an evidence may have together: a budget of about a second.
# Each offset gives a valid Bayes factor by itself, and three still show their spread.
OFFSET_WORDS, FEWEST_OFFSETS = 60_000, 3
# That a lag must leave, to be scanned by default. Fewer cannot bound anything within 10%.
FEWEST_TRANSITIONS = 100

# --- Where memory sits. These choose the wording of advice, and were set by reading examples.

# Of a state's main pattern, the share that neighbours must hold on each side to advise a split.
SIDE_SHARE = 0.1
# Of one side, the share that the neighbours which are named hold.
NAMED_SHARE = 0.8
# Counts added to each neighbour, so that those seen once or twice do not set the pattern.
PATTERN_SMOOTHING = 5
