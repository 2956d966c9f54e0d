import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from msm_memory import MemoryTest, load, write_report

pytestmark = pytest.mark.slow

# A window cannot be as narrow as a phone, but a frame in it can.
PROBE = """<iframe src="report.html" style="width: WIDTHpx; height: 900px" onload="
  const page = this.contentDocument, images = [...page.images];
  const seen = {
    first: page.body.firstElementChild.innerText,
    opening: images[0].alt,
    top: images[0].getBoundingClientRect().top,
    in_sight: images.filter(image => !image.closest('details')).length,
    fetched: this.contentWindow.performance.getEntriesByType('resource').length };
  page.querySelectorAll('details').forEach(fold => fold.open = true);
  seen.shares = images.map(image => image.width / image.naturalWidth);
  seen.overflow = page.documentElement.scrollWidth > WIDTH;
  document.title = 'PROBE' + JSON.stringify(seen)"></iframe>"""


def in_a_browser(folder, width):
    browser = (
        shutil.which("chromium") or shutil.which("google-chrome") or pytest.skip("no Chromium")
    )
    page = html.escape((folder / "report.html").read_text())
    probe = PROBE.replace("WIDTH", str(width)).replace('src="report.html"', f'srcdoc="{page}"')
    (folder / "probe.html").write_text('<meta charset="utf-8">' + probe)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--window-size=1200,900",
        "--dump-dom",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    places = [f"--user-data-dir={folder / 'profile'}", (folder / "probe.html").as_uri()]
    dom = subprocess.run([browser, *flags, *places], capture_output=True, text=True, timeout=120)
    return json.loads(re.search("<title>PROBE(.*?)</title>", dom.stdout)[1])


@pytest.mark.parametrize(
    ("command", "opening"),
    [(["analyze"], "Verdict"), (["scan", "--lags", "1,2,5"], "Recommended")],
)
def test_report_in_a_wide_and_a_narrow_browser(cli, ala2, tmp_path, command, opening):
    flags = "--top", ala2[1], "--states", 4, "--samples", 30, "--out", tmp_path
    assert cli(*command, ala2[0][0], *flags).code == 0
    page = (tmp_path / "report.html").read_text()
    assert not re.search(r'(src|href)="(?!data:|#)|<script|@import', page)
    marks = "<h1>", "<figure>", "to quote<", ">Where the memory sits", "<details>", "10-AOS857"
    places = [page.index(mark) for mark in marks]
    assert places == sorted(places)
    for width in (1100, 360):
        seen = in_a_browser(tmp_path, width)
        assert seen["first"].startswith(opening) and seen["opening"].startswith("Process 1")
        assert seen["top"] < 400 and 3 <= seen["in_sight"] <= 5
        assert (seen["fetched"], seen["overflow"]) == (0, False)
        assert min(seen["shares"]) > 0.39  # of 150 dots an inch, at which type is still legible


@pytest.mark.parametrize("kind", ["test", "scan"])
def test_results_of_format_1_get_a_report(kind, tmp_path):
    result = load(Path(__file__).parent.parent / "files" / f"format1_{kind}.npz")
    states = (result if kind == "test" else next(iter(result.results.values()))).states
    write_report(result, states[np.cumsum(np.arange(900) % 7 == 0) % len(states)], tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "where its curve levels off" in page and "long-lag limit" not in page


def test_a_report_where_noise_hides_every_process(rng, tmp_path):
    noise = rng.integers(12, size=3000)
    result = MemoryTest(n_samples=10, random_state=0).fit_fetch(noise)
    assert np.isnan(result.models["first"].timescale_samples).all()
    write_report(result, noise, tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "<td>unresolved</td>" in page and ">Where the memory sits" not in page
