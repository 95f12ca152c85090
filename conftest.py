from pathlib import Path

PACKAGE = Path(__file__).parent / "skbsindy"

# To look for doctests pytest imports a module, and some modules need optional packages.
collect_ignore = [
    str(module) for module in PACKAGE.rglob("*.py") if b">>>" not in module.read_bytes()
]
