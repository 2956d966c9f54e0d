"""Alanine dipeptide, from coordinates to a recommended lag."""

import matplotlib.pyplot as plt
import numpy as np
from common import DATA, arguments, save

from msm_memory import Discretizer, LagScan, read_trajectories
from msm_memory.plots import plot_memory_map, plot_timescales

args = arguments(__doc__)
files = sorted((DATA / "ala2").glob("*.xtc"))
angles = read_trajectories(files, top=DATA / "ala2" / "topology.pdb")
dtrajs = Discretizer(50, lump=3, random_state=0).fit_transform(angles)
lagtimes, n_samples = ([1, 2, 5], 30) if args.quick else ([1, 2, 3, 5, 10], 1000)
scan = LagScan(lagtimes, n_samples=n_samples, random_state=0).fit(dtrajs).fetch_model()
print(scan)

figure, axes = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
degrees = [np.degrees(run) for run in angles]
plot_memory_map(scan.results[1], dtrajs, degrees, ("phi (degrees)", "psi (degrees)"), axes[0])
plot_timescales(scan, axes[1:])
save(figure, args.out, "alanine_dipeptide.png")
