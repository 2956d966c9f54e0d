"""Files that GROMACS and OpenMM write, with MDAnalysis as an independent reader."""

import re
import shutil
import subprocess

import mdtraj as md
import numpy as np
import pytest

from msm_memory import InputError, read_trajectories

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

SETTINGS = """integrator = sd
dt = 0.0005
nsteps = 200
nstxout = 20
nstvout = 10
nstxout-compressed = 10
tc-grps = System
tau-t = 0.01
ref-t = 300
"""


@pytest.fixture
def peptide(ala2):
    return md.load(str(ala2[1].parent.parent / "ala5" / "topology.pdb"))


def gmx(command):
    words = ["gmx", "-quiet", "-nobackup", *command.split()]
    subprocess.run(words, input=b"0\n", capture_output=True, check=True)


@pytest.mark.skipif(shutil.which("gmx") is None, reason="GROMACS is not installed")
def test_a_restarted_gromacs_run_of_two_chains_across_the_box(peptide, tmp_path, monkeypatch):
    analysis = pytest.importorskip("MDAnalysis")
    monkeypatch.chdir(tmp_path)
    one = peptide.atom_slice(peptide.topology.select("resname ALA")).center_coordinates()
    other = one[:]
    other.xyz += 1.2
    one.stack(other).save("two.pdb")
    (tmp_path / "md.mdp").write_text(SETTINGS)
    gmx("pdb2gmx -f two.pdb -o two.gro -ff amber99sb -water none -ignh")
    gmx("editconf -f two.gro -o box.gro -bt dodecahedron -box 5 -center 0.6 0.6 0.6")
    gmx("grompp -f md.mdp -c box.gro -o topol.tpr -maxwarn 5")
    gmx("mdrun -nt 1 -s topol.tpr -deffnm run -nsteps 100")
    gmx("mdrun -nt 1 -s topol.tpr -deffnm run -cpi run.cpt -noappend -nsteps 100")
    with pytest.raises(InputError) as refusal:
        read_trajectories("run.xtc", "topol.tpr")
    parts = ["run.part0002.trr", "run.trr"]
    universe = analysis.Universe("topol.tpr", parts[::-1])
    carbons, right, broken = universe.select_atoms("name CA")[:5], {}, False
    for frame in universe.trajectory:
        if frame.has_positions:
            before = universe.atoms.positions
            after = universe.atoms.unwrap(compound="fragments", reference=None)
            broken |= np.abs(after - before).max() > 10
            step = frame.data["step"]
            right[step] = analysis.lib.distances.self_distance_array(carbons.positions) / 10
    assert broken
    for advice in re.findall("`gmx (.*?)`", str(refusal.value)):
        gmx(advice)
        assert len(read_trajectories("run.xtc", "top.gro").names) == 2 * 8
        select = "name CA and resid 0 to 4"
        runs = read_trajectories(parts, "top.gro", features="distances", select=select, join=True)
        assert (len(runs), runs.dt) == (1, 0.01)
        assert runs[0] == pytest.approx(np.array(list(right.values())), abs=1e-5)


def test_an_openmm_dcd_cut_while_a_frame_was_written(peptide, tmp_path, rng):
    app = pytest.importorskip("openmm.app")
    topology, path = peptide.topology.to_openmm(), tmp_path / "run.dcd"
    frames = md.Trajectory(peptide.xyz + 0.005 * rng.normal(size=(9, 30, 3)), peptide.topology)
    with path.open("wb") as file:
        writer = app.DCDFile(file, topology, 0.002)
        for k in range(9):
            writer.writeModel(frames.openmm_positions(k))
    path.write_bytes(path.read_bytes()[:-100])
    runs = read_trajectories(path, topology)
    assert runs[0][:, ::2] == pytest.approx(md.compute_phi(frames)[1][:8], abs=1e-4)
    assert "8 whole frames" in runs.warnings[0]
