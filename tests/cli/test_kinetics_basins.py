"""--basin, --restarts and --dtrajs, and the files that go with them."""

import csv
import re

import mdtraj as md
import numpy as np
import pytest
from scipy.signal import lfilter

from msm_memory import load, read_trajectories


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two basins, with a distance that is sometimes between them, and two states in each."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("basins")
    basin = np.cumsum(rng.random(30_000) < 0.01) % 2
    distance = np.where(rng.random(len(basin)) < 0.1, 1.5, 0.4 + 2 * basin) + rng.random(30_000) / 5
    np.save(folder / "states.npy", 2 * basin + rng.integers(2, size=len(basin)))
    columns = np.c_[np.arange(len(basin)), distance, rng.random(len(basin))]
    np.savetxt(folder / "COLVAR", columns, "%.4f", header="FIELDS time d x", comments="#! ")
    return folder


@pytest.mark.slow
def test_names_and_units_reach_every_file(cli, folder, tmp_path):
    flags = "--basin", "<i>far=d>2", "--basin", "near=d<=1", "--from", "near", "--to", "<i>far"
    done = cli("kinetics", folder / "COLVAR", *flags, "--temperature", 300, "--out", tmp_path)
    assert (
        "From basin near to basin <i>far" in done.out
        and "count with the one visited last" in done.out
    )
    assert [row["name"] for row in rows_of(tmp_path / "basins.csv")] == ["<i>far", "near"]
    assert "<i>far" not in (tmp_path / "report.html").read_text()

    rate, near = rows_of(tmp_path / "rates.csv")[1], rows_of(tmp_path / "basins.csv")[1]
    assert (rate["from_name"], rate["unit"], rate["shown_unit"]) == ("near", "1/ps", "per ns")
    assert float(rate["estimate"]) == pytest.approx(0.01, rel=4 / 150**0.5)
    assert f"{float(rate['shown_estimate']):#.3g} per ns" in done.out
    assert "rates per ns" in (tmp_path / "figures/network.svg").read_text()
    assert f"{float(near['free_energy_shown_estimate']):#.3g} kJ/mol" in done.out
    assert len(rows_of(tmp_path / "passage_times.csv")) == 2
    for name in ("chapman_kolmogorov_1", "dwell_times_1", "data_populations"):
        assert "near" in (tmp_path / f"figures/{name}.svg").read_text()

    expected, last = [], -1
    for distance in np.loadtxt(folder / "COLVAR")[:, 1]:
        expected.append(last := 0 if distance > 2 else 1 if distance <= 1 else last)
    assert np.load(tmp_path / "basins.npz")["arr_0"].tolist() == expected
    methods = (tmp_path / "methods.txt").read_text()
    assert all(x in methods for x in ("(<i>far and near)", "Wu and F. Noé", "Metzner", "Prinz"))


def test_each_state_as_a_basin(cli, folder):
    record = cli("kinetics", folder / "states.npy", "--basins", "given", "--json", "-").json
    assert record["basins"]["names"] == ["0", "1", "2", "3"]
    assert record["validation"]["verdict"] in ("consistent", "inconsistent", "undecided")
    assert any("mix within a few frames" in warning for warning in record["warnings"])


def test_clusters_and_basins_keep_the_two_sets_apart(cli, folder):
    """So large a distance gives one cluster, which holds both sets."""
    flags = "--dmin", 100, "--from", "d<1", "--to", "d>2", "--json", "-"
    record = cli("kinetics", folder / "COLVAR", *flags).json
    committors = np.array(record["transition"]["committor"]["estimate"])
    assignments = np.array(record["basins"]["assignments"])
    assert len(committors) == 3 and assignments[committors == 0] != assignments[committors == 1]
    assert any("We divided 1 cluster" in line for line in record["provenance"]["decisions"])


def test_the_sets_are_the_basins_if_no_others_part_them(cli, tmp_path, rng):
    """A harmonic well has no gap and no barrier, and so only one automatic basin."""
    walk = lfilter([0.3], [1, -0.97], rng.normal(size=40_000))
    np.savetxt(tmp_path / "walk.dat", np.c_[walk, rng.random(len(walk))], header="x y")
    flags = "kinetics", tmp_path / "walk.dat", "--from", "x<-1", "--to", "x>1", "--json", "-"
    record = cli(*flags).json
    assert record["basins"]["names"] == ["source", "target"]
    assert any("those sets are the basins" in warning for warning in record["warnings"])
    assert cli(*flags, "--basins", 1).json["basins"]["names"] == ["0"]


def test_own_states_beside_features(cli, folder, tmp_path):
    flags = "--dtrajs", folder / "states.npy", "--stride", 2, "--skip", 10, "--restarts", 6
    done = cli("kinetics", folder / "COLVAR", *flags, "--out", tmp_path)
    states, result = np.load(folder / "states.npy"), load(tmp_path / "result.npz")
    assert np.load(tmp_path / "dtrajs.npz")["arr_0"].tolist() == states[10::2].tolist()
    assert result.dt == 2 and rows_of(tmp_path / "distinguishing_features.csv")[0]["feature"] == "d"
    starts = rows_of(tmp_path / "restarts.csv")
    assert [states[int(row["frame"])] for row in starts] == [int(row["state"]) for row in starts]
    assert all(int(row["frame"]) == 10 + 2 * int(row["frame_in_run"]) for row in starts)
    assert len(re.findall(r"COLVAR +\d+$", done.out, re.MULTILINE)) == len(starts) == 6
    assert "about 90 ns more would halve the widest interval" in done.out
    methods = (tmp_path / "methods.txt").read_text()
    assert "one frame in 2" in methods and "We left out the first 5 frames" in methods


@pytest.mark.slow
def test_restarts_are_whole_with_their_solvent_and_box(cli, ala2, tmp_path, rng):
    peptide, top = md.load(ala2[0][0], top=ala2[1])[:600], md.Topology()
    for _ in range(5):
        water = top.add_residue("HOH", top.add_chain())
        for name in ("O", "H1", "H2"):
            top.add_atom(name, md.element.get_by_symbol(name[0]), water)
    xyz = rng.uniform(0, 2, (600, 5, 1, 3)) + np.array([[0, 0, 0], [0.1, 0, 0], [0, 0.1, 0]])
    whole = peptide.stack(md.Trajectory(xyz.reshape(600, 15, 3), top))
    whole.unitcell_vectors = np.tile(2 * np.eye(3), (600, 1, 1))
    whole[0].save(tmp_path / "top.pdb")
    whole.xyz %= 2  # as an MD program wraps its atoms
    whole.save(tmp_path / "run.xtc")
    flags = (
        "kinetics",
        tmp_path / "run.xtc",
        "--top",
        tmp_path / "top.pdb",
        "--out",
        tmp_path / "out",
    )
    assert cli(*flags, "--restarts", 9, "--stride", 2, "--skip", 7).code == 0
    for k, row in enumerate(rows_of(tmp_path / "out/restarts.csv")):
        start = md.load(tmp_path / f"out/restarts/start_{k}.pdb")
        assert start.n_atoms == 25 and start.unitcell_lengths.tolist() == [[2, 2, 2]]
        shifts = (start.xyz - whole.xyz[int(row["frame"])]) / 2
        assert shifts == pytest.approx(shifts.round(), abs=1e-3)
        bonds = [[a.index, b.index] for a, b in start.topology.bonds]
        assert len(bonds) == 19 and md.compute_distances(start, bonds, periodic=False).max() < 0.2

    # The most typical structure is the frame nearest to the mean of its basin's likeliest state.
    first = rows_of(tmp_path / "out/structures/basin_frames.csv")[0]
    angles = read_trajectories(tmp_path / "run.xtc", tmp_path / "top.pdb", stride=2, skip=7)[0]
    states, frame = np.load(tmp_path / "out/dtrajs.npz")["arr_0"], int(first["frame_in_run"])
    points = np.exp(1j * angles)
    apart = np.linalg.norm(points - points[states == states[frame]].mean(axis=0), axis=1)
    assert np.count_nonzero(apart[states == states[frame]] < apart[frame]) <= 1

    assert cli(*flags, "--restarts", 2).code == 0
    assert sorted(x.name for x in (tmp_path / "out/restarts").iterdir()) == [
        "start_0.pdb",
        "start_1.pdb",
    ]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--basin", "a=0"], "rates need two basins"),
        (["--basin", "d<=1", "--basin", "b=1"], "needs a name and a set"),
        (["--basin", "a=0", "--basin", "a=1"], "two basins are called 'a'"),
        (["--basin", "a=0,1", "--basin", "b=1"], "overlap"),
        (["--basin", "a=0", "--basin", "b=7"], "--basin b: '7' is not among the states"),
        (
            ["--basin", "a=0", "--basin", "b=2", "--from", "a", "--to", "c"],
            "nor among the basins a, b",
        ),
        (["--basin", "a=0", "--basin", "b=2", "--basins", "given"], "leave out that or --basin"),
        (["--basins", "many"], 'a number or "given"'),
        (["--restarts", "0"], "--restarts must be a whole number of at least 1"),
        (["--dtrajs", "x.npy"], "holds states already"),
        (["--dtrajs", "x.npy", "--states", "5"], "leave out --states"),
    ],
)
def test_refusals(cli, folder, flags, message):
    done = cli("kinetics", folder / "states.npy", *flags)
    assert done.code == 2 and message in " ".join(done.err.split())
