"""Numbers as they are spelled, with either decimal mark."""

import re
from collections.abc import Iterable

_SIGNS = str.maketrans("−–－＋．，’", "---+.,'")
_TRUTHS = {"true": 1.0, "false": 0.0}


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d+|\.)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def parse_number(text: str, decimal: str) -> float | None:
    """The number that `text` spells if its decimal mark is `decimal`, or None."""
    if not text.isascii():
        text = text.translate(_SIGNS)
    # Accounts write a negative number as (5) or 5-.
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if _PATTERNS[decimal].fullmatch(text):
        return float(text.translate(_PLAIN[decimal]))
    return _TRUTHS.get(text.lower())


def is_number(text: str) -> bool:
    """Whether `text` spells a number with one mark or the other."""
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def marks_shown(numbers: Iterable[str]) -> dict[str, str]:
    """Each decimal mark that some number must have, with the first such number."""
    shown: dict[str, str] = {}
    for text in numbers:
        for mark, other in (".,", ",."):
            if mark not in shown and mark in text and parse_number(text, other) is None:
                shown[mark] = text
    return shown
