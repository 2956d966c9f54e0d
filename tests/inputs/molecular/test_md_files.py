import gzip
import tracemalloc

import mdtraj as md
import numpy as np
import pytest

from msm_memory import helix_coil_states, read_trajectories
from msm_memory.inputs.molecular import md_files as molecular

TIMED = ["xtc", "trr", "h5", "nc", "gro", "dtr"]
UNTIMED = ["dcd", "pdb", "pdb.gz", "xyz", "lammpstrj", "mdcrd", "cif"]


@pytest.fixture(scope="module")
def top(ala2):
    return ala2[1]


@pytest.fixture(scope="module")
def frames(ala2):
    trajectory = md.load(ala2[0][0], top=ala2[1])[:50]
    trajectory.unitcell_vectors = np.tile(5 * np.eye(3, dtype="f4"), (50, 1, 1))
    return trajectory


def backbone(trajectory):
    return np.hstack([md.compute_phi(trajectory)[1], md.compute_psi(trajectory)[1]])


@pytest.mark.parametrize(("stride", "small"), [(1, 500), (3, 500), (3, 0)])
@pytest.mark.parametrize("suffix", TIMED + UNTIMED)
def test_formats_stream_like_a_whole_load(
    frames, top, tmp_path, monkeypatch, capfd, suffix, stride, small
):
    if suffix == "cif" and not hasattr(frames, "save_cif"):
        pytest.skip("this mdtraj has no mmCIF")
    monkeypatch.setattr(molecular, "ATOMS_IN_A_CHUNK", 70)
    monkeypatch.setattr(molecular, "SMALL_MOLECULE", small)
    frames.save(str(tmp_path / f"run.{suffix}"))
    capfd.readouterr()
    runs = read_trajectories(tmp_path / f"run.{suffix}", top, stride=stride)
    assert len(runs) == 1
    assert np.cos(runs[0] - backbone(frames)[::stride]).min() > 0.9999
    assert runs.dt == (2 * stride if suffix in TIMED else None)
    assert capfd.readouterr() == ("", "")


def test_upper_case_and_gzip(frames, top, tmp_path):
    frames.save(tmp_path / "run.xtc")
    content = (tmp_path / "run.xtc").read_bytes()
    for name, data in (("RUN.XTC", content), ("run.xtc.gz", gzip.compress(content))):
        (tmp_path / name).write_bytes(data)
        assert (
            read_trajectories(tmp_path / name, top)[0]
            == read_trajectories(tmp_path / "run.xtc", top)[0]
        ).all()


@pytest.mark.parametrize("share", [0.02, 0.37, 0.97])
@pytest.mark.parametrize(
    "suffix", ["xtc", "trr", "nc", "h5", "gro", "pdb", "xyz", "mdcrd", "lammpstrj"]
)
def test_truncated_files_are_refused(frames, top, tmp_path, cli, suffix, share):
    path = tmp_path / f"run.{suffix}"
    frames[:47].save(str(path))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert cli("analyze", path, "--top", top, "--states", 2).refused(path.name)


def test_what_does_not_fit_is_refused(frames, top, tmp_path, cli):
    whole, fewer, fast, blown = (tmp_path / name for name in ("a.xtc", "b.xtc", "c.xtc", "d.dcd"))
    frames.save(whole)
    frames.atom_slice(range(9)).save(fewer)
    frames[::2].save(fast)
    broken = frames[:]
    broken.xyz[20, 4, 0] = np.nan
    broken.save(blown)
    for arguments, phrase in [
        ([whole], "holds no topology"),
        ([whole, "--top", tmp_path / "none.pdb"], "none.pdb does not exist"),
        ([fewer, "--top", top], "topology's 10 atoms"),
        ([whole, fast, "--top", top], "one time step"),
        ([blown, "--top", top], "frame 20"),
        ([whole, "--top", top, "--select", "name ZZ"], "matches no atoms"),
        ([whole, "--top", top, "--select", "name ((("], "not valid"),
        ([whole, "--top", top, "--select", "name CA"], "no backbone dihedrals"),
        ([whole, "--top", top, "--features", "sidechains"], "no side-chain dihedrals"),
        ([whole, "--top", top, "--features", "contacts"], "three apart"),
        ([whole, "--top", top, "--states", 51], "50 distinct frames"),
        ([whole, "--top", top, "--lag", "3ps"], "no multiple"),
    ]:
        assert cli("analyze", *arguments).refused(phrase)


@pytest.fixture(scope="module")
def peptide(ala2, tmp_path_factory):
    folder = ala2[1].parent.parent / "ala5"
    trajectory = md.load(folder / "run0.xtc", top=folder / "topology.pdb")[:300:10]
    path = tmp_path_factory.mktemp("ala5") / "run.h5"
    trajectory.save(path)
    return trajectory, path


def test_each_kind_of_feature_is_mdtrajs(peptide):
    trajectory, path = peptide
    carbons = trajectory.topology.select("name CA")
    aligned = trajectory.atom_slice(carbons)
    aligned.superpose(aligned[0])
    expected = {
        "distances": md.compute_distances(
            trajectory, trajectory.topology.select_pairs(carbons, carbons)
        ),
        "contacts": md.compute_contacts(trajectory, ignore_nonprotein=False)[0],
        "coordinates": aligned.xyz.reshape(30, -1),
    }
    for kind, values in expected.items():
        assert read_trajectories(path, features=kind)[0] == pytest.approx(values, abs=1e-5)
    both = read_trajectories(path, features="dihedrals,distances", select="resid 2 to 3")
    assert both.names[:4] == ["phi ALA3", "psi ALA3", "phi ALA4", "psi ALA4"]
    assert (both.angles.sum(), len(both.names)) == (4, 4 + 45)


def test_uncapped_peptides_keep_angles_with_their_residues(peptide, tmp_path):
    trajectory = peptide[0]
    trajectory.atom_slice(trajectory.topology.select("resname ALA")).save(tmp_path / "bare.h5")
    bare, capped = read_trajectories(tmp_path / "bare.h5"), read_trajectories(peptide[1])
    assert bare.names == capped.names[1:-1]
    assert bare[0] == pytest.approx(capped[0][:, 1:-1])
    psi = np.degrees(md.compute_psi(trajectory)[1])
    assert helix_coil_states(capped)[0].tolist() == [
        "".join("CH"[int(-120 < x < 50)] for x in row) for row in psi
    ]


def one_residue(frames, name, atom_names):
    topology = md.Topology()
    residue = topology.add_residue(name, topology.add_chain())
    for atom, atom_name in zip(frames.topology.atoms, atom_names.split(), strict=True):
        topology.add_atom(atom_name, atom.element, residue)
    return topology


def test_charmm_caps_and_side_chains(frames, tmp_path):
    frames.save(tmp_path / "run.trr")
    charmm = one_residue(frames, "ALA", "CAY CY OY N CA CB C O NT CAT")
    assert read_trajectories(tmp_path / "run.trr", charmm)[0] == pytest.approx(
        backbone(frames), abs=1e-5
    )
    serine = one_residue(frames, "SER", "X1 N X2 CA CB X3 OG X4 X5 X6")
    chi = read_trajectories(tmp_path / "run.trr", serine, features="sidechains")
    assert chi[0] == pytest.approx(md.compute_phi(frames)[1], abs=1e-5)


def test_a_molecule_across_the_box(frames, top, tmp_path):
    wrapped = frames[:]
    wrapped.xyz %= 5
    wrapped.save(tmp_path / "run.trr")
    assert read_trajectories(tmp_path / "run.trr", top)[0] == pytest.approx(
        backbone(frames), abs=1e-3
    )
    frames.save(tmp_path / "whole.trr")
    runs = read_trajectories(
        [tmp_path / "whole.trr", tmp_path / "run.trr"], top, features="coordinates"
    )
    assert np.abs(wrapped.xyz - frames.xyz).max() > 4
    assert runs[1] == pytest.approx(runs[0], abs=1e-4)


def test_restarts_and_late_times(frames, top, tmp_path):
    restarted = frames[np.r_[0:20, 19:30, 35:50]]
    restarted.save(tmp_path / "run.xtc")
    runs = read_trajectories(tmp_path / "run.xtc", top)
    assert ([len(run) for run in runs], len(runs.warnings)) == ([30, 15], 2)
    late = frames[:]
    late.time = 1e6 + 0.2 * np.arange(50)  # single precision steps by 0.0625 here
    late.save(tmp_path / "run.xtc")
    runs = read_trajectories(tmp_path / "run.xtc", top)
    assert (len(runs), runs.dt) == (1, 0.2)


def test_solvent_is_never_held_in_memory(frames, tmp_path, monkeypatch):
    topology = frames.topology.copy()
    chain = topology.add_chain()
    for _ in range(2000):
        topology.add_atom("O", md.element.oxygen, topology.add_residue("HOH", chain))
    xyz = np.zeros((1000, 2010, 3), np.float32)
    xyz[:, :10] = np.tile(frames.xyz, (20, 1, 1))
    md.Trajectory(xyz, topology).save(tmp_path / "run.dcd")
    monkeypatch.setattr(molecular, "ATOMS_IN_A_CHUNK", 50_000)
    tracemalloc.start()
    runs = read_trajectories(tmp_path / "run.dcd", topology)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert runs[0].shape == (1000, 2)
    assert peak < xyz.nbytes / 4
