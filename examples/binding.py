"""A ligand diffuses round a pocket: k_on, k_off and K_d from short runs, beside their exact values.

The pocket is a spherical well behind a barrier, at the centre of a periodic box. Every run starts
in the solvent and ends long before equilibrium. Lengths are in nm, times in ns, energies in kT.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import arguments, save
from scipy.constants import Avogadro
from scipy.integrate import cumulative_trapezoid, trapezoid

from msm_memory import Discretizer, LongLagKinetics
from msm_memory.plots import plot_free_energy

GAUSSIANS = [(-7.0, 0.0, 0.3), (3.0, 0.75, 0.15)]  # height, centre and width: well and barrier
BOX, DIFFUSION = 3.0, 0.5
BOUND, UNBOUND = 0.5, 1.2  # the ligand is bound within the first distance, and free beyond the last
STEP, FRAME, LENGTH = 0.001, 0.1, 20.0
# In mol/L, of one ligand in the part of the box where it counts as unbound.
CONCENTRATION = 1e24 / (Avogadro * (BOX**3 - 4 / 3 * np.pi * UNBOUND**3))


def energy(r: np.ndarray) -> np.ndarray:
    return np.sum([h * np.exp(-0.5 * ((r - c) / w) ** 2) for h, c, w in GAUSSIANS], axis=0)


def outward_force(r: np.ndarray) -> np.ndarray:
    slopes = [h * (r - c) / w**2 * np.exp(-0.5 * ((r - c) / w) ** 2) for h, c, w in GAUSSIANS]
    return np.sum(slopes, axis=0)


def simulate(n_runs: int, rng: np.random.Generator) -> list[np.ndarray]:
    """The distance from the pocket in each frame of each run, by Brownian dynamics."""
    position = np.full((3, n_runs), BOX / 2)
    noise, distances = rng.normal(size=position.shape), []
    for step in range(round(LENGTH / STEP)):
        r = np.linalg.norm(position, axis=0)
        if step % round(FRAME / STEP) == 0:
            distances.append(r)
        # Averaging successive noises keeps the step from widening the well, as Euler's would.
        previous, noise = noise, rng.normal(size=position.shape)
        position += DIFFUSION * STEP * outward_force(r) * position / r
        position += np.sqrt(2 * DIFFUSION * STEP) * (previous + noise) / 2
        position -= BOX * np.round(position / BOX)
    return list(np.transpose(distances)[:, :, None])


def exact_constants() -> tuple[float, float, float]:
    """k_on, k_off and K_d, by transition path theory for a radial diffusion."""
    r = np.linspace(0.001, BOX / 2, 3000)
    density = 4 * np.pi * r**2 * np.exp(-energy(r))
    corners = BOX**3 * (1 - np.pi / 6)  # the box outside the largest sphere, where the energy is 0
    between = (r > BOUND) & (r < UNBOUND)
    resistance = cumulative_trapezoid(between / (DIFFUSION * density), r, initial=0)
    escapes = resistance / resistance[-1]  # the committor
    flux, last_bound = 1 / resistance[-1], trapezoid(density * (1 - escapes), r)
    unbound = trapezoid(density * (r > UNBOUND), r) + corners
    bound = trapezoid(density * (r < BOUND), r)
    return flux / (CONCENTRATION * unbound), flux / last_bound, CONCENTRATION * unbound / bound


args = arguments(__doc__)
distances = simulate(250 if args.quick else 500, np.random.default_rng(0))
dtrajs = Discretizer(20, random_state=0).fit_transform(distances)
result = LongLagKinetics(dt=f"{FRAME}ns", temperature=300).fit(dtrajs).fetch_model()
is_unbound = [run[:, 0] > UNBOUND for run in distances]
is_bound = [run[:, 0] < BOUND for run in distances]
binding = result.between(is_unbound, is_bound, concentration=CONCENTRATION).binding
assert binding is not None

on, off, k_d = exact_constants()
print(f"{'':18}{'exact':>8}  estimate (95%)")
for name, exact, found, scale in [
    ("k_on (/M/ns)", on, binding.k_on, 1 / FRAME),
    ("k_off (/µs)", 1000 * off, binding.k_off, 1000 / FRAME),
    ("K_d (mM)", 1000 * k_d, binding.dissociation_constant, 1000),
    ("standard ΔG (kT)", np.log(k_d), binding.standard_free_energy, 1),
]:
    estimate, low, high = scale * np.array([found.estimate, found.low, found.high])
    print(f"{name:18}{exact:8.3g}  {estimate:.3g} ({low:.3g} to {high:.3g})")
counted = CONCENTRATION * np.sum(is_unbound) / np.sum(is_bound)
print(f"Counting the frames in the two sets gives {1000 * counted:.0f} mM.")

figure, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
plot_free_energy(result, distances, ["distance from the pocket (nm)"], ax)
save(figure, args.out, "binding.png")
