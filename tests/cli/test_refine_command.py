import csv

import mdtraj as md
import numpy as np
import pytest

from msm_memory import load, read_trajectories

pytestmark = pytest.mark.slow


@pytest.fixture
def files(tmp_path, rng):
    """Two runs of microstates in two basins, and named states with a poor border."""
    for k in range(2):
        micro = 3 * (np.cumsum(rng.random(8000) < 0.01) % 2) + rng.integers(3, size=8000)
        np.save(tmp_path / f"micro{k}.npy", micro)
        np.savetxt(tmp_path / f"mine{k}.txt", np.where(micro < 2, "<b>in", "=out"), "%s")
    return sorted(tmp_path.glob("micro*")), sorted(tmp_path.glob("mine*"))


def rows(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_the_screen_and_the_folder(cli, files, tmp_path):
    out = tmp_path / "out"
    done = cli("refine", *files[0], "--initial", *files[1], "--dt", "2ps", "--out", out)
    assert done.code == 0 and done.out.startswith("Redrew your 2 states, at a lag of 2 ps")
    assert "of frames moved from =out to <b>in" in done.out
    assert "--initial: " in " ".join(done.out.split())
    assert len(done.out.splitlines()) <= 35
    expected = [np.load(name) // 3 for name in files[0]]
    assert np.array_equal(read_trajectories(out / "dtrajs.npz"), expected)
    assert [(row["state"], row["name"]) for row in rows(out / "map.csv")] == (
        [("0", "<b>in")] * 3 + [("1", "'=out")] * 3
    )
    assert load(out / "result.npz").assignments.tolist() == [0, 0, 0, 1, 1, 1]
    page = (out / "report.html").read_text()
    assert "&lt;b&gt;in" in page and "<b>in" not in page and page.count("<img") == 1
    assert cli("refine", *files[0], "--initial", out / "dtrajs.npz", "--out", out).refused("input")


@pytest.mark.parametrize("strided", [False, True])
def test_initial_states_may_label_all_frames_or_those_kept(cli, files, tmp_path, strided):
    initial = files[1]
    if strided:
        initial = [tmp_path / "kept.npz"]
        np.savez(initial[0], *((np.load(name)[::2] >= 2) * 1 for name in files[0]))
    record = cli("refine", *files[0], "--initial", *initial, "--stride", 2, "--json", "-").json
    assert (record["cut_share"], record["assignments"]) == (0, [0, 0, 0, 1, 1, 1])
    assert (record["before"]["verdict"], record["time_unit"]) == ("memory", "frames")


def test_refusals(cli, files, rng):
    micro, mine = files
    assert cli("refine", *micro, "--initial", mine[0]).refused("--initial has runs of 8000 frames")
    assert cli("refine", *micro, "--to", 7).refused("7 states cannot be made from the 6")
    assert cli("refine", *micro, "--to", 1).refused("--to must be")
    assert cli("refine", *micro, "--initial", *mine, "--lump", 2).refused("leave one out")
    np.savetxt(two := mine[0].with_name("two.txt"), rng.normal(size=(8000, 2)))
    assert cli("refine", micro[0], "--initial", two).refused("save the states as one column")


def test_structures_are_frames_of_their_states_under_stride_and_splits(cli, ala2, tmp_path):
    whole = md.load(ala2[0][0], top=ala2[1])
    kept = np.r_[0:1001, 1500:3000, 2999:6000]  # a gap, and a frame that is repeated
    whole[kept].save(name := str(tmp_path / "run.xtc"))
    (out := tmp_path / "out" / "structures").mkdir(parents=True)
    (out / "state_7.pdb").write_text("of an earlier refinement")
    flags = "--top", ala2[1], "--stride", 3, "--states", 15, "--lump", 2, "--to", 3
    record = cli("refine", name, *flags, "--out", out.parent, "--json", "-").json
    assert (record["initial_states"], record["dt"]) == ([0, 1], 6)
    assert sorted(path.name for path in out.iterdir()) == [f"state_{k}.pdb" for k in range(3)]
    assert (out.parent / "report.html").read_text().count("<figure") == 2
    angles = np.concatenate(read_trajectories(name, ala2[1], stride=3))
    states = np.concatenate(read_trajectories(out.parent / "dtrajs.npz"))
    for row in rows(out.parent / "states.csv"):
        frame = md.load_frame(row["structure_file"], int(row["structure_frame"]), ala2[1])
        written = md.load(out / f"state_{row['state']}.pdb")
        assert written.xyz == pytest.approx(frame.xyz, abs=1e-4)
        own = np.hstack([md.compute_phi(frame)[1], md.compute_psi(frame)[1]])
        apart = np.abs(angles - own).sum(axis=1)
        assert apart.min() < 1e-4 and states[apart.argmin()] == int(row["state"])
