"""When evidences and draws take the exact, the importance or the approximate route.

"Several runs" in docs/method.md describes the routes. No value here is derived: a budget bounds
time or memory, and a convention is a round number. docs/calibration.md measures the errors that
they leave together, and docs/performance.md the times. Work is counted in multiply-adds.
"""

# --- Whether elimination is affordable

# For one posterior draw: a budget, which about 30 densely connected states reach at second order.
MAX_WORK = 1e8
# Edges, and mirror pairs of vertices, above which no elimination is planned. Memory budgets: the
# plan has a table of pairs by pairs, which at this size takes 144 MB.
MAX_EXACT_EDGES, MAX_GROUPS = 2_000_000, 12_000
# The work that takes about as long as a Gamma variate, and as a vertex's pivot: rough estimates.
VARIATE_WORK, PIVOT_WORK = 100.0, 1500.0
# The cost of a draw in logarithms over one in plain arithmetic: a rough estimate, added to keep
# the slow draws of long lags off the importance route.
LOG_COST = 15.0

# --- Evidence by importance weights

# For one model, shared among the offsets of the lag: a budget.
EVIDENCE_WORK = 6e8
# The standard error to aim at, in nats: a convention, which is 1% of a Bayes factor.
TARGET_ERROR = 0.01
# The first draws at a strength of the prior, which are then doubled: a convention.
FEWEST_DRAWS = 64
# Weights are tried only if the budget pays for the first draws at so many strengths: a convention.
FEWEST_STRENGTHS = 3
# A mean weight is trusted from this effective size, or from this share of the draws: conventions.
TRUSTED_SIZE, TRUSTED_EFFICIENCY = 100, 0.4
# A strength with no more of the evidence keeps its saddle point, and gets no draws: a convention.
NEGLIGIBLE_SHARE = 1e-3
# Untrusted weights at a strength with more of it make the whole evidence approximate: a convention.
ESSENTIAL_SHARE = 0.02
# The standard deviation of the log weights above which drawing stops: a convention.
HOPELESS_FOR_EVIDENCE = 4

# --- Posterior draws by importance weights

# For raising the effective size of the pool from which draws are resampled: a budget.
RESAMPLING_WORK = 2e10
# Draws before the weights are first, and then properly, judged: conventions.
GLANCE, PILOT = 30, 200
# The standard deviation of the log weights that ends the route at the first glance: a convention.
# Log-normal weights with that spread have an efficiency of exp(-9).
HOPELESS_FOR_DRAWS = 3.0
# Effective size over draws. Less efficient weights give way to approximate draws: a convention.
LOWEST_EFFICIENCY = 0.1
# The pool must be worth so many times the draws, or just the draws if the weights are more
# efficient than EVEN_EFFICIENCY. Conventions, which keep repeated draws few.
OVERSAMPLING, EVEN_EFFICIENCY = 2, 0.9

# --- Shortcuts of the approximate route

# Edges above which the unseen ones pass through hubs: a budget. The rows on 100 and 500 states
# under "Intervals" in docs/calibration.md are pooled, and solved roughly.
POOL_ABOVE = 20_000
# Vertices above which a draw is solved only to well within its own noise: a budget.
ROUGH_ABOVE = 2000
# On more edges than this budget, no weaker strength is tried once the log evidence is falling and
# lies so many nats below the best. The fall is a convention.
PRUNE_ABOVE, PRUNE_FALL = 20_000, 60.0
# In nats. On a pooled graph, a set of memory words that leads both the empty and the full set by
# less is not made a model of its own. Kass and Raftery call that "not worth more than a mention".
WORTH_A_MODEL = 1.0

# --- Linearised draws, which "Intervals" in docs/calibration.md checks

# Edges times draws, above which approximate draws are linearised: a budget of about a core-minute.
LINEARISE_ABOVE = 3e8
# The cost of an edge above order 2, where each draw's balance is mended: a rough estimate.
MENDING_COST = 20

# --- Approximate draws, which "Approximate against exact draws" in docs/calibration.md checks

# Random spanning trees from which each edge's chance of lying in one is estimated: a budget.
TREES = 16
# The share of the prior's counts that is not random. A convention, which keeps counts off zero.
STEADY = 0.1
