"""A mkdocs hook that turns the pages' LaTeX into MathML, which browsers draw with no script."""

import html
import logging
import re
from typing import Any

from latex2mathml.converter import convert

_LOG = logging.getLogger("mkdocs.hooks.mathml")
# What pymdownx.arithmatex leaves in its generic mode: a span in a line, or a div on its own.
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# latex2mathml spaces \sim, a slash and \log unlike TeX.
_SPACING = {
    "<mi>&#x0007E;</mi>": "<mo>&#x0223C;</mo>",
    "<mo>&#x0002F;</mo>": '<mo lspace="0" rspace="0">/</mo>',
    "<mi>log</mi>": '<mo lspace="0.17em" rspace="0.17em">log</mo>',
}


def on_page_content(content: str, *, page: Any, **_: Any) -> str:
    """Replace each formula. One that is not understood fails a strict build."""

    def typeset(formula: re.Match[str]) -> str:
        latex = html.unescape(formula[2])
        mathml = convert(latex, display="block" if formula[1] == "div" else "inline")
        # latex2mathml passes on, as text, a command or an alignment that it does not know.
        if "\\" in mathml or "<mi>&</mi>" in mathml:
            _LOG.warning("%s: cannot typeset %s", page.file.src_uri, latex)
        for given, wanted in _SPACING.items():
            mathml = mathml.replace(given, wanted)
        return mathml

    return _FORMULA.sub(typeset, content)
