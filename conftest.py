from pathlib import Path

# Imported first, or pytest would run a module with doctests twice and make two of each class.
import skbsindy

PACKAGE = Path(skbsindy.__file__).parent

# To look for doctests pytest imports a module, and some modules need optional packages.
collect_ignore = [
    str(module) for module in PACKAGE.rglob("*.py") if b">>>" not in module.read_bytes()
]
