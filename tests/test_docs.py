"""Each page's Python blocks, run in order as one script in an empty folder."""

import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import skbsindy

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
EQUATION = re.compile(r"^\(\w+\)' = .*", re.MULTILINE)
# The other pages make many fits at full size, or compile libraries of their own.
LIGHT = {"README.md", "files.md", "index.md", "libraries.md"}
# It has a test of its own, among those of the backends.
ELSEWHERE = {"backends.md"}


def script_of(page):
    """The page's code, at the line numbers that it has in the page."""
    text, script = page.read_text(encoding="utf-8"), ""
    for block in BLOCK.finditer(text):
        script += "\n" * (text.count("\n", 0, block.start(1)) - script.count("\n")) + block[1]
    return script


def equations_in(text):
    """The printed equations with their terms and signs, but not their coefficients."""
    return [re.sub(r"\d+\.\d+", "#", line) for line in EQUATION.findall(text)]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield lambda page: exec(compile(script_of(page), page, "exec"), {"__name__": "__main__"})
    plt.close("all")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page.name in LIGHT else pytest.mark.slow)
        for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
        if script_of(page) and page.name not in ELSEWHERE
    ],
)
def test_the_code_of_a_page_runs(page, run):
    run(page)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in sorted(ROOT.glob("docs/gallery/*.md")) if script_of(page)],
    ids=lambda page: page.name,
)
def test_a_case_of_the_gallery_gives_what_its_page_shows(page, run, capsys):
    run(page)
    text = page.read_text(encoding="utf-8")
    assert equations_in(capsys.readouterr().out) == equations_in(text) != []
    assert len(plt.get_fignums()) == text.count("![")


@pytest.mark.parametrize("module", [skbsindy, skbsindy.backends, skbsindy.datasets])
def test_the_reference_has_every_public_name(module):
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    names = [f"{module.__name__}.{name}" for name in module.__all__ if name != "__version__"]
    assert [name for name in names if not re.search(rf"{name}\b", reference)] == []


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("mkdocs"), reason="needs the docs extra")
def test_the_site_builds_without_warnings(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    pages = "".join(page.read_text(encoding="utf-8") for page in tmp_path.rglob("*.html"))
    assert "<math" in pages
    assert "arithmatex" not in pages
