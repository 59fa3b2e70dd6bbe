"""The manual's commands and snippets run, and its links lead somewhere."""

import re
import runpy
import sys
from pathlib import Path

import pytest

import chemp_cli
from chemp_jax import ber

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")]
# Added to the manual's lines: less precision, and nothing else.
SHORTER = {
    "advise": "--minutes 0.1",
    "ber": "--max_bits 3e4",
    "optimize": "--samples 65536 --sampled_bits 32768",
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def anchors(page):
    """Those that GitHub gives the page's headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def chemp(run, monkeypatch):
    class Console:
        def main(self, words):
            monkeypatch.setattr(sys, "argv", ["chemp", *words])
            return chemp_cli.main()

    def run_line(line):
        words = line.split("#")[0].replace("python3 run.py", "chemp").split()[1:]
        return run(Console(), " ".join(words), SHORTER.get(words[0], ""))

    return run_line


@pytest.mark.slow
def test_the_readmes_commands(chemp):
    lines = [
        line for line in "".join(blocks("README.md", "sh")).splitlines() if "py test" not in line
    ]
    assert len(lines) >= 3
    for line in lines:
        outcome = chemp(line)
        assert outcome.status == 0 and "wrote" in outcome.out, outcome.err


def test_the_console_command_names_itself(chemp):
    assert "usage: chemp codes" in chemp("chemp codes --help").out
    chemp("chemp bre").assert_refused("ber")


def test_the_api_page(capsys):
    exec("\n".join(blocks("docs/api.md", "python")), {})
    assert "errors: 0" in capsys.readouterr().out


def test_the_config_example(tmp_path):
    (file := tmp_path / "example.toml").write_text(blocks("docs/commands.md", "toml")[0])
    assert ber.COMMAND.parse(["--config", str(file)])["runs"]["heavy"]["users"] == 48


def test_own_detector_example():
    found = runpy.run_path(str(ROOT / "examples" / "own_detector.py"))
    mine, _, mpd, _ = found["results"].points
    assert mpd.ber < mine.ber < 0.1
    # It ignores its priors, so its curve is flat.
    assert max(found["curve"].extrinsic) - min(found["curve"].extrinsic) < 0.03


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for link in re.findall(r'(?:\]\(|src=")([^)"]+)', page.read_text()):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
