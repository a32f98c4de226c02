"""MkDocs hooks that fill in the tables of keys and limits from their declarations.

A page asks for them with `<!-- keys: SECTION ... -->` and `<!-- limits -->`. The section `others`
stands for all that the page names nowhere, so that no key can be left out.
"""

import inspect
import re
from collections.abc import Iterable, Sequence
from typing import Any

from paim_torch.config.dotted import section_of
from paim_torch.config.reference import as_typed, key_entries
from paim_torch.support import limits

_KEYS = re.compile(r"<!-- keys: (.*) -->")


def on_page_markdown(markdown: str, **_: Any) -> str:
    named = " ".join(_KEYS.findall(markdown)).split()
    markdown = _KEYS.sub(lambda marker: _key_table(marker[1].split(), named), markdown)
    return markdown.replace("<!-- limits -->", _limit_table())


def _key_table(sections: Sequence[str], named: Sequence[str]) -> str:
    rows = []
    for entry in key_entries():
        section = section_of(entry.key)
        if section not in named:
            section = "others"
        if section in sections:
            owners = f" *For {', '.join(entry.parts)}.*" if entry.parts else ""
            rows.append((f"`{entry.key}`", as_typed(entry.default), entry.meaning + owners))
    return _table(("key", "default", "meaning"), rows)


def _limit_table() -> str:
    declared = re.findall(r"((?:^#: .*\n)+)(\w+) =", inspect.getsource(limits), re.MULTILINE)
    rows = [
        (" ".join(comment.replace("#:", "").split()).removesuffix("."), f"{vars(limits)[name]:,}")
        for comment, name in declared
    ]
    return _table(("what", "most"), rows)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
