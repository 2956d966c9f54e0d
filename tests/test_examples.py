import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

FOLDER = Path(__file__).parent.parent / "examples"
EXPECTED = {
    "alanine_dipeptide": "From basin 0 to basin 1",
    "deeptime_pipeline": "Verdict at a lag of 2 ps",
    "lumped_chain": "With the centred prior: first ",
    "paper_alanine": "second order      -1800   -1800.12",
    "paper_pentapeptide": "Log evidence over first order",
    "pentapeptide": "From state CCCCC to state HHHHH",
    "refine_dipeptide": "First-order timescales on held-out data",
    "refine_pentapeptide": "Your states cut across the microstates",
}
# These run in benchmarks/test_long_refining.py.
LONG = {"alanine_dipeptide", "paper_pentapeptide", "pentapeptide", "refine_dipeptide"}
SHORT = (
    {path.stem for path in FOLDER.glob("*.py")}
    - LONG
    - {"adaptive_sampling", "binding", "common", "rare_event"}
)


def output_of(name, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.setattr(sys, "argv", [name, "--quick", "--out", str(tmp_path)])
    plt.switch_backend("Agg")
    runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
    plt.close("all")
    return capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(SHORT))
def test_example_runs(name, tmp_path, monkeypatch, capsys):
    assert EXPECTED[name] in output_of(name, tmp_path, monkeypatch, capsys)


@pytest.mark.slow
def test_the_rare_event_example_finds_the_exact_timescale(tmp_path, monkeypatch, capsys):
    output = output_of("rare_event", tmp_path, monkeypatch, capsys).replace(",", "")
    found = re.search(r"Timescale 1: +(\d+) frames \((\d+) to (\d+)\)", output)
    estimate, low, high = map(float, found.groups())
    exact = float(re.search(r"exact timescale is (\d+)", output)[1])
    assert low**2 / estimate < exact < high**2 / estimate  # about four standard errors
    assert high < 3 * low and "pieced together" in output


@pytest.mark.slow
def test_the_binding_example_finds_the_exact_constants(tmp_path, monkeypatch, capsys):
    output = output_of("binding", tmp_path, monkeypatch, capsys)
    rows = re.findall(r"(\S+)  (\S+) \((\S+) to (\S+)\)", output)
    assert len(rows) == 4
    for exact, estimate, low, high in (map(float, row) for row in rows):
        assert abs(estimate - exact) < high - low  # about four standard errors
        assert high - low < 1.5 * abs(exact)


@pytest.mark.slow
def test_the_loop_of_restarts_runs_in_openmm(monkeypatch, capsys):
    pytest.importorskip("openmm")
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.setattr(sys, "argv", ["adaptive_sampling", "--quick"])
    runpy.run_path(str(FOLDER / "adaptive_sampling.py"), run_name="__main__")
    assert "400 frames in 20 runs" in capsys.readouterr().out
