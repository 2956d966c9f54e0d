import csv
import re
from xml.etree import ElementTree

import mdtraj as md
import numpy as np
import pytest

from msm_memory import InputError, compare_kinetics, estimate_kinetics, load, write_report

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::msm_memory.DataWarning")]


def texts_in(path):
    return ["".join(node.itertext()) for node in ElementTree.parse(path).findall(".//{*}text")]


def test_the_folder_of_a_molecule(cli, ala2, tmp_path):
    flags = "--top", ala2[1], "--states", 12, "--basins", 2, "--temperature", 300
    assert cli("kinetics", ala2[0][0], *flags, "--out", tmp_path).code == 0
    page = (tmp_path / "report.html").read_text()
    first, second, *_ = re.findall('<img alt="(.*?)"', page)
    assert first.startswith("Free energy") and second.startswith("Populations, and rates")
    assert page.index("<img") < page.index("<table") < page.index("Against the lag")
    assert (tmp_path / "figures/network.pdf").read_bytes().startswith(b"%PDF")
    assert "psi ALA2 (degrees)" in texts_in(tmp_path / "figures/free_energy.svg")
    method = (tmp_path / "methods.txt").read_text()
    assert all(
        word in method for word in ("12 clusters", "300 K", "MDTraj", "log evidences", "AOS857")
    )
    result, dtraj = load(tmp_path / "result.npz"), np.load(tmp_path / "dtrajs.npz")["arr_0"]
    with open(tmp_path / "structures/basin_frames.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 20 == 2 * len(md.load(tmp_path / "structures/basin_1.pdb"))
    for row in rows:
        state = np.searchsorted(result.states, dtraj[int(row["frame"])])
        assert result.basins.assignments[state] == int(row["basin"])


def test_names_stay_text_and_earlier_figures_go(rng, tmp_path):
    names = np.array(["<script>", r"$\nope$ & b", "=c"])
    walk = names[np.abs(np.cumsum(rng.choice([-1, 0, 1], 4000)) % 4 - 2)]
    result = estimate_kinetics(walk, 1)
    result.transition = result.between(names[0], names[2])
    (tmp_path / "figures").mkdir()
    for name in ("committor_map.pdf", "mine.pdf"):
        (tmp_path / "figures" / name).write_text("earlier")
    write_report(result, walk, tmp_path)
    assert "<script>" not in (tmp_path / "report.html").read_text()
    assert set(names) <= set(texts_in(tmp_path / "figures/committor.svg"))
    routes = texts_in(tmp_path / "figures/pathways.svg")
    assert any(text.endswith(f"to 100): through state {names[1]}") for text in routes)
    assert f"state {names[1]}" in texts_in(tmp_path / "figures/flux.svg")
    assert (tmp_path / "figures/mine.pdf").exists()
    assert not (tmp_path / "figures/committor_map.pdf").exists()
    with pytest.raises(InputError, match="fitted to"):
        write_report(result, walk[::-1], tmp_path)


def test_two_systems_of_which_one_never_leaves_a_basin(rng, tmp_path):
    first = 2 * (np.cumsum(rng.random(20_000) < 0.01) % 2) + rng.integers(2, size=20_000)
    result = compare_kinetics(first, rng.integers(2, size=5000))
    write_report(result, first, tmp_path)
    assert "second system" in texts_in(tmp_path / "figures/two_systems_populations.svg")
    assert "the runs cannot tell" in texts_in(tmp_path / "figures/two_systems_rates.svg")
