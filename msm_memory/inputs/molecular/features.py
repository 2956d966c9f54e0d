"""Molecular features, computed by mdtraj on only the atoms that they need."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import combinations, pairwise, product

import mdtraj as md
import numpy as np

from msm_memory.counting.runs import Residue, Site, Sites
from msm_memory.inputs.molecular.backbone import (
    BACKBONE,
    SIDE_CHAINS,
    Backbone,
    Monomer,
    Torsion,
    bead_torsions,
    is_hydrogen,
    named_torsions,
    nucleic_torsions,
    select,
)
from msm_memory.inputs.molecular.bonds import bonds_among
from msm_memory.inputs.molecular.molecules import Molecules
from msm_memory.inputs.molecular.periodic import (
    Aligned,
    Doubt,
    PairDistances,
    make_whole,
    some_atoms,
)
from msm_memory.inputs.runs import MAX_FEATURES, ReadingLog, ReadOptions
from msm_memory.support.errors import InputError, plural

FEWEST_LANDMARKS = 5  # fewer alpha carbons or beads do not describe a molecule's shape
# Distances between atoms that a chunk may hold for each feature, when the closest is sought.
PAIRS_A_FEATURE = 16
LONGEST_CONTACT = 2.0  # nm; cutoffs in use reach from 0.35 to about 1.2

Compute = Callable[[md.Trajectory], np.ndarray]


@dataclass(frozen=True, eq=False)
class _Block:
    """Features of one kind, which rely on ``bonds``.

    ``start`` makes the function for one file. That gets chunks of just ``atoms``, which rise.
    """

    names: list[str]
    sites: list[Site]
    role: str
    atoms: np.ndarray
    start: Callable[[Doubt], Compute]
    bonds: np.ndarray
    angles: bool = False  # if not, the bonds are the hops that make the molecules whole first


class Featurizer:
    """The features of one topology, for any number of files. ``reference`` has all its atoms.

    ``atoms`` are those that it needs, and ``width`` says how much memory a frame takes.
    ``images`` says, for each kind of distance between molecules, how it uses a periodic box.
    """

    def __init__(self, reference: md.Trajectory, options: ReadOptions) -> None:
        self._reference, self._top, self._options = reference, reference.topology, options
        self._doubts: list[tuple[str, str, str]] = []
        self._decisions: list[tuple[str, str]] = []
        self._backbone = Backbone(reference)
        self._chosen, self._partner = (
            None if text is None else select(self._top, self._backbone.units, text)
            for text in (options.select, options.partner)
        )
        self._scope = f"the selection {options.select!r}" if options.select else "the topology"
        self._check(options)
        self.n_atoms, self.width, self.images = reference.n_atoms, 0, dict[str, str]()
        self.partner_molecules: int | None = None
        self._blocks = [getattr(self, f"_{kind}")() for kind in dict.fromkeys(options.features)]
        # Without a protein, "dihedrals" and "nucleic" are the same features.
        self._blocks = list({block.role: block for block in self._blocks}.values())
        used = np.unique(np.concatenate([block.atoms for block in self._blocks]))
        pairs = np.concatenate([block.bonds for block in self._blocks])
        self.bonds = bonds_among(reference, self._backbone, used, pairs)
        self.atoms = np.union1d(used, self.bonds.atoms)
        self.names = [name for block in self._blocks for name in block.names]
        self.sites = self._sites()
        self.angles = np.concatenate([np.full(len(b.names), b.angles) for b in self._blocks])
        self.width = max(self.width, len(self.names), len(self.bonds.pairs))

    def start(
        self, source: str, log: ReadingLog
    ) -> Callable[[md.Trajectory, np.ndarray], np.ndarray]:
        """Log what was decided, and give the function that measures this file's chunks.

        That takes a chunk and the atoms in it, and gives an array of shape (frames, features).
        """
        for doubt in self._doubts:
            log.doubt(source, *doubt)
        for code, text in self._decisions:
            log.decide(source, code, f"{text}.")
        for block in self._blocks:
            log.role(source, plural(len(block.names), "feature"), block.role, f"of {self._scope}")
        computes = [block.start(partial(log.doubt, source)) for block in self._blocks]

        def measure(chunk: md.Trajectory, present: np.ndarray) -> np.ndarray:
            found = []
            for block, compute in zip(self._blocks, computes, strict=True):
                if not block.angles:
                    make_whole(chunk, np.searchsorted(present, block.bonds))
                found.append(compute(some_atoms(chunk, np.searchsorted(present, block.atoms))))
            return np.hstack(found)

        return measure

    def _sites(self) -> Sites:
        sites = [site for block in self._blocks for site in block.sites]
        polymer = {
            u.residue.index for u in self._backbone.units if u.kind in ("protein", "nucleic")
        }
        places = sorted(polymer | {place for site in sites for place, _ in site})
        found = map(self._top.residue, places)
        residues = [Residue(r.index, r.name, r.resSeq, r.index in polymer) for r in found]
        return Sites(residues, dict(zip(self.names, sites, strict=True)))

    def _doubt(self, code: str, reading: str, remedy: str) -> None:
        self._doubts.append((code, reading, remedy))

    def _decide(self, code: str, text: str) -> None:
        self._decisions.append((code, text))

    def _check(self, options: ReadOptions) -> None:
        if options.partner is not None and not {"distances", "contacts"} & set(options.features):
            raise InputError("--partner needs --features distances or contacts")
        if options.cutoff is not None and options.cutoff > LONGEST_CONTACT:
            self._doubt(
                "long_cutoff",
                f"a cutoff of {options.cutoff:g} nm is far beyond any contact",
                f"for {options.cutoff:g} angstroms, give --cutoff {options.cutoff / 10:g}",
            )
        if (bond := self._backbone.odd_bond) is not None:
            self._doubt(
                "odd_bond_lengths",
                f"the backbone's bonds are about {bond:.2g} nm long instead of 0.15, so the "
                "coordinates are in another unit, or in another order than the topology's atoms",
                "check that --top is this trajectory's",
            )

    def _check_size(self, n: int) -> None:
        if n > MAX_FEATURES:
            raise InputError(
                f"{self._scope} gives {n:,} features, and {MAX_FEATURES:,} fit; select fewer atoms"
            )

    def _leave_out_nucleic_acids(self, what: str, remedy: str) -> None:
        left = self._backbone.chained("nucleic")
        if left and self._chosen is None and self._partner is None:
            self._doubt(
                "nucleotides_left_out",
                f"{what} cover the protein, and not the {len(left):,} nucleotides",
                remedy,
            )

    def _selected(self, found: Iterable[Torsion]) -> list[Torsion]:
        """A dihedral is kept if both atoms of its central bond are selected."""
        chosen = None if self._chosen is None else set(self._chosen.tolist())
        return [t for t in found if chosen is None or set(t.atoms[1:3]) <= chosen]

    def _named(self, table: dict[str, list[str]]) -> list[Torsion]:
        return self._selected(named_torsions(self._backbone, self._backbone.units, table))

    def _torsions(self, found: list[Torsion], what: str) -> _Block:
        if not found:
            raise InputError(
                f"{self._scope} has no {what} dihedrals; select whole residues with standard atom "
                "names, or use --features distances"
            )
        labels = _labels(self._backbone)
        names = [f"{torsion.name} {labels[torsion.unit]}" for torsion in found]
        atoms, places = np.unique([torsion.atoms for torsion in found], return_inverse=True)
        bonds = np.array([bond for torsion in found for bond in pairwise(torsion.atoms)])
        start = partial(_dihedrals_of, places.reshape(-1, 4))
        sites: list[Site] = [((torsion.unit.residue.index, torsion.name),) for torsion in found]
        return _Block(names, sites, f"{what} dihedrals", atoms, start, bonds, angles=True)

    def _dihedrals(self) -> _Block:
        """A protein's phi and psi; else a nucleic acid's torsions; else those of beads."""
        if found := self._named(BACKBONE):
            if "nucleic" not in self._options.features:
                self._leave_out_nucleic_acids(
                    "the dihedrals", "give --features dihedrals,nucleic, or --select protein"
                )
            return self._torsions(found, "backbone")
        beads = self._selected(bead_torsions(self._backbone))
        if not beads and (found := self._selected(nucleic_torsions(self._backbone))):
            return self._torsions(found, "nucleic-acid")
        if beads:
            self._decide(
                "bead_dihedrals",
                "the backbone is coarse-grained, so each dihedral is of four of its beads",
            )
        return self._torsions(beads, "backbone")

    def _sidechains(self) -> _Block:
        return self._torsions(self._named(SIDE_CHAINS), "side-chain")

    def _nucleic(self) -> _Block:
        found = self._selected(nucleic_torsions(self._backbone))
        return self._torsions(found, "nucleic-acid")

    def _apart_from_partner(self, atoms: Iterable[int]) -> list[int]:
        taken = set() if self._partner is None else set(self._partner.tolist())
        return [atom for atom in atoms if atom not in taken]

    def _heavy(self, units: Iterable[Monomer]) -> list[int]:
        atoms = (atom for unit in units for atom in unit.residue.atoms)
        return self._apart_from_partner(atom.index for atom in atoms if not is_hydrogen(atom))

    def _landmarks(self, fewest: int, count: Callable[[int], int]) -> np.ndarray:
        """The selection, or the default atoms. ``count`` gives the features of so many atoms."""
        atoms = self._default_landmarks(count) if self._chosen is None else self._chosen
        if len(atoms) < fewest:
            raise InputError(
                f"{self._scope} gives {len(atoms)} atoms, and these features need {fewest}; "
                "choose them with --select"
            )
        self._check_size(count(len(atoms)))
        return np.sort(atoms)

    def _default_landmarks(self, count: Callable[[int], int]) -> list[int]:
        """The alpha carbons or backbone beads; else the solute's heavy atoms, if they fit."""
        units = [unit for unit in self._backbone.units if unit.kind != "ion"]
        carbons = self._apart_from_partner(u.atoms["CA"] for u in units if "CA" in u.atoms)
        if len(carbons) >= FEWEST_LANDMARKS:
            self._leave_out_nucleic_acids("the alpha carbons", "choose the atoms with --select")
            return carbons
        chained = [u for k in ("protein", "nucleic", "other") for u in self._backbone.chained(k)]
        beads = self._apart_from_partner(u.bead for u in chained if u.bead is not None)
        heavy = self._heavy(u for u in units if u.residue.n_atoms > 1)
        coarse = any(unit.is_coarse for unit in chained)
        if len(beads) >= FEWEST_LANDMARKS and (coarse or count(len(heavy)) > MAX_FEATURES):
            self._decide(
                "bead_per_residue", f"one atom or bead stands for each of {len(beads):,} residues"
            )
            return beads
        return heavy or beads

    def _distances(self) -> _Block:
        if self._partner is None:
            pairs = list(combinations(self._landmarks(2, lambda n: n * (n - 1) // 2).tolist(), 2))
        else:
            others = self._partner.tolist()
            pairs = _across(self._landmarks(1, lambda n: n * len(others)).tolist(), others)
        ends = np.array(pairs, dtype=int).reshape(-1, 2)
        labels = _atom_labels(self._top, np.unique(ends))
        names = [f"{labels[a]} to {labels[b]}" for a, b in pairs]
        at = {k: ((atom := self._top.atom(k)).residue.index, atom.name) for k in labels}
        sites: list[Site] = [(at[a], at[b]) for a, b in pairs]
        return self._pair_block(
            names, sites, "distances", ends, None, self._molecules(np.unique(ends))
        )

    def _contacts(self) -> _Block:
        """The closest heavy atoms of each two residues, but for near neighbours in a chain."""
        ours = self._by_residue(self._polymer_atoms() if self._chosen is None else self._chosen)
        theirs = {} if self._partner is None else self._by_residue(self._partner)
        n = len(ours)
        self._check_size(n * len(theirs) if self._partner is not None else (n - 2) * (n - 3) // 2)
        members = [*ours.values(), *theirs.values()]
        molecules = self._molecules(np.unique([a for atoms in members for a in atoms]).astype(int))
        residues = {index: self._top.residue(index) for index in ours | theirs}
        if self._partner is None:
            theirs = ours
            pairs = [
                (a, b)
                for a, b in combinations(ours, 2)
                if b - a >= 3
                or residues[a].chain is not residues[b].chain
                or molecules.number[ours[a][0]] != molecules.number[ours[b][0]]
            ]
            if not pairs:
                raise InputError(
                    f"{self._scope} has no residues three apart in a protein or nucleic acid; "
                    "choose residues with --select, or use --features distances"
                )
        else:
            pairs = _across(list(ours), list(theirs))
        ends = [pair for a, b in pairs for pair in product(ours[a], theirs[b])]
        sizes = np.array([len(ours[a]) * len(theirs[b]) for a, b in pairs], dtype=int)
        self.width = max(self.width, len(ends) // PAIRS_A_FEATURE)
        labels = _distinct({index: str(residue) for index, residue in residues.items()})
        names = [f"{labels[a]} to {labels[b]}" for a, b in pairs]
        if (cutoff := self._options.cutoff) is not None:
            self._decide(
                "contact_cutoff",
                f"a contact is 1 where the closest heavy atoms are within {cutoff:g} nm, else 0",
            )
        starts = np.cumsum(sizes) - sizes
        sites: list[Site] = [((a, ""), (b, "")) for a, b in pairs]
        return self._pair_block(names, sites, "contacts", np.array(ends), starts, molecules, cutoff)

    def _polymer_atoms(self) -> list[int]:
        """The protein, else the nucleic acid, else chains of beads, else all but the partner."""
        units = self._backbone.units
        if atoms := self._heavy(u for u in units if u.kind == "protein"):
            self._leave_out_nucleic_acids("the contacts", "choose the residues with --select")
            return atoms
        atoms = self._heavy(u for u in units if u.kind == "nucleic")
        atoms = atoms or self._heavy(self._backbone.chained("other"))
        if not atoms and self._partner is not None:
            return self._heavy(u for u in units if u.kind != "ion")
        return atoms

    def _by_residue(self, atoms: Iterable[int]) -> dict[int, list[int]]:
        members: dict[int, list[int]] = {}
        for atom in map(self._top.atom, atoms):
            if not is_hydrogen(atom):
                members.setdefault(atom.residue.index, []).append(atom.index)
        return members

    def _molecules(self, atoms: np.ndarray) -> Molecules:
        return Molecules(self._reference, self._backbone, atoms)

    def _pair_block(
        self,
        names: list[str],
        sites: list[Site],
        role: str,
        ends: np.ndarray,
        starts: np.ndarray | None,
        molecules: Molecules,
        cutoff: float | None = None,
    ) -> _Block:
        if not names:
            raise InputError(
                f"{self._scope} and --partner give no {role}; they need different heavy atoms"
            )
        atoms, places = np.unique(ends, return_inverse=True)
        number, box = molecules.number[atoms], self._options.box
        if box == "auto" and self._partner is not None:
            box = "nearest"
        if len(set(number.tolist())) > 1:
            how = "one assembled complex" if box == "complex" else "each pair's nearest images"
            self.images[role] = how
        if self._partner is not None:
            theirs = np.isin(atoms, self._partner)
            if not np.isin(number[theirs], number[~theirs]).any():
                self.partner_molecules = len(np.unique(number[theirs]))
        start = partial(PairDistances, places.reshape(-1, 2), starts, number, box, cutoff)
        return _Block(names, sites, role, atoms, start, molecules.hops)

    def _coordinates(self) -> _Block:
        atoms = self._landmarks(3, lambda n: 3 * n)
        molecules = self._molecules(atoms)
        whole = some_atoms(self._reference, np.arange(self._top.n_atoms), copy=True)
        make_whole(whole, molecules.hops)
        start = partial(Aligned, some_atoms(whole, atoms), molecules.number[atoms])
        labels = _atom_labels(self._top, atoms)
        names = [f"{axis} {labels[atom]}" for atom in atoms.tolist() for axis in "xyz"]
        return _Block(names, [()] * len(names), "aligned coordinates", atoms, start, molecules.hops)


def _dihedrals_of(quartets: np.ndarray, _: Doubt) -> Compute:
    return partial(md.compute_dihedrals, indices=quartets)


def _across(ours: list[int], theirs: list[int]) -> list[tuple[int, int]]:
    """Each pair of one of ours and one of theirs, once also where the two overlap."""
    both = set(ours) & set(theirs)
    return [(a, b) for a, b in product(ours, theirs) if a < b or not {a, b} <= both]


def _labels(backbone: Backbone) -> dict[Monomer, str]:
    """As ALA2, and ALA2.1 in the second chain, also where only a repeated label shows that."""
    labels, seen = {}, Counter[str]()
    for unit in backbone.units:
        label, chain = str(unit.residue), unit.residue.chain.index
        copy = chain + seen[f"{label}.{chain}"]
        seen[f"{label}.{chain}"] += 1
        labels[unit] = f"{label}.{copy}" if copy else label
    return labels


def _atom_labels(top: md.Topology, atoms: np.ndarray) -> dict[int, str]:
    """As ALA2-CA, and ALA2.1-CA if another of these residues is called ALA2."""
    found = {index: top.atom(index) for index in atoms.tolist()}
    residues = _distinct({atom.residue.index: str(atom.residue) for atom in found.values()})
    return _distinct({k: f"{residues[a.residue.index]}-{a.name}" for k, a in found.items()})


def _distinct(labels: dict[int, str]) -> dict[int, str]:
    """Number the repeats of a label, so that each feature can be named on the command line."""
    distinct, seen = {}, Counter[str]()
    for index, label in sorted(labels.items()):
        distinct[index] = f"{label}.{seen[label]}" if seen[label] else label
        seen[label] += 1
    return distinct
