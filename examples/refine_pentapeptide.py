"""Ala5: can fewer states do better than its 32 helix/coil states?"""

import matplotlib.pyplot as plt
from common import DATA, arguments, save

from msm_memory import Discretizer, StateRefiner, helix_coil_states, read_trajectories
from msm_memory.plots import plot_timescales_by_number

LAG = 5  # frames of 2 ps

args = arguments(__doc__)
files = sorted((DATA / "ala5").glob("*.xtc"))[: 1 if args.quick else None]
angles = read_trajectories(files, top=DATA / "ala5" / "topology.pdb")
clusters = Discretizer(20 if args.quick else 200, tica=5, lagtime=LAG, random_state=0)
refiner = StateRefiner(LAG, random_state=0, max_states=4 if args.quick else 20)
result = refiner.fit(clusters.fit_transform(angles), helix_coil_states(angles)).fetch_model()
print(result)

figure, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
plot_timescales_by_number(result, ax)
save(figure, args.out, "refine_pentapeptide.png")
