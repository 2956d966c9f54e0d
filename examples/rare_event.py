"""A process of 10,000 frames from runs of 40, beside its exact timescale and an ordinary MSM.

A particle diffuses over seven wells that climb to the middle one. The states are the wells, with
borders that miss the barriers, as those of a clustering do. No run comes near crossing all seven.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import arguments, save

from msm_memory import LongLagKinetics
from msm_memory.plots import plot_free_energy

N_RUNS, FRAMES, STEPS_A_FRAME = 4000, 40, 100

args = arguments(__doc__)
sites = np.arange(84)
place = (sites - 5.5) / 12  # in wells
energy = np.interp(place, range(7), [0, 2, 4, 6, 4, 2, 0.5]) - 2.75 * np.cos(2 * np.pi * place)
step = (
    0.45 * (np.abs(sites[:, None] - sites) == 1) * np.exp(np.minimum(energy[:, None] - energy, 0))
)
frame = np.linalg.matrix_power(step + np.diag(1 - step.sum(axis=1)), STEPS_A_FRAME)

rng, ladder = np.random.default_rng(0), np.cumsum(frame, axis=1)[:, :-1]
paths = [rng.choice(sites, N_RUNS)]
for _ in range(FRAMES - 1):
    paths.append((rng.random((N_RUNS, 1)) > ladder[paths[-1]]).sum(axis=1))
dtrajs = list(np.minimum((np.transpose(paths) + 3) // 12, 6))

result = LongLagKinetics().fit(dtrajs).fetch_model()
result.transition = result.between(0, 6)
print(result)
exact = -1 / np.log(np.sort(np.linalg.eigvals(frame).real)[-2])
print(f"The exact timescale is {exact:,.0f} frames.")

figure, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
plot_free_energy(result, ax=ax)
save(figure, args.out, "rare_event.png")
