import numpy as np
import pytest
from sample_runs import coordinate, torsion

from msm_memory import read_trajectories


@pytest.fixture
def colvars(tmp_path):
    header = "#! FIELDS time phi d\x1b[2J metad.bias\n#! SET min_phi -pi\n#! SET max_phi pi"
    for k in range(2):
        columns = 0.5 * np.arange(90), np.radians(torsion(90)), coordinate(90), coordinate(90, 1)
        np.savetxt(
            tmp_path / f"COLVAR.{k}", np.column_stack(columns), "%f", " ", "\n", header, "", ""
        )
    return tmp_path / "COLVAR.*"


def test_inspect_shows_runs_frames_time_step_and_roles(cli, colvars):
    done = cli("inspect", colvars, "--stride", 3)
    lines = [" ".join(line.split()) for line in done.out.splitlines()]
    assert (done.code, lines[0]) == (0, "60 frames of features in 2 runs")
    assert lines[1].startswith("Time step: 1.5 ps")
    assert "Angles: phi" in lines
    assert lines.count("metad.bias bias, not used a component of a bias") == 1
    assert "\x1b" not in done.out
    assert done.err.count("biased:") == 1


def test_inspect_as_json_is_the_python_form(cli, colvars):
    record = cli("inspect", colvars, "--angles", "phi", "--json", "-").json
    assert record == read_trajectories(colvars, angles="phi").to_dict()
    assert (record["lengths"], record["dt"], record["angles"]) == ([90, 90], 0.5, [True, False])


def test_a_file_that_a_wildcard_names_is_not_overwritten(cli, colvars):
    target = colvars.with_suffix(".1")
    before = target.read_bytes()
    assert cli("inspect", colvars, "--json", target).refused("would be overwritten")
    assert target.read_bytes() == before
