import json
import os
import re
import shutil
import subprocess

import pytest

PROBE = """<script>addEventListener("load", () => { document.title = "PROBE" + JSON.stringify({
  first: document.body.firstElementChild.innerText,
  fetched: performance.getEntriesByType("resource").length,
  images: [...document.images].map(image => image.naturalWidth),
  overflow: document.documentElement.scrollWidth > innerWidth }) })</script>"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "opening"),
    [(["analyze"], "Verdict"), (["scan", "--lags", "1,2,5"], "Recommended")],
)
def test_report_in_a_browser(cli, ala2, tmp_path, command, opening):
    assert (
        cli(
            *command,
            ala2[0][0],
            "--top",
            ala2[1],
            "--states",
            8,
            "--samples",
            30,
            "--out",
            tmp_path,
        ).code
        == 0
    )
    page = (tmp_path / "report.html").read_text()
    assert not re.search(r'(src|href)="(?!data:|#)|<script|@import', page)
    places = [
        page.index(mark)
        for mark in ("<h1>", "<figure>", ">Warnings<", ">Settings<", "10.1214/10-AOS857")
    ]
    assert places == sorted(places)
    browser = (
        shutil.which("chromium") or shutil.which("google-chrome") or pytest.skip("no Chromium")
    )
    (tmp_path / "probe.html").write_text(page + PROBE)
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --window-size=1100,900 --dump-dom"
    )
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "probe.html").as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    seen = json.loads(re.search("<title>PROBE(.*?)</title>", dom)[1])
    assert seen["first"].startswith(opening)
    assert len(seen["images"]) >= 3
    assert (min(seen["images"]) > 0, seen["fetched"], seen["overflow"]) == (True, 0, False)
