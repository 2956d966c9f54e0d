"""What the PDB files of a report hold."""

import mdtraj as md
import numpy as np
import pytest

from msm_memory.inputs.md_structures import structures_as_pdb
from msm_memory.inputs.molecular.backbone import monomers, select
from msm_memory.inputs.molecular.mol2 import load_mol2
from msm_memory.inputs.runs import ReadOptions


@pytest.mark.parametrize("water", ["HOH", "SPC", "T3P", "OPC", "W"])
@pytest.mark.parametrize("n_chains", [1, 2])
def test_water_is_left_out_and_bonds_name_the_atoms_that_are_written(tmp_path, water, n_chains):
    top = md.Topology()
    chains = [top.add_chain() for _ in range(n_chains)]
    for k in range(3):
        top.add_atom("O", md.element.oxygen, top.add_residue(water, chains[0], k), serial=101 + k)
    ligand = top.add_residue("LIG", chains[-1], 9)
    atoms = [top.add_atom(f"C{k}", md.element.carbon, ligand, serial=110 + k) for k in range(3)]
    top.add_bond(atoms[0], atoms[2])
    md.Trajectory(np.arange(18).reshape(1, 6, 3) / 10, top).save(path := tmp_path / "run.xtc")
    lines = structures_as_pdb([[(str(path), 0)]], ReadOptions(top=top), False)[0].splitlines()
    names = {int(line[6:11]): line[12:16].strip() for line in lines if line.startswith("ATOM")}
    bonds = [[names[int(x)] for x in line.split()[1:]] for line in lines if line[:6] == "CONECT"]
    assert list(names.values()) == ["C0", "C1", "C2"]
    assert bonds == [["C0", "C2"], ["C2", "C0"]]
    assert select(top, monomers(top), "not water").tolist() == [3, 4, 5]


@pytest.mark.parametrize(
    ("name", "serial", "residue"),
    [
        ("ALA2", 2, ("ALA", 2)),
        ("ALA25", 2, ("ALA", 25)),
        ("ALA", 2, ("ALA", 2)),
        ("A12", 12, ("A", 12)),
        ("SO4301", 301, ("SO4", 301)),
        ("SO4", 7, ("SO4", 7)),
        ("DA5", 1, ("DA5", 1)),
    ],
)
def test_a_mol2_residue_has_its_number_once(tmp_path, name, serial, residue):
    text = f"@<TRIPOS>MOLECULE\nx\n1 0\n@<TRIPOS>ATOM\n1 CA 0 0 0 C.3 {serial} {name}\n"
    (tmp_path / "x.mol2").write_text(text)
    found = load_mol2(tmp_path / "x.mol2", "x").topology.residue(0)
    assert (found.name, found.resSeq) == residue


def test_no_bond_is_written_once_the_serial_numbers_start_again(tmp_path, monkeypatch):
    monkeypatch.setattr("msm_memory.inputs.md_structures.LARGEST_SERIAL", 2)
    top = md.Topology()
    ligand = top.add_residue("LIG", top.add_chain())
    top.add_bond(*[top.add_atom(f"C{k}", md.element.carbon, ligand) for k in range(3)][:2])
    md.Trajectory(np.arange(9).reshape(1, 3, 3) / 10, top).save(path := tmp_path / "run.xtc")
    text = structures_as_pdb([[(str(path), 0)]], ReadOptions(top=top), False)[0]
    assert "ATOM" in text and "CONECT" not in text
