"""Run a notebook in a real kernel, for the site and for the tests."""

import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config


def execute(notebook: nbformat.NotebookNode) -> None:
    """Fill in a notebook's outputs by running it in an empty folder, without using the network."""
    with tempfile.TemporaryDirectory() as folder:
        config = Config(KernelManager={"transport": "ipc", "ip": str(Path(folder, "kernel"))})
        resources = {"metadata": {"path": folder}}
        client = NotebookClient(notebook, config=config, resources=resources, coalesce_streams=True)
        client.execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if "text" in output:
                output.text = output.text.replace(f"{folder}/", "")
