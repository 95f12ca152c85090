"""Freeze a release: its examples, its manual's code, its signatures and the models that it saves.

With a checkout of the release as the package, run this file once for a new folder:

    PYTHONPATH=CHECKOUT python tests/compatibility/record.py tests/compatibility/release_0_1

With --models after the folder, it freezes the saved models alone.
"""

import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np

import skbsindy

BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def copy_programs(checkout, folder):
    for example in checkout.glob("examples/*.py"):
        shutil.copy(example, folder / "examples")
    for page in [checkout / "README.md", *checkout.glob("docs/*.md")]:
        if blocks := BLOCK.findall(page.read_text("utf-8")):
            script = "\n".join(f"# %%\n{block}" for block in blocks)
            (folder / "manual" / f"{page.stem}.py").write_text(script, "utf-8")


def save_models(folder):
    from saved_models import CASES, forecasts, solved, stored

    folder.mkdir(parents=True, exist_ok=True)
    for name, case in CASES[folder.parent.name].items():
        model = case.fit()
        model.save(folder / f"{name}.nc")
        results = {
            "stored": stored(model),
            "solved": solved(model, case),
            "forecasts": forecasts(model, case),
        }
        flat = {f"{kind}/{key}": each[key] for kind, each in results.items() for key in each}
        np.savez_compressed(folder / f"{name}.npz", **flat)


def copy_interface(folder):
    from signatures import public_signatures

    for part in "examples", "manual":
        (folder / part).mkdir(parents=True, exist_ok=True)
    copy_programs(Path(skbsindy.__file__).parents[1], folder)
    lines = [f"{json.dumps(name)}: {json.dumps(each)}" for name, each in public_signatures()]
    (folder / "signatures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    if "--models" not in sys.argv:
        copy_interface(Path(sys.argv[1]))
    save_models(Path(sys.argv[1]) / "models")
