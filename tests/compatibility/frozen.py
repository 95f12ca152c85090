"""The files that record.py froze. They are never edited: a failure is mended in the package."""

from pathlib import Path

RELEASE = Path(__file__).parent / "release_0_1"


def run_blocks(page, *markers):
    """Run those blocks of a page of the manual that hold these texts, and return their names."""
    blocks = (RELEASE / "manual" / f"{page}.py").read_text("utf-8").split("# %%\n")
    names = {}
    for marker in markers:
        [block] = [block for block in blocks if marker in block]
        exec(block, names)
    return names
