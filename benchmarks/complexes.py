"""A receptor with two sites and a ligand in a periodic box, as MD files, with its exact constants.

The receptor is a sphere of atoms. The ligand hops between the solvent and either site as a Markov
chain. In the solvent, each frame has it at a new random place that does not touch the receptor.
"""

from dataclasses import dataclass
from pathlib import Path

import mdtraj as md
import numpy as np
from systems import System

BOX, CONTACT, SURFACE_ATOMS = 6.0, 0.4, 120  # nm, nm, and enough to leave no holes
ONE_PER_NM3 = 1.66053907  # mol/L


@dataclass(frozen=True)
class Complex:
    """``populations`` are of the solvent, the site and a second site. Rates are per frame."""

    radius: float = 1.6
    populations: tuple[float, float, float] = (0.2, 0.2, 0.6)
    k_off: float = 0.01

    @property
    def system(self) -> System:
        flow = np.zeros((3, 3))
        flow[0, 1:] = flow[1:, 0] = self.k_off * self.populations[1]
        return System.from_flow(flow + np.diag(self.populations - flow.sum(axis=1)))

    @property
    def k_d(self) -> float:
        """The concentration in the solvent, times the odds of the solvent against the site."""
        solvent = BOX**3 - 4 / 3 * np.pi * (self.radius + CONTACT) ** 3
        return ONE_PER_NM3 / solvent * self.populations[0] / self.populations[1]

    def frames(
        self, states: np.ndarray, rng: np.random.Generator, copies: int = 1
    ) -> md.Trajectory:
        """The site is on the first atom, and the second on the last. Further ligands never bind."""
        height = np.linspace(1, -1, SURFACE_ATOMS)
        turn, ring = np.pi * (3 - 5**0.5) * np.arange(SURFACE_ATOMS), np.sqrt(1 - height**2)
        sphere = self.radius * np.c_[ring * np.cos(turn), ring * np.sin(turn), height]
        tried = rng.uniform(-BOX / 2, BOX / 2, (4 * copies * len(states) + 100, 3))
        free = tried[np.linalg.norm(tried, axis=1) > self.radius + CONTACT]
        ligands = free[: copies * len(states)].reshape(len(states), copies, 3)
        for state, side in ((1, 1), (2, -1)):
            noise = rng.normal(0, 0.02, (np.count_nonzero(states == state), 3))
            ligands[states == state, 0] = noise + np.array([0, 0, side * (self.radius + CONTACT)])
        top = md.Topology()
        receptor = top.add_residue("REC", top.add_chain(), 1)
        for k in range(SURFACE_ATOMS):
            top.add_atom(f"C{k}", md.element.carbon, receptor)
        for k in range(copies):
            top.add_atom("C", md.element.carbon, top.add_residue("LIG", top.add_chain(), 2 + k))
        xyz = np.hstack([np.tile(sphere, (len(states), 1, 1)), ligands]) + BOX / 2
        boxes = np.full((len(states), 3), BOX), np.full((len(states), 3), 90.0)
        return md.Trajectory(xyz, top, np.arange(float(len(states))), *boxes)

    def write(
        self, folder: Path, runs: list[np.ndarray], rng: np.random.Generator, copies: int = 1
    ) -> None:
        """As run0.xtc and so on, with top.pdb."""
        for k, states in enumerate(runs):
            frames = self.frames(states, rng, copies)
            frames.save(folder / f"run{k}.xtc")
        frames[0].save(folder / "top.pdb")
