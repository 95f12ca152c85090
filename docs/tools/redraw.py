"""Run the code of the illustrated pages, and put what it prints and draws back into them.

    python run.py docs/tools/redraw.py [PAGE ...]

A text block right after a Python block gets what that block prints. The images between a Python
block and the next get its figures, in order.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

DOCS = Path(__file__).resolve().parents[1]
PAGES = [
    DOCS.parent / "README.md",
    DOCS / "index.md",
    DOCS / "ideas.md",
    DOCS / "unknown-laws.md",
    DOCS / "timing.md",
    DOCS / "subjects.md",
    DOCS / "networks.md",
    *DOCS.glob("gallery/*.md"),
]
_STEP = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?"
    r"(?P<prose>.*?)(?=^```python\n|\Z)",
    re.MULTILINE | re.DOTALL,
)
_IMAGE = re.compile(r"!\[[^\]]*\]\(([^)]+)\)")


def save(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which is about a third as large."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=120)
    image = Image.open(buffer).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def redraw(page: Path) -> None:
    """Run the page's blocks in order, as one script in an empty folder."""
    names = {"__name__": "__main__"}

    def run(step: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(step["code"], names)
        if plt.get_fignums() and (images := _IMAGE.findall(step["prose"])):
            for number, image in zip(plt.get_fignums(), images, strict=True):
                save(plt.figure(number), page.parent / image)
        plt.close("all")
        output = "" if step["output"] is None else f"\n```text\n{printed.getvalue()}```\n"
        return f"```python\n{step['code']}```\n{output}{step['prose']}"

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = _STEP.sub(run, page.read_text("utf-8"))
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    plt.switch_backend("agg")
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(each.name, flush=True)
        redraw(each)
