"""The constants of binding from MD files, against a complex whose K_d is known."""

import mdtraj as md
import numpy as np
import pytest
from complexes import BOX, ONE_PER_NM3, Complex

from msm_memory import Ligand, estimate_kinetics, read_trajectories

COMPLEX = Complex()
SITES = "name C0 C119"
SITE, SECOND_SITE, SOLVENT = "REC1-C0 to LIG2-C<0.6", "REC1-C119 to LIG2-C<0.6", "min>3"


def written(folder, copies=1, frames=30_000):
    rng = np.random.default_rng(0)
    COMPLEX.write(folder, COMPLEX.system.runs(rng, frames), rng, copies)
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return written(tmp_path_factory.mktemp("complex"))


def kinetics(cli, folder, source, target, *flags, sides=(SITES, "resname LIG"), files=()):
    inputs = folder / "run0.xtc", *files, "--top", folder / "top.pdb", "--states", 8
    atoms = "--features", "distances", "--select", sides[0], "--partner", sides[1]
    sets = "--from", source, "--to", target
    return cli("kinetics", *inputs, *atoms, *sets, *flags, "--json", "-").json


def assert_near(found, exact):
    """Within twice the 95% interval on the log scale, which noise exceeds once in 10,000 times."""
    estimate, low, high = np.log([found[end] for end in ("estimate", "low", "high")])
    assert 2 * low - estimate < np.log(exact) < 2 * high - estimate and high - low < np.log(3)


@pytest.mark.parametrize("order", [1, -1])
def test_neither_a_second_site_nor_a_narrow_unbound_set_changes_the_constants(cli, folder, order):
    found = kinetics(cli, folder, *[SOLVENT, SITE][::order])["transition"]
    binding = found["binding"]
    assert binding["bound"] == f"({SITE})"
    assert binding["concentration"] == pytest.approx(ONE_PER_NM3 / BOX**3)
    assert binding["coverage"] < 0.5
    assert_near(binding["dissociation_constant"], COMPLEX.k_d)
    assert_near(binding["k_on"], COMPLEX.k_off / COMPLEX.k_d)
    assert_near(binding["k_off"], COMPLEX.k_off)
    local, energy = binding["concentration"] / binding["coverage"], found["free_energy"]["estimate"]
    assert binding["dissociation_constant"]["estimate"] == pytest.approx(
        local * np.exp(order * energy)
    )


@pytest.mark.parametrize("flags", [(), ("--concentration", 0.01)])
def test_two_bound_poses_get_no_constants(cli, folder, flags):
    record = kinetics(cli, folder, SITE, SECOND_SITE, *flags)
    assert record["transition"]["binding"] is None
    assert any("neither set is unbound" in text for text in record["warnings"])


def test_a_second_site_is_seen_where_the_features_take_it_for_solvent(cli, folder):
    sides = "name C0", "resname LIG"
    record = kinetics(cli, folder, "min<0.6", "2.35<min<2.45", sides=sides)  # across the box
    assert record["transition"]["binding"] is None


@pytest.mark.parametrize("order", [1, -1])
def test_several_ligands_need_a_concentration_on_either_side(cli, tmp_path, order):
    folder, sides = written(tmp_path, 3, 4000), (SITES, "resname LIG")[::order]
    record = kinetics(cli, folder, "min<0.6", "min>1.5", sides=sides)
    assert record["transition"]["binding"] is None
    assert any("give --concentration" in text for text in record["warnings"])


def test_repeated_frames_count_once_in_each_system(cli, folder, tmp_path):
    md.load(folder / "run0.xtc", top=folder / "top.pdb")[:12_000].save(tmp_path / "parent.xtc")
    files = [tmp_path / "parent.xtc"]
    record = kinetics(
        cli, folder, SITE, SOLVENT, "--versus", folder / "run0.xtc", *files, files=files
    )
    assert any("counted once" in text for text in record["warnings"])
    assert_near(record["transition"]["binding"]["dissociation_constant"], COMPLEX.k_d)
    changes = record["comparison"]["transition_changes"]
    assert changes["dissociation_constant"]["estimate"] == pytest.approx(1)


@pytest.mark.parametrize(("radius", "least_gap"), [(1.6, 1.5), (0.3, 0.6)])
def test_the_share_of_the_box_is_that_of_the_geometry(tmp_path, rng, radius, least_gap):
    """The unbound set lies outside a sphere. A share within its error of 1 is taken as 1."""
    model = Complex(radius, (0.8, 0.199, 0.001))
    states = model.system.runs(rng, 20_000)
    model.write(tmp_path, states, rng)
    atoms = {"select": SITES, "partner": "resname LIG", "top": tmp_path / "top.pdb"}
    runs = read_trajectories(tmp_path / "run0.xtc", features="distances", **atoms)
    centred = md.load(tmp_path / "run0.xtc", top=atoms["top"]).xyz[:, -1] - BOX / 2
    reach = min(radius + least_gap, 2.8)
    sets = [np.linalg.norm(centred, axis=1) > reach], [states[0] == 1]
    found = estimate_kinetics(states).between(*sets, Ligand(runs, **atoms)).binding.coverage
    exact = 1 - 4 / 3 * np.pi * reach**3 / BOX**3
    # The room in the box rests on 1,800 trials, and the solvent outside the set on 300 frames.
    assert found == (1 if exact > 0.95 else pytest.approx(exact, rel=4 * np.hypot(0.015, 0.012)))
