import json
from dataclasses import dataclass
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import settings
from systems import well

from msm_memory import MemoryTest
from msm_memory.cli.main import main
from msm_memory.support.kernels import compile_notice

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def lumped():
    """Three runs with strong memory, on four states."""
    return well(600).lumped(4).runs(np.random.default_rng(0), 20_000, 3)


@pytest.fixture(scope="session")
def result(lumped):
    return MemoryTest(lagtime=2, n_samples=200, random_state=0, dt="2ps").fit_fetch(lumped)


@pytest.fixture(scope="session")
def ala2():
    folder = ROOT / "data" / "ala2"
    return sorted(folder.glob("*.xtc")), folder / "topology.pdb"


@pytest.fixture(scope="session")
def public_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public reference data are not beside the checkout")
    return folder


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} in JSON"))

    def refused(self, *phrases):
        assert (self.code, self.out, self.err.count("\n")) == (2, "", 1), self.err
        return all(phrase in self.err for phrase in phrases) or pytest.fail(self.err)


@pytest.fixture
def cli(capfd, monkeypatch):
    monkeypatch.setattr(compile_notice, "_said", True)  # whichever test happens to come first

    def run(*args):
        capfd.readouterr()
        return Outcome(main([str(arg) for arg in args]), *capfd.readouterr())

    return run
