"""MkDocs hooks that make pages of the README and the notebooks."""

import re
from pathlib import Path
from typing import Any

import nbformat
from execute import EXECUTED, execute, keep
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    home = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    for path in sorted((ROOT / "docs" / "notebooks").glob("*.ipynb")):
        files.append(File.generated(config, f"notebooks/{path.stem}.md", content=_page(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Point each link to a notebook at its page, except for that page's own download link."""
    own_file = f"{page.file.name}.ipynb"

    def to_page(link: re.Match[str]) -> str:
        return link[0] if link[1] == own_file else link[0].replace(".ipynb", ".md")

    return re.sub(r"\]\(([\w/]+\.ipynb)\)", to_page, markdown)


def _executed(path: Path) -> nbformat.NotebookNode:
    """Return a notebook with its outputs. It is run only if it has changed."""
    kept = EXECUTED / path.name
    if not kept.exists() or kept.stat().st_mtime < path.stat().st_mtime:
        get_plugin_logger("notebooks").info(f"running {path.name}")
        execute(notebook := nbformat.read(path, as_version=4))
        keep(path.name, notebook)
    return nbformat.read(kept, as_version=4)


def _page(path: Path) -> str:
    """Return a notebook as Markdown."""
    blocks = []
    for cell in _executed(path).cells:
        if cell.cell_type == "code":
            blocks += [f"```python\n{cell.source}\n```", *map(_output, cell.outputs)]
        else:
            blocks.append(cell.source)
    blocks.insert(1, f"[Download this notebook]({path.name}) to run it in Jupyter.")
    return "\n\n".join(blocks)


def _output(output: Any) -> str:
    shown = output.get("data", {})
    if "image/png" in shown:
        return f"![The figure of this cell](data:image/png;base64,{shown['image/png'].strip()})"
    text = output.get("text") or shown["text/plain"]
    return f'```text title="Output"\n{text.rstrip()}\n```'
