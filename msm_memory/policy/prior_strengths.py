"""How much the default priors and the smoothing weigh ("The centred prior", docs/method.md)."""

import numpy as np

# The strengths kappa, relative to the data, over which evidences are averaged. The half decades
# from 100 to 0.001 are a convention. At 1e5 all models are the first-order fit itself. That point
# was added because, without it, memoryless counts on 500 states gave log Bayes factors near 20.
# The order matters: each saddle point starts from the one before, and pruning cuts off the end.
STRENGTHS = (1e5, *np.logspace(2, -3, 11).tolist())

# The prior of posteriors puts this share of its count on each observed pair, up to the cap. Both
# are conventions. The coverage that they give is under "Intervals" in docs/calibration.md.
WEAK_SHARE, WEAK_CAP = 0.02, 0.2

# In counts. Joins pieces that one offset of a lag leaves apart: a convention for "negligible".
LINK_WEIGHT = 1e-6

# Counts that pull each row of the timescale ratio's chains towards the next lower order. A
# convention, alike for data and copies. See "Verdicts" in docs/calibration.md for the error rates.
SMOOTHING = 0.25
