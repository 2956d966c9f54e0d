"""The paper's Example 5.5: which of four models fits a lumped chain on nine states?

The paper gives its graph only as a figure, which we did not have. This graph is our own, designed
to its description: nine states with self-edges of weight 1, lumped to three, of which the middle
one mixes slowly.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import arguments, save

from msm_memory import ReversibleChain, UniformPrior, log_evidence

# Two triangles, each with two edges to its end of a path of three. All weights are 1.
EDGES = [
    (0, 1),
    (0, 2),
    (1, 2),
    (1, 3),
    (2, 3),
    (3, 4),
    (4, 5),
    (5, 6),
    (5, 7),
    (6, 7),
    (6, 8),
    (7, 8),
]
MODELS = {"first": [], "second": None, "memory in 2": [2], "memory in 1": [1]}
PRIORS = {"the paper's prior": UniformPrior(2.0), "the centred prior": None}

args = arguments(__doc__)
weights = np.eye(9)
for a, b in EDGES:
    weights[a, b] = weights[b, a] = 1
chain = ReversibleChain.from_weights(weights)
paths = [
    1 + chain.simulate(7000, random_state=seed)[::7] // 3 for seed in range(5 if args.quick else 50)
]

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
print("The paper: memory in 2 wins in 72%, and second order in 28%.")
for (name, prior), ax in zip(PRIORS.items(), axes, strict=True):
    values = np.array(
        [[log_evidence(x, memory=m, prior=prior) for m in MODELS.values()] for x in paths]
    )
    wins = np.bincount(values.argmax(axis=1), minlength=4) / len(paths)
    print(
        f"With {name}: "
        + ", ".join(f"{m} {share:.0%}" for m, share in zip(MODELS, wins, strict=True))
    )
    ax.boxplot(
        values[:, [0, 1, 3]] - values[:, [2]], tick_labels=["first", "second", "memory in 1"]
    )
    ax.axhline(0, color="grey", linewidth=0.8)
    ax.set(title=name.capitalize(), ylabel="log Bayes factor against memory in 2 (nats)")
save(figure, args.out, "lumped_chain.png")
