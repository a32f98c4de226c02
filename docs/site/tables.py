"""Writes the manual's tables of keys, limits, conflicts and names from the code: `make tables`.

Each table stands between a marker and `<!-- end -->`. The markers are `<!-- limits -->`,
`<!-- conflicts -->`, `<!-- api -->` and `<!-- keys: SECTION ... -->`. The section `others` stands
for all that the page names nowhere, so that no key can be left out.
"""

import inspect
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import paim_torch
from paim_torch.config.dotted import section_of
from paim_torch.config.reference import as_typed, key_entries
from paim_torch.link.conflicts import CONFLICTS
from paim_torch.support import limits

_TABLE = re.compile(r"^<!-- (limits|conflicts|api|keys: [^>]*) -->$.*?^<!-- end -->$", re.M | re.S)


def refreshed(markdown: str) -> str:
    """Return a page with its tables written afresh."""
    named = " ".join(_TABLE.findall(markdown)).split()

    def block(marker: re.Match[str]) -> str:
        if marker[1] == "limits":
            table = _limit_table()
        elif marker[1] == "conflicts":
            table = _conflict_table()
        elif marker[1] == "api":
            table = _api_table(markdown)
        else:
            table = _key_table(marker[1].split(), named)
        return f"<!-- {marker[1]} -->\n\n{table}\n\n<!-- end -->"

    return _TABLE.sub(block, markdown)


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
    return _table(("what is limited", "largest value"), rows)


def _conflict_table() -> str:
    rows = [
        (
            conflict.feature,
            "; ".join(conflict.others),
            (
                "Refused: "
                if conflict.refuses
                else "The run warns, and gives no value for this feature: "
            )
            + conflict.reason,
        )
        for conflict in CONFLICTS
    ]
    keys_as_code = [[re.sub(r"[\w.]+=\w+", r"`\g<0>`", cell) for cell in row] for row in rows]
    return _table(("feature", "together with any of", "what happens, and why"), keys_as_code)


def _api_table(markdown: str) -> str:
    """List the public names that the page documents, each with the start of its docstring."""
    rows = []
    for name in re.findall(r"^::: paim_torch\.(\w+)$", markdown, re.M):
        summary = (inspect.getdoc(getattr(paim_torch, name)) or "").partition("\n\n")[0]
        rows.append((f"`{name}`", " ".join(summary.split()).replace("|", r"\|")))
    return _table(("name", "purpose"), rows)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


if __name__ == "__main__":
    for page in Path(__file__).parent.parent.glob("*.md"):
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
