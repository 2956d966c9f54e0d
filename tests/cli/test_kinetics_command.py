import csv
import re
import subprocess
import sys

import numpy as np
import pytest

from msm_memory import InputError, Runs, estimate_kinetics, load
from msm_memory.cli import kinetics_command
from msm_memory.cli.sets import FeatureRange


@pytest.fixture(scope="module")
def hops():
    rng = np.random.default_rng(0)
    return np.cumsum(rng.random(40_000) < 0.01) % 2, rng.integers(2, size=40_000)


@pytest.fixture(scope="module")
def folder(hops, tmp_path_factory):
    folder, (basin, coin) = tmp_path_factory.mktemp("kinetics"), hops
    np.save(folder / "states.npy", 2 * basin + coin)
    np.save(folder / "names.npy", np.array(["d<1", "=a,b", "basin:0", "<b>"])[2 * basin + coin])
    distance = 0.4 + 2 * basin + 0.2 * np.random.default_rng(1).random(len(basin))
    columns = np.c_[np.arange(len(basin)), distance, np.radians(120 * coin - 60)]
    np.savetxt(folder / "COLVAR", columns, "%.4f", header="FIELDS time d phi", comments="#! ")
    return folder


def test_json_is_the_python_result(cli, folder, hops):
    record = cli("kinetics", folder / "states.npy", "--json", "-").json
    expected = estimate_kinetics(2 * hops[0] + hops[1]).to_dict()
    for key in ("long_lag_timescales", "long_lag_populations", "basins"):
        assert record[key] == expected[key]
    assert {"estimate", "low", "high", "converged"} <= record["basins"]["rates"].keys()
    assert record["basins"]["rates"]["estimate"][0][1] == pytest.approx(0.01, rel=4 / 200**0.5)


def test_units_are_physical_only_where_they_are_known(cli, folder):
    plain = cli("kinetics", folder / "states.npy").out
    assert " kT" in plain and "per frame" in plain and "kJ" not in plain
    physical = cli("kinetics", folder / "states.npy", "--dt", "1ns", "--temperature", 300).out
    assert "kJ/mol" in physical and "per µs" in physical and " kT" not in physical


def test_too_few_events_are_said_first(cli, tmp_path):
    np.save(tmp_path / "rare.npy", np.repeat([0, 1], 2000))
    assert cli("kinetics", tmp_path / "rare.npy").out.startswith("Too few events")


def test_one_event_each_way_gets_marked_intervals_and_a_warning(cli, tmp_path):
    np.save(tmp_path / "rare.npy", np.repeat([0, 1, 0], 2000))
    done = cli("kinetics", tmp_path / "rare.npy")
    assert re.search(r"Timescale 1: +\S+ frames \(\S+ to \S+\) \*", done.out)
    assert "at least" not in done.out and "quote the intervals" in done.err


def test_all_that_can_be_asked_fits_one_screen(cli, folder):
    inputs = folder / "states.npy", "--versus", folder / "states.npy"
    done = cli("kinetics", *inputs, "--from", "0, 1", "--to", 3, "--concentration", 0.01, "--quiet")
    lines = (done.out + done.err).splitlines()
    assert len(lines) <= 35 and max(map(len, lines)) <= 100
    assert "the bound set is state 3" in done.out and "K_d, ratio" in done.out


@pytest.mark.parametrize(
    ("text", "name"),
    [("d<1", "state d<1"), ("=a,b", "state =a,b"), ("basin:0", "state basin:0")],
)
def test_labels_are_never_misread(cli, folder, text, name):
    done = cli("kinetics", folder / "names.npy", f"--from={text}", "--to", "<b>", "--json", "-")
    assert done.json["transition"]["source"] == name


def test_the_first_word_names_a_feature_unless_others_share_it():
    runs = Runs([np.array([[1.0, -1, -1], [-1, 1, 1]])])
    runs.names, runs.angles = ["psi ALA2", "phi ALA2", "phi ALA3"], np.ones(3, bool)
    assert FeatureRange("--from", "psi>0")(runs)[0].tolist() == [True, False]
    with pytest.raises(InputError, match="several features are called 'phi'"):
        FeatureRange("--from", "phi>0")(runs)


def test_ranges_of_features_are_sets_of_frames(cli, folder, hops, tmp_path):
    sets = "--from", "d>2 and -90deg<phi<0", "--to", "min<1"
    flags = "--states", 4, "--angles", "phi:rad", "--out", tmp_path
    assert cli("kinetics", folder / "COLVAR", *sets, *flags).code == 0
    found = load(tmp_path / "result.npz").transition
    assert np.array_equal(found.source, (hops[0] == 1) & (hops[1] == 0))
    assert np.array_equal(found.target, hops[0] == 0)
    with open(tmp_path / "transition.csv") as file:
        row = next(csv.DictReader(file))
    assert (row["quantity"], row["unit"]) == ("forward_rate", "1/ps")
    assert float(row["estimate"]) == found.forward_rate.estimate


@pytest.mark.parametrize(
    ("file", "flags", "phrase"),
    [
        ("states.npy", ["--from", "0"], "give both"),
        ("states.npy", ["--from", "", "--to", "1"], "--from is empty"),
        ("states.npy", ["--from", "0", "--to", "9"], "'9' is not among the states"),
        ("states.npy", ["--from", "0,1", "--to", "1"], "overlap"),
        ("states.npy", ["--from", "d<1", "--to", "1"], "needs features"),
        ("states.npy", ["--concentration", "0.1"], "needs the unbound set"),
        ("states.npy", ["--temperature", "-3"], "--temperature"),
        ("states.npy", ["--basins", "0"], "--basins"),
        ("COLVAR", ["--from", "d>9", "--to", "0"], "runs from 0.4 to 2.6"),
        ("COLVAR", ["--from", "x>1", "--to", "d<1"], "no feature is called 'x'"),
        ("COLVAR", ["--from", "d>0.5", "--to", "d<1"], "overlap"),
        ("COLVAR", ["--from", "phi>1", "--to", "d<1", "--angles", "phi:rad"], "their unit"),
        ("COLVAR", ["--from", "open", "--to", "d<1"], "'open' is not among the states"),
        ("COLVAR", ["--from", "basin:0", "--to", "basin:0,1"], "overlap"),
    ],
)
def test_bad_flags_are_refused_before_long_work(cli, folder, monkeypatch, file, flags, phrase):
    monkeypatch.setattr("msm_memory.api.kinetics.SlowDynamics", None)
    if file == "COLVAR":
        monkeypatch.setattr(kinetics_command, "make_states", None)
    assert cli("kinetics", folder / file, *flags).refused(phrase)


def test_analyze_points_to_kinetics_on_a_screen_with_room(cli, folder):
    arguments = "analyze", folder / "states.npy", "--samples", 0, "--quiet"
    assert "msm-memory kinetics" in cli(*arguments).out
    assert "msm-memory kinetics" not in cli(*arguments, "--full").out


def test_no_input_is_overwritten(cli, folder, tmp_path):
    (tmp_path / "rates.csv").write_text("0\n1\n" * 50)
    own = tmp_path / "rates.csv"
    for inputs in ([own], [folder / "states.npy", "--versus", own]):
        assert cli("kinetics", *inputs, "--out", tmp_path).refused("would be overwritten")


def test_a_point_mutant_shares_the_features_of_its_wild_type(cli, ala2, tmp_path):
    files, top = ala2
    with open(top) as file:
        (tmp_path / "mutant.pdb").write_text(file.read().replace("ALA", "GLY"))
    second = "--versus", files[0], "--versus-top", tmp_path / "mutant.pdb"
    flags = "--states", 6, "--basins", 2, "--json", "-"
    record = cli("kinetics", files[0], "--top", top, *second, *flags).json
    assert any("ALA2 with GLY2" in text for text in record["provenance"]["decisions"])
    assert record["comparison"]["rate_ratios"]["estimate"][0][1] == pytest.approx(1)


@pytest.mark.parametrize("order", [1, -1])
def test_one_ligand_in_a_box_gives_the_concentration_and_the_bound_set(cli, hops, tmp_path, order):
    import mdtraj

    top = mdtraj.Topology()
    for residue, atom in (("ALA", "CA"), ("LIG", "C1")):
        top.add_atom(atom, mdtraj.element.carbon, top.add_residue(residue, top.add_chain()))
    xyz = np.ones((5000, 2, 3))
    xyz[:, 1, 0] += 0.4 + 1.5 * hops[0][:5000] + 0.1 * np.random.default_rng(0).random(5000)
    frames = mdtraj.Trajectory(xyz, top, np.arange(5000.0))
    frames.unitcell_vectors = np.tile(5 * np.eye(3), (5000, 1, 1))
    frames.save(tmp_path / "run.xtc")
    frames[0].save(tmp_path / "top.pdb")
    source, target = ["min>1", "min<1"][::order]
    inputs = tmp_path / "run.xtc", "--top", tmp_path / "top.pdb", "--features", "distances"
    flags = "--select", "resname ALA", "--partner", "resname LIG", "--states", 2, "--json", "-"
    record = cli("kinetics", *inputs, *flags, "--from", source, "--to", target).json
    binding = record["transition"]["binding"]
    assert binding["concentration"] == pytest.approx(1 / (6.02214e23 * 125e-24), rel=1e-4)
    assert binding["bound"] == "(min<1)"


@pytest.mark.slow
def test_states_need_neither_deeptime_nor_scikit_learn(folder):
    script = (
        "import sys; from msm_memory.cli.main import main; "
        "code = main(['kinetics', sys.argv[1], '--from', 'basin:0', '--to', 'basin:1']); "
        "print(code, [name for name in ('deeptime', 'sklearn') if name in sys.modules])"
    )
    command = sys.executable, "-c", script, folder / "states.npy"
    assert subprocess.check_output(command, text=True).endswith("0 []\n")


@pytest.mark.parametrize(
    ("text", "inside"),
    [
        ("psi>120deg or psi<-140deg", [-170, 130, 179]),
        ("120deg<psi<-140deg", [-170, 130, 179]),
        ("120deg<psi<220deg", [-170, 130, 179]),
        ("-140deg>psi>=-240deg", [-170, 130, 179]),
        ("0<psi<360deg", [-170, -90, 10, 130, 179]),
        ("psi<0 and this or that>0 or psi>150deg", [-90, 179]),
    ],
)
def test_ranges_wrap_round_and_are_joined_by_or(text, inside):
    psi = np.array([-170, -90, 10, 130, 179])
    runs = Runs([np.c_[np.radians(psi), [0, 1, 1, 0, 0]]])
    runs.names, runs.angles = ["psi", "this or that"], np.array([True, False])
    assert psi[FeatureRange("--to", text)(runs)[0]].tolist() == inside


def test_a_full_table_still_says_which_states_each_basin_has(cli, hops, tmp_path):
    names = np.array([f"a state with a long name, {k}" for k in range(40)])
    np.save(
        tmp_path / "x.npy", names[20 * hops[0] + np.random.default_rng(0).integers(20, size=40_000)]
    )
    out = cli("kinetics", tmp_path / "x.npy", "--dt", "1ns", "--temperature", 300).out
    assert re.search(r"lifetime +states", out) and out.count("+19") == 2
