"""Alanine dipeptide: from four boxes in phi and psi to states with less memory."""

import matplotlib.pyplot as plt
import numpy as np
from common import DATA, arguments, save

from msm_memory import Discretizer, StateRefiner, read_trajectories
from msm_memory.plots import plot_states, plot_timescales_by_number

args = arguments(__doc__)
files = sorted((DATA / "ala2").glob("*.xtc"))
angles = read_trajectories(files, top=DATA / "ala2" / "topology.pdb")
degrees = [np.degrees(run) for run in angles]
boxes = [
    np.select(
        [(phi > 0) & (phi < 120), (psi > -120) & (psi < 50), (phi > -110) & (phi < 0)],
        ["left", "alpha", "PII"],
        "beta",
    )
    for phi, psi in (run.T for run in degrees)
]
microstates = Discretizer(20 if args.quick else 200, random_state=0).fit_transform(angles)
refiner = StateRefiner(lagtime=1, random_state=0).fit(microstates, boxes)
print(result := refiner.fetch_model())

figure, axes = plt.subplots(1, 3, figsize=(13, 3.3), layout="constrained")
labels = "phi (degrees)", "psi (degrees)"
plot_states(boxes, degrees, labels, ax=axes[0]).set_title("Before")
plot_states(refiner.transform(microstates), degrees, labels, result.names, axes[1]).set_title(
    "After"
)
plot_timescales_by_number(result, axes[2])
save(figure, args.out, "refine_dipeptide.png")
