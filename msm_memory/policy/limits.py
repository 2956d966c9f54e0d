"""The largest problems that are accepted. Each keeps a mistake from exhausting the machine."""

# Well above any published MSM. More distinct labels are almost surely unclustered features.
MAX_STATES = 20_000
# No data set supports longer contexts. The models are named "first" to "tenth".
MAX_ORDER = 10
MAX_SAMPLES = 10_000_000
MAX_TIMESCALES = 1000
# Draws times states: 4 GB of doubles.
MAX_RESULT_NUMBERS = 500_000_000
# A model keeps its draws' whole chains up to 128 MB, and makes the rest again when asked.
KEPT_FLOW_NUMBERS = 16_000_000
# A model keeps the first so many stays in a state, in 6 MB, to count passage times from.
KEPT_VISITS = 1_000_000
# A scan tries orders above those compared only up to so many contexts, which take seconds to draw.
MOST_RECOMMENDED_CONTEXTS = 2000
# An order with more contexts than there are steps is skipped, but only above this many: fewer take
# seconds. Second order is needed for a verdict, so there it is the draws that are refused, and only
# above this many edges, which take over a gigabyte.
SKIPPED_ABOVE_CONTEXTS, REFUSED_ABOVE_EDGES = 10_000, 5_000_000
# The peak memory and the time of a point estimate for each edge of its graph, as measured on 500
# and 3,000 states on the machine of docs/performance.md.
BYTES_AN_EDGE, SECONDS_AN_EDGE = 260, 3e-6
# Above so many edges the timescale ratio is that of the test of the past, which needs no estimate.
RATIO_OF_ESTIMATES_UP_TO = 200_000
# All of a model's chains at once: 8 GB of doubles.
MAX_CHAIN_NUMBERS = 1_000_000_000
