"""Random systems with rare events, and ways of sampling them, for rare_events.py.

Each data set comes from a new system of its family, whose exact answers follow from its hidden
chain. The package does not enter, but for the automatic states of the molecule-like families.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.sparse.csgraph import connected_components
from systems import System, _metropolis, basins, protein

from msm_memory import Discretizer

Rng = np.random.Generator


@dataclass(frozen=True, eq=False)
class Case:
    """A hidden chain, with a source and a target as masks of its sites.

    With ``features``, a row for each site, the states are the automatic ones of those with noise.
    """

    system: System
    source: np.ndarray
    target: np.ndarray
    features: np.ndarray | None = None

    @cached_property
    def truth(self) -> np.ndarray:
        """The population of the target, the passage time and the rate to it, and the timescale."""
        sites = System(self.system.matrix, np.arange(len(self.source)))
        sets = np.flatnonzero(self.source), np.flatnonzero(self.target)
        population = sites.stationary[self.target].sum()
        return np.array([population, sites.passage_time(*sets), sites.rate(*sets), self.timescale])

    @cached_property
    def timescale(self) -> float:
        return _slowest(self.system)[0]

    def states(self, hidden: np.ndarray, rng: Rng) -> list[np.ndarray]:
        if self.features is None:
            return list(self.system.shown[hidden])
        noisy = self.features[hidden] + rng.standard_normal((*hidden.shape, self.features.shape[1]))
        return list(Discretizer.auto().set_params(random_state=0).fit_transform(list(noisy)))


def _slowest(system: System) -> tuple[float, np.ndarray]:
    """The slowest timescale of a reversible hidden chain, and its eigenvector."""
    root = np.sqrt(system.hidden_stationary)
    values, vectors = np.linalg.eigh(root[:, None] * system.matrix / root)
    return float(-1 / np.log(values[-2])), vectors[:, -2] / root


def _saved(matrix: np.ndarray, shown: np.ndarray, timescale: float) -> System:
    """Saved so often that the slowest timescale is about so many frames."""
    system = System(matrix, np.unique(shown, return_inverse=True)[1])
    return system.every(max(round(_slowest(system)[0] / timescale), 1))


def _neighbours(*shape: int) -> tuple[np.ndarray, np.ndarray]:
    places = np.indices(shape).reshape(len(shape), -1).T
    return places, np.abs(places[:, None] - places).sum(axis=2) == 1


def staircase(rng: Rng, states: str, barrier: float = 5.5) -> Case:
    """Seven wells of twelve sites, which climb to the middle one and descend again.

    The states are three sites each, or one well each with true or with misplaced borders.
    With the default barrier, in kT, a well relaxes within about a frame.
    """
    z = (np.arange(84) - 5.5) / 12
    floors = np.array([0, 2, 4, 6, 4, 2, 0]) * rng.uniform(0.9, 1.1) + rng.normal(0, 0.3, 7)
    energy = np.interp(z, range(7), floors) - barrier / 2 * np.cos(2 * np.pi * z)
    sites = np.arange(84)
    shown = {"fine": sites // 3, "coarse": sites // 12, "straddling": (sites + 3) // 12}[states]
    system = _saved(_metropolis(energy, _neighbours(84)[1], 0.45), shown, 40_000)
    return Case(system, system.shown <= system.shown[5], system.shown >= system.shown[78])


def folding(rng: Rng) -> Case:
    """Nine residues that fold one at a time, with contacts between folded stretches.

    Thirty features mix the residues' states, and each has noise.
    """
    folded = np.arange(512)[:, None] >> np.arange(9) & 1
    contacts = [(i, j) for i in range(9) for j in range(i + 1, min(i + 6, 9))]
    formed = np.transpose([folded[:, i : j + 1].all(axis=1) for i, j in contacts])
    bonds, entropy = formed @ rng.uniform(0.5, 1.5, len(contacts)), rng.uniform(1.3, 2.1, 9)
    # The contacts are scaled so that the folded state has about the weight of the others.
    bonds *= (entropy.sum() + np.log1p(np.exp(-entropy)).sum() + rng.uniform(-0.5, 1)) / bonds[-1]
    neighbours = np.abs(folded[:, None] - folded).sum(axis=2) == 1
    matrix = _metropolis(folded @ entropy - bonds, neighbours, 0.11)
    features = 2.5 * folded @ rng.standard_normal((9, 30)) / 3
    count = folded.sum(axis=1)
    return Case(_saved(matrix, np.arange(512), 400), count <= 1, count == 9, features)


def binding(rng: Rng) -> Case:
    """A ligand on a lattice, with a pocket and two shallow sites beside it.

    The features are its distances from twenty points, with noise.
    """
    places, neighbours = _neighbours(8, 8, 8)
    sites = np.r_[[[1, 1, 1]], rng.integers(2, 5, (2, 3))]
    squares = ((places[:, None] - sites) ** 2).sum(axis=2)
    energy = -np.exp(-squares / 1.2) @ np.r_[rng.uniform(6, 7), rng.uniform(2, 3.5, 2)]
    energy += rng.uniform(2, 3) * np.exp(-((np.sqrt(squares[:, 0]) - 2) ** 2) / 0.5)
    features = 1.5 * np.linalg.norm(places[:, None] - rng.uniform(0, 7, (20, 3)), axis=2)
    system = _saved(_metropolis(energy, neighbours, 0.16), np.arange(512), 400)
    return Case(system, squares[:, 0] > 36, squares[:, 0] <= 1, features)


def _ends_of_the_slowest(system: System) -> Case:
    """The sets are the states that hold the outer 15% of the population along that process."""
    mode = np.bincount(system.shown, _slowest(system)[1] * system.hidden_stationary)
    order = np.argsort(mode / system.stationary)
    below = np.cumsum(system.stationary[order])
    source = order[:-1][(below - system.stationary[order])[:-1] < 0.15]
    ends = source, np.setdiff1d(order[below > 0.85], source)
    return Case(system, np.isin(system.shown, ends[0]), np.isin(system.shown, ends[1]))


def rough(rng: Rng) -> Case:
    """A plane with barriers of all heights, and so a broad spectrum, seen in 25 boxes."""
    places, neighbours = _neighbours(20, 20)
    waves = rng.standard_normal((2, 40)) * np.geomspace(0.15, 1.2, 40)
    energy = 0.5 * np.cos(places @ waves + rng.uniform(0, 2 * np.pi, 40)).sum(axis=1)
    matrix = _metropolis(energy, neighbours, 0.24)
    return _ends_of_the_slowest(_saved(matrix, places // 4 @ [5, 1], 400))


def microstates(rng: Rng) -> Case:
    """A protein-like network of four basins, on 200 states that have no memory."""
    system = protein(200, 4, int(rng.integers(2**31)))
    if connected_components(system.matrix > 0)[0] > 1:
        return microstates(rng)
    return _ends_of_the_slowest(_saved(system.matrix, system.shown, 400))


def channels(rng: Rng, states: str) -> Case:
    """Two deep wells on a plane, joined by two channels of four higher wells each.

    The states are boxes of four sites, or the nearest well, or the nearest of misplaced centres.
    """
    places, neighbours = _neighbours(30, 12)
    inner = [[x, y] for y in (2.5, 8.5) for x in (7, 12, 17, 22)]
    wells = np.array([[2, 5.5], [27, 5.5], *inner]) + rng.normal(0, 0.3, (10, 2))
    floors = np.r_[0, rng.uniform(0, 1), np.tile([2.8, 5.6, 5.6, 2.8], 2) + rng.normal(0, 0.4, 8)]
    squares = ((places[:, None] - wells) ** 2).sum(axis=2)
    energy = np.minimum((floors + 0.75 * squares).min(axis=1), 14)
    centres = wells + (states == "straddling") * rng.normal(0, 1.2, (10, 2))
    nearest = ((places[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
    shown = places // 2 @ [6, 1] if states == "fine" else nearest
    system = _saved(_metropolis(energy, neighbours, 0.24), shown, 40_000)
    return Case(system, squares[:, 0] < 4, squares[:, 1] < 4)


def torsions(rng: Rng) -> Case:
    """Two coupled torsions with three rotamers each, one slow and one fast.

    Twenty-four features mix their sines and cosines, and each has noise.
    """
    places = _neighbours(24, 18)[0]
    apart = np.abs(places[:, None] - places)
    neighbours = np.minimum(apart, [24, 18] - apart).sum(axis=2) == 1
    phi, psi = (2 * np.pi * places / [24, 18]).T
    phases = rng.uniform(0, 2 * np.pi, 3)
    energy = -2.6 * np.cos(3 * phi) - 1.2 * np.cos(3 * psi) + 0.6 * np.cos(phi + phases[0])
    energy += 0.5 * np.cos(psi + phases[1]) + 0.7 * np.cos(phi - psi + phases[2])
    features = np.c_[np.cos(phi), np.sin(phi), np.cos(psi), np.sin(psi)] @ rng.normal(0, 1, (4, 24))
    system = _saved(_metropolis(energy, neighbours, 0.24), np.arange(len(places)), 400)
    return Case(system, np.cos(phi) > 0.8, np.cos(phi - 2 * np.pi / 3) > 0.8, features)


def hierarchy(rng: Rng) -> Case:
    """Sixteen wells in a row, whose barriers come in four tiers, seen in 32 states.

    Each tier is about five times as slow as the last, so that the spectrum is broad.
    """
    sites = np.arange(96)
    tiers = np.log2(np.arange(1, 16) & -np.arange(1, 16))
    heights = np.r_[0, 1.5 + 1.1 * tiers + rng.normal(0, 0.3, 15), 0]
    floors = np.repeat(rng.normal(0, 0.5, 16), 6)
    energy = floors + heights[(sites + 3) // 6] * np.cos(np.pi * (sites + 0.5) / 6) ** 2
    matrix = _metropolis(energy, _neighbours(96)[1], 0.45)
    return _ends_of_the_slowest(_saved(matrix, sites // 3, 400))


def network(rng: Rng) -> Case:
    """A random network of two basins, with heavy-tailed weights, on 80 states without memory."""
    system = basins(80, 2, 0.01, int(rng.integers(2**31)))
    return _ends_of_the_slowest(_saved(system.matrix, system.shown, 400))


KINDS = "fine", "coarse", "straddling"
# The rules were set on other systems of these families,
TUNED: dict[str, Callable[[Rng], Case]] = {
    **{f"staircase, {kind}": partial(staircase, states=kind) for kind in KINDS},
    **{
        f"shallow stairs, {kind}": partial(staircase, states=kind, barrier=2.4)
        for kind in KINDS[1:]
    },
    "folding": folding,
    "binding": binding,
    "rough plane": rough,
    "microstates": microstates,
}
# and on none of these.
HELD_OUT: dict[str, Callable[[Rng], Case]] = {
    **{f"channels, {kind}": partial(channels, states=kind) for kind in KINDS},
    "torsions": torsions,
    "hierarchy": hierarchy,
    "network": network,
}
FAMILIES = HELD_OUT | TUNED


def _all_over(case: Case, rng: Rng) -> np.ndarray:
    return case.system.hidden_runs(rng, rng.integers(len(case.source), size=4000), 40)


def _five_events(case: Case, rng: Rng) -> np.ndarray:
    """One run that crosses the slowest process five times each way, on average."""
    weights = case.system.hidden_stationary / case.system.hidden_stationary.sum()
    side = weights[_slowest(case.system)[1] > 0].sum()
    frames = min(int(5 * case.timescale / (side * (1 - side))), 100_000)
    return case.system.hidden_runs(rng, rng.choice(len(weights), 1, p=weights), frames)


def _one_side(case: Case, rng: Rng) -> np.ndarray:
    weights = case.system.hidden_stationary * case.source
    starts = rng.choice(len(weights), 200, p=weights / weights.sum())
    return case.system.hidden_runs(rng, starts, int(case.timescale / 2))


def _adaptive(case: Case, rng: Rng) -> np.ndarray:
    """Twenty rounds of 50 runs. Each starts them evenly on the sites that were found so far."""
    found, runs = np.argmax(case.system.hidden_stationary * case.source)[None], []
    for _ in range(20):
        runs.append(case.system.hidden_runs(rng, rng.choice(found, 50), int(case.timescale / 8)))
        found = np.union1d(found, runs[-1])
    return np.concatenate(runs)


DESIGNS: dict[str, Callable[[Case, Rng], np.ndarray]] = {
    "4,000 x 0.001, all over": _all_over,
    "five events each way": _five_events,
    "200 x 0.5, from one side": _one_side,
    "1,000 x 0.125, adaptive": _adaptive,
}
ROWS = [
    (family, design)
    for family in FAMILIES
    for design in DESIGNS
    if ("," in family) == design.startswith("4,000")
]
