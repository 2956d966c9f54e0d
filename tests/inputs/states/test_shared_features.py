"""The features of two topologies are matched by sequence."""

import pickle

import mdtraj as md
import numpy as np
import pytest

from msm_memory import InputError, Runs, read_trajectories
from msm_memory.counting.runs import Residue
from msm_memory.inputs.states.alignment import matched_residues
from msm_memory.inputs.states.shared_features import shared_features

NAMES = dict(
    zip("AGLKSVEFW", ["ALA", "GLY", "LEU", "LYS", "SER", "VAL", "GLU", "PHE", "TRP"], strict=True)
)


def residues(sequence, first=1):
    return [Residue(k, name, first + k, name.isupper()) for k, name in enumerate(sequence)]


@pytest.mark.parametrize(
    ("first", "second", "places"),
    [
        ("AAAAAA", "AAGAAA", [0, 1, 2, 3, 4, 5]),
        ("AGLKSVEF", "AGKSVEF", [0, 1, 3, 4, 5, 6, 7]),
        ("AGLKSVEF", "ALKSVEF", [0, 2, 3, 4, 5, 6, 7]),
        ("AGLKSVKEFW", "AGKEFW", [0, 1, 6, 7, 8, 9]),
        ("AGLKSVEF", "GLKSVEFW", [1, 2, 3, 4, 5, 6, 7, None]),
        ("AGLKSVEF", "WWAGLWSVEF", [None, None, 0, 1, 2, 3, 4, 5, 6, 7]),
        ("AGLKSVEFWEE", "VEFWEEAGLKS", [5, 6, 7, 8, 9, 10, 0, 1, 2, 3, 4]),
        ("AGLAGK", "AGAAGK", [0, 1, 2, 3, 4, 5]),
        ("AGLKSVEF", "AGKLSVEF", [0, 1, 2, 3, 4, 5, 6, 7]),
        ("WAGLKSVEF", "AGLKSVEFW", [1, 2, 3, 4, 5, 6, 7, 8, None]),
        ("AGLKx", "yAGLK", [4, 0, 1, 2, 3]),
        ("AGLKxy", "yxAGLK", [5, 4, 0, 1, 2, 3]),
    ],
)
def test_residues_are_aligned(first, second, places):
    matches = matched_residues(residues(first), residues(second, first=7))
    assert [matches.get(k) for k in range(len(second))] == places


def test_numbers_decide_among_equal_residues():
    assert matched_residues(residues("AAAAAA"), residues("AAAA", 3)) == {0: 2, 1: 3, 2: 4, 3: 5}
    assert matched_residues(residues("AAAAAA"), residues("AAAA", 1)) == {0: 0, 1: 1, 2: 2, 3: 3}


def read(path, sequence, first=1, ligand_first=False, **options):
    top = md.Topology()
    for is_ligand in (ligand_first, not ligand_first):
        chain = top.add_chain()
        for k, letter in enumerate("x" if is_ligand else sequence):
            residue = top.add_residue(NAMES.get(letter, "LIG"), chain, first + k + 50 * is_ligand)
            for name in ["C1"] if is_ligand else ["N", "CA", "C"]:
                top.add_atom(name, md.element.get_by_symbol(name[0]), residue)
    k = np.arange(3 * len(sequence))
    parts = np.c_[0.11 * k, 0.06 * np.cos(2 * k), 0.06 * np.sin(2 * k)], [[0, 1, 0]]
    md.Trajectory(np.vstack(parts[:: -1 if ligand_first else 1])[None], top).save(path)
    return read_trajectories(path, **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"features": "contacts"},
        {"features": "distances", "select": "name CA C1"},
        {"features": "distances,dihedrals", "select": "protein", "partner": "resname LIG"},
    ],
)
def test_renumbering_and_the_place_of_the_ligand_change_nothing(tmp_path, options):
    first = read(tmp_path / "a.pdb", "AGLKSVEF", **options)
    second = pickle.loads(pickle.dumps(read(tmp_path / "b.pdb", "AGLKSVEF", 3, True, **options)))
    own, other = shared_features(first, second)
    assert own.names == first.names
    assert other[0] == pytest.approx(own[0], abs=1e-5)


def test_a_deletion_keeps_the_later_residues_in_register(tmp_path):
    first, second = read(tmp_path / "a.pdb", "AGLKSVEF"), read(tmp_path / "b.pdb", "AGKSVEF")
    second[0][:] = [int(name[7:]) for name in second.names]
    own, other = shared_features(first, second)
    taken = dict(zip(own.names, other[0][0], strict=True))
    assert (taken["phi GLY2"], taken["phi LYS4"], taken["psi GLU7"]) == (2, 3, 6)
    assert "phi LEU3" not in taken and "LYS4 with LYS3" in own.decisions[-1]


def test_unrelated_sequences_are_refused(tmp_path):
    with pytest.raises(InputError, match="sequences are unrelated"):
        shared_features(read(tmp_path / "a.pdb", "AGLKAGLK"), read(tmp_path / "b.pdb", "SVEFSVEF"))


def table(names):
    runs = Runs([np.zeros((1, len(names)))])
    runs.kind, runs.names, runs.angles = "features", names, np.zeros(len(names), bool)
    return runs


def test_tables_that_could_be_out_of_register_are_refused():
    with pytest.raises(InputError, match="only numbered"):
        shared_features(*(table([f"column {k}" for k in range(n)]) for n in (4, 5)))
    wild, short = (
        [f"phi {NAMES[x]}-{k}" for k, x in enumerate(s)] for s in ("AGLKSVEF", "AGKSVEF")
    )
    with pytest.raises(InputError, match="numbered differently"):
        shared_features(table(wild), table(short))
