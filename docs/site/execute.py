"""Run a notebook in a real kernel, for the site and for the tests."""

import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config


def execute(notebook: nbformat.NotebookNode) -> None:
    """Fill in its outputs. It runs in an empty folder, and reaches its kernel with no network."""
    with tempfile.TemporaryDirectory() as folder:
        config = Config(KernelManager={"transport": "ipc", "ip": str(Path(folder, "kernel"))})
        place = {"metadata": {"path": folder}}
        NotebookClient(notebook, config=config, resources=place, coalesce_streams=True).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if "text" in output:
                output.text = output.text.replace(f"{folder}/", "")
