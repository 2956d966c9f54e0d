from pathlib import Path

import matplotlib.pyplot as plt
import pytest


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """Work in a folder that has the repository's data, and that examples may write to."""
    (tmp_path / "data").symlink_to(Path(__file__).parents[2] / "data")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")
