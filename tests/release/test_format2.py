"""What users saved or pickled with release 0.2.0 opens whole."""

import json
import zipfile
from pathlib import Path

import pytest
from release.format2 import ARCHIVE, opened, values
from release.values import differences

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")

with zipfile.ZipFile(ARCHIVE) as archive:
    EXPECTED = json.loads(archive.read("values.json"))


@pytest.mark.parametrize("name", EXPECTED)
def test_opens_with_its_values(name, tmp_path):
    with zipfile.ZipFile(ARCHIVE) as archive:
        item = opened(Path(archive.extract(name, tmp_path)))
    assert differences(EXPECTED[name], values(item)) == []
