"""Simulate the capped alanine peptides in this folder with OpenMM.

    pip install ".[simulate]"
    python data/simulate.py ala2 --out new/ala2

Each run has its own seed and starts from its own backbone angles. Only heavy atoms are saved.
"""

import argparse
import random
from dataclasses import dataclass
from pathlib import Path

import mdtraj as md
import numpy as np
import openmm
from openmm import app, unit

STEP_PS = 0.004
DISCARDED_PS = 200.0
KELVIN = 300.0
# (phi, psi) of every residue at the start of each run: extended, helix, polyproline II, bridge.
STARTS = [(-150.0, 155.0), (-65.0, -40.0), (-75.0, 150.0), (-100.0, 0.0)]


@dataclass(frozen=True)
class Peptide:
    """What to simulate."""

    n_residues: int
    ns_per_run: float
    first_seed: int
    friction_per_ps: float = 1.0
    frame_ps: float = 2.0


PEPTIDES = {
    "ala2": Peptide(n_residues=1, ns_per_run=25.0, first_seed=100),
    "ala2_viscous": Peptide(
        n_residues=1, ns_per_run=10.0, first_seed=200, friction_per_ps=91.0, frame_ps=1.0
    ),
    "ala5": Peptide(n_residues=5, ns_per_run=12.5, first_seed=500),
}


def place(chain: list[np.ndarray], bond: float, angle: float, torsion: float) -> np.ndarray:
    """Position of the atom that continues three atoms, from nm and degrees."""
    a, b, c = chain
    axis = (c - b) / np.linalg.norm(c - b)
    normal = np.cross(b - a, axis)
    normal /= np.linalg.norm(normal)
    theta, tau = np.radians([angle, torsion])
    sideways = np.cos(tau) * np.cross(normal, axis) + np.sin(tau) * normal
    return c + bond * (np.sin(theta) * sideways - np.cos(theta) * axis)


def build(n_residues: int, phi: float, psi: float) -> app.Modeller:
    """Heavy atoms of ACE-(L-ALA)n-NME with trans peptide bonds."""
    n, ca, c = np.array([-0.05, 0.14, 0.0]), np.zeros(3), np.array([0.152, 0.0, 0.0])
    residues = [("ACE", {"CH3": ca, "C": c, "O": place([n, ca, c], 0.123, 121, psi + 180)})]
    for index in range(n_residues + 1):
        n = place([n, ca, c], 0.133, 116, psi)
        ca = place([ca, c, n], 0.146, 122, 180)
        if index == n_residues:
            residues.append(("NME", {"N": n, "C": ca}))
            break
        cb = place([c, n, ca], 0.153, 110, phi - 122)
        c = place([c, n, ca], 0.152, 111, phi)
        o = place([n, ca, c], 0.123, 121, psi + 180)
        residues.append(("ALA", {"N": n, "CA": ca, "CB": cb, "C": c, "O": o}))
    topology = app.Topology()
    chain = topology.addChain()
    positions = []
    for name, atoms in residues:
        residue = topology.addResidue(name, chain)
        for atom, position in atoms.items():
            topology.addAtom(atom, app.Element.getBySymbol(atom[0]), residue)
            positions.append(openmm.Vec3(*position))
    topology.createStandardBonds()
    return app.Modeller(topology, positions * unit.nanometer)


def check_geometry(trajectory: md.Trajectory) -> str:
    """Raise unless every frame has L residues and trans peptide bonds."""
    residues = list(trajectory.topology.residues)
    centres = [[r.atom(name).index for name in ("N", "C", "CA", "CB")] for r in residues[1:-1]]
    chirality = np.degrees(md.compute_dihedrals(trajectory, centres))
    carbons = [residues[0].atom("CH3"), *(r.atom("CA") for r in residues[1:-1])]
    carbons.append(residues[-1].atom("C"))
    bonds = [
        [carbons[i].index, r.atom("C").index, residues[i + 1].atom("N").index, carbons[i + 1].index]
        for i, r in enumerate(residues[:-1])
    ]
    omega = np.abs(np.degrees(md.compute_dihedrals(trajectory, bonds)))
    summary = (
        f"N-C-CA-CB {chirality.min():.0f} to {chirality.max():.0f}, |omega| >= {omega.min():.0f}"
    )
    if chirality.min() <= 0 or omega.min() <= 90:
        raise RuntimeError(f"a D residue or a cis peptide bond: {summary}")
    return summary


def prepared(peptide: Peptide, run: int, kelvin: float = KELVIN) -> app.Simulation:
    """The simulation of one run, minimised and equilibrated."""
    seed = peptide.first_seed + run
    random.seed(seed)  # OpenMM places hydrogens with Python's global generator.
    # On so few atoms this platform is as fast as "CPU", and it repeats from a seed.
    platform = openmm.Platform.getPlatformByName("Reference")
    forcefield = app.ForceField("amber99sbildn.xml", "amber99_obc.xml")
    model = build(peptide.n_residues, *STARTS[run])
    model.addHydrogens(forcefield, platform=platform)
    system = forcefield.createSystem(
        model.topology,
        nonbondedMethod=app.NoCutoff,
        constraints=app.HBonds,
        hydrogenMass=3 * unit.amu,
    )
    friction = peptide.friction_per_ps / unit.picosecond
    integrator = openmm.LangevinMiddleIntegrator(kelvin, friction, STEP_PS)
    integrator.setRandomNumberSeed(seed)
    simulation = app.Simulation(model.topology, system, integrator, platform)
    simulation.context.setPositions(model.positions)
    simulation.minimizeEnergy()
    simulation.context.setVelocitiesToTemperature(kelvin, seed)
    integrator.step(round(DISCARDED_PS / STEP_PS))
    return simulation


def simulate(peptide: Peptide, run: int, ns: float, kelvin: float = KELVIN) -> md.Trajectory:
    """One independent run, as heavy atoms centred on the origin."""
    simulation = prepared(peptide, run, kelvin)
    topology = md.Topology.from_openmm(simulation.topology)
    heavy = topology.select("not element H")
    xyz = np.empty((round(1000 * ns / peptide.frame_ps), len(heavy), 3), dtype=np.float32)
    for frame in xyz:
        simulation.integrator.step(round(peptide.frame_ps / STEP_PS))
        positions = simulation.context.getState(getPositions=True).getPositions(asNumpy=True)
        frame[:] = positions.value_in_unit(unit.nanometer)[heavy]
    times = peptide.frame_ps * np.arange(len(xyz))
    return md.Trajectory(xyz, topology.subset(heavy), time=times).center_coordinates()


def main() -> None:
    """Write topology.pdb and one XTC file a run."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("peptide", choices=PEPTIDES)
    parser.add_argument("--out", type=Path, required=True, help="folder to write to")
    parser.add_argument("--ns", type=float, help="length of each run, instead of the usual one")
    args = parser.parse_args()
    peptide = PEPTIDES[args.peptide]
    args.out.mkdir(parents=True, exist_ok=True)
    for run in range(len(STARTS)):
        trajectory = simulate(peptide, run, args.ns or peptide.ns_per_run)
        print(f"run {run}: {len(trajectory)} frames, {check_geometry(trajectory)}", flush=True)
        trajectory.save_xtc(str(args.out / f"run{run}.xtc"))
        if run == 0:
            trajectory[0].save_pdb(str(args.out / "topology.pdb"))


if __name__ == "__main__":
    main()
