"""The paper's table for alanine dipeptide, and what the default prior makes of the same counts."""

from common import arguments

from msm_memory import MemoryTest, UniformPrior, log_evidence
from msm_memory.paper import alanine_trajectory

MODELS = {"first order": [], **{f"memory in {k}": [k] for k in range(5)}, "second order": None}
PRINTED = [-1846, -1824, -1825, -1844, -1846, -1847, -1800]

args = arguments(__doc__)
path = alanine_trajectory()
# The printed values need six states, one of them never visited, which the paper does not say.
paper = {"prior": UniformPrior(2.0), "n_states": 6}
print(f"{'model':14}{'printed':>9}{'uniform':>11}{'centred':>11}")
for (name, memory), printed in zip(MODELS.items(), PRINTED, strict=True):
    uniform, centred = log_evidence(path, memory=memory, **paper), log_evidence(path, memory=memory)
    print(f"{name:14}{printed:9}{uniform:11.2f}{centred:11.2f}")

print()
test = MemoryTest(n_samples=50 if args.quick else 1000, dt="6ps", random_state=0)
print(test.fit(path).fetch_model())
