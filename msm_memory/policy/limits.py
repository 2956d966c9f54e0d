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
