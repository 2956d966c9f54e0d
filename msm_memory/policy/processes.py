"""Which eigenvalues of a fitted chain are processes, and which are noise.

An empirical correlation over N steps has a noise of about 1 / sqrt(N), the unit of the thresholds
here. They were set on the rows under "Intervals" in docs/calibration.md.
"""

# First-order eigenvectors beyond those that are reported. They take up the next faster processes.
SPARE_FUNCTIONS = 3
# In units of the noise. A correlation that one divides by must be this large, or the quotient has
# heavy tails. The largest of several that are only noise reaches about 4.
CLEAR_OF_NOISE = 6.0
# In units of the noise. A process is unresolved unless the correlation that measures it is this
# large, as first order predicts it or else as it is found: its error is then below its eigenvalue.
PREDICTED_SIGNAL, FOUND_SIGNAL = 1.0, 3.0
# Noise spreads first-order eigenvalues evenly about 0. A process must lie this far outside them.
OUTSIDE_THE_NOISE = 1.2
# Standard errors by which a quotient must fall at the next step for its alternating part to be
# damped, and the most damping steps. Each leaves about a tenth of a part with eigenvalue -0.5.
OVERSHOOT, MOST_DAMPING_STEPS = 2.0, 3
# A process's vectors are refined for so many steps in all, and doubling gives the stages between.
MOST_REFINING_STEPS = 32
# Refining ends once the cosine of the left and right vectors has fallen to this share of its first
# value. Its inverse is the factor by which they amplify noise, so noise modes are then taking over.
LOWEST_ALIGNMENT = 0.8
# Contexts up to which all eigenvalues are found too: a budget of about 0.1 s.
ALL_MODES_UP_TO = 300
# Such an eigenvalue is a process if its relative error is below this. The outermost noise modes of
# n contexts have one near n ** -0.25, which is over 0.2.
SURE_EIGENVALUE = 0.05
# And if so many steps, at least, carry it. A loop through a rare context is carried by a handful.
SURE_VISITS = 100
# The relative slowing that refining causes on memoryless data, over contexts / steps, is about half
# of this. A smaller change than that is not believed.
RETRACING = 0.3
# In standard errors of the gap between two eigenvalues. Beyond it, each is moved by under 0.1.
CLOSE_GAP = 3.0
# Equal eigenvalues have equal errors. One that is this much noisier is of another kind.
COMPARABLE = 2.0
