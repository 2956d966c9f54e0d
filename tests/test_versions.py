import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

ROOT = Path(__file__).parent.parent


def versions(lines):
    """The major and minor version in each line; a pin may be a later fix of its bound."""
    found = (Requirement(line.partition("#")[0]) for line in lines)
    return {r.name: [(*Version(s.version).release, 0)[:2] for s in r.specifier] for r in found}


def test_ci_pins_every_lower_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    pins = (ROOT / ".ci/oldest.txt").read_text().splitlines()
    bounds = project["dependencies"] + extras["cluster"] + extras["formats"]
    assert versions(line for line in pins if not line.startswith("#")) == versions(bounds)
