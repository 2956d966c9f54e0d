"""Checks on other people's data, which is not part of the project. They skip without it."""

import mdtraj as md
import numpy as np
import pytest

from msm_memory import LagScan, MemoryTest, helix_coil_states, read_trajectories


@pytest.mark.slow
def test_alanine_dipeptide_timescales_by_lag(public_data):
    angles = read_trajectories(sorted((public_data / "ala2_tsdar").glob("*.npy")))
    assert angles.angles.all()
    runs = [
        np.select(
            [(phi > 0) & (phi < 120), (psi > -120) & (psi < 50), (phi > -110) & (phi < 0)],
            [3, 2, 1],
            0,
        )
        for phi, psi in (np.degrees(run).T for run in angles)
    ]
    scan = LagScan([1, 2, 5, 10, 20, 50, 100], n_samples=200, random_state=0).fit_fetch(runs)
    for name, expected in [
        ("first", [22.4, 32.4, 46.8, 55.7, 61.6, 66.3, 67.9]),
        ("second", [48.4, 60.2, 66.9, 68.0, 69.3, 69.4, 65.5]),
    ]:
        found = [
            result.models[name].point_estimate.timescales(2)[1] for result in scan.results.values()
        ]
        assert found == pytest.approx(expected, rel=0.05)
    assert [result.verdict == "memory" for result in scan.results.values()] == [True] * 5 + [
        False
    ] * 2
    assert (scan.memory_lagtime, scan.first_order_lagtime) == (5, 50)
    limit = scan.results[1].long_lag_timescales
    assert 60 < limit.low[1] < 69 < limit.high[1] < 78


@pytest.mark.slow
def test_pentapeptide_has_memory_that_the_bayes_factor_misses(public_data):
    runs = helix_coil_states(
        read_trajectories(public_data / "ala5_molsysmt" / "traj_pentalanine.h5")
    )
    result = MemoryTest(n_samples=0, random_state=0).fit_fetch(runs)
    assert (result.verdict, result.dt) == ("memory", 10)
    assert result.log_bayes_factor < 1
    assert result.timescale_ratios.low[0] > 1.1
    assert 0 < len(result.memory_states) < 16


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "top", "dt"),
    [
        *[(f"frame0.{suffix}", "native.pdb", 1) for suffix in ("xtc", "trr", "nc", "h5", "gro")],
        ("frame0.dcd", "native.pdb", None),
        ("2EQQ.pdb", "2EQQ.pdb", None),
        ("alanine-dipeptide-explicit.dcd", "alanine-dipeptide-explicit.prmtop", None),
        ("1am7_uncorrected.xtc", "1am7_protein.pdb", 100),
    ],
)
def test_files_from_other_programs(public_data, name, top, dt):
    folder = public_data / "formats_mdtraj"
    runs = read_trajectories(folder / name, folder / top, features="dihedrals")
    phi = [k for k, feature in enumerate(runs.names) if feature.startswith("phi")]
    whole = md.load(str(folder / name), top=str(folder / top))
    assert (len(runs), runs.dt) == (1, dt)
    assert runs[0][:, phi] == pytest.approx(md.compute_phi(whole)[1], abs=1e-5)
