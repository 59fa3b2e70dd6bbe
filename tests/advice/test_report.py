"""report.html, as text and in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from exit_design import advise
from exit_design.advice.deciding.plan import AdvicePlan

MEASURE_CHART = AdvicePlan._measure_chart  # The made-up link leaves it out.
AWKWARD = "<img src=x onerror=alert(1)> & 'é' $1$.npy"
QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files"
)
# The report may run no script, so a page around it does the measuring.
PROBE = """<!DOCTYPE html><meta charset="utf-8">
<iframe src="alone.html" width="340" height="700"></iframe>
<iframe src="alone.html" width="1300" height="700"></iframe>
<script>onload = () => document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => ({
    spills: page.documentElement.scrollWidth > page.documentElement.clientWidth,
    hidden: [...page.querySelectorAll("td")].some(
      cell => cell.getBoundingClientRect().right > page.documentElement.clientWidth),
    answerEnds: page.querySelector("h1").getBoundingClientRect().bottom,
    images: [...page.images].map(image => image.naturalWidth),
    text: page.body.innerText,
  })))</script>"""


@pytest.fixture
def page(run, world):
    world.costs_db = {"once": 3}
    np.save(AWKWARD, np.random.default_rng(0).normal(size=(20, 8, 4, 2)) @ [1, 1j])
    outcome = run(
        advise.COMMAND,
        "--length 576 --minutes 1 --stack_axis first --out advice --channel",
        Path(AWKWARD),
    )
    assert outcome.status == 0, outcome.err
    return Path("advice/report.html")


def test_the_report_repeats_the_warnings_and_says_what_is_left_out(run, world):
    gains = np.random.default_rng(0).normal(size=(20, 8, 4, 2)) @ [1, 1j]
    np.save("site.npy", gains * [1, 1, 1, 0.01])
    flags = "--length 576 --minutes 0.2 --stack_axis first --out advice --channel site.npy"
    lines = run(advise.COMMAND, flags).err.splitlines()
    warnings = [line.removeprefix("warning: ") for line in lines if line.startswith("warning: ")]
    text = html.unescape(Path("advice/report.html").read_text())
    assert "powers spread over" in text and all(warning in text for warning in warnings)
    assert "What the model leaves out" in text and "other cells" in text


def test_the_report_stands_alone_and_names_stay_text(page):
    text = page.read_text()
    assert "<img src=x" not in text and "<script" not in text and AWKWARD in html.unescape(text)
    assert set(re.findall(r'(?:src|href)="(.{14})', text)) == {"data:image/png"}
    assert not re.search(r"\b(nan|None|inf)\b", re.sub(r'src="[^"]*"', "", text))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "floor", "words", "images"),
    [
        ("--snr 6", 0, "at MCS", 3),
        ("--minutes 3", 0.4, "No receiver that was measured", 2),
        ("--minutes 0.1", 0, "no answer yet", 1),
    ],
)
def test_every_kind_of_answer_has_a_report(run, world, flags, floor, words, images):
    world.costs_db, world.floor, world.compile_seconds = {"once": 5}, lambda _: floor, 6
    outcome = run(advise.COMMAND, "--antennas 8 --users 4 --length 576 --out advice", flags)
    text = Path("advice/report.html").read_text()
    assert words in outcome.out and words in text and text.count("<img") == images
    assert not re.search(r"\b(nan|None|inf)\b", outcome.out + re.sub(r'src="[^"]*"', "", text))


@pytest.mark.slow
def test_the_report_in_a_browser_narrow_and_wide(page, tmp_path):
    names = (os.environ.get("CHEMP_BROWSER", "chromium"), "chromium-browser", "google-chrome")
    if not (browser := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium; install it, or name it in CHEMP_BROWSER")
    shutil.copy(page, "alone.html")
    shutil.rmtree("advice")
    (probe := tmp_path / "probe.html").write_text(PROBE)
    root = hasattr(os, "geteuid") and os.geteuid() == 0
    flags = [*QUIET.split(), *["--no-sandbox"] * root, f"--user-data-dir={tmp_path / 'profile'}"]
    shown = subprocess.run(
        [browser, *flags, "--dump-dom", probe.as_uri()],
        capture_output=True,
        timeout=300,
        check=True,
    )
    views = json.loads(
        html.unescape(re.search("<body>(.*)</body>", shown.stdout.decode(), re.S)[1])
    )
    assert len(views) == 2
    for view in views:
        assert not view["spills"] and not view["hidden"] and view["answerEnds"] < 700
        assert len(view["images"]) == 3 and min(view["images"]) > 500
        assert view["text"].startswith(AWKWARD) and "over linear MMSE" in view["text"]


@pytest.mark.slow
def test_the_report_shows_the_exit_chart_of_the_advised_choice(run, world, monkeypatch):
    world.costs_db, world.base_db = {"once": 5}, 3
    monkeypatch.setattr(AdvicePlan, "_measure_chart", MEASURE_CHART)
    flags = "--antennas 8 --users 4 --length 576 --csi perfect --minutes 3 --out advice --json"
    result = run(advise.COMMAND, flags).json
    best, chart = result["recommended"], result["exit_chart"]
    assert chart["label"] == best["name"]
    assert chart["snr_db"] == pytest.approx(best["snr_db"], abs=0.2)
    assert 'class="chart"' in Path("advice/report.html").read_text()
