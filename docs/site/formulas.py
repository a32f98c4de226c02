"""A MkDocs hook that turns LaTeX into MathML, which browsers draw with no script or download."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

# What pymdownx.arithmatex makes of `$...$`, and of `$$...$$`.
_INLINE = re.compile(r'<span class="arithmatex">\\\((.*?)\\\)</span>', re.DOTALL)
_BLOCK = re.compile(r'<div class="arithmatex">\\\[(.*?)\\\]</div>', re.DOTALL)


def on_page_content(content: str, **_: Any) -> str:
    content = _INLINE.sub(lambda formula: _mathml(formula[1], "inline"), content)
    return _BLOCK.sub(lambda formula: _mathml(formula[1], "block"), content)


def _mathml(latex: str, display: str) -> str:
    return convert(html.unescape(latex), display=display)
