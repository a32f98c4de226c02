"""Run a notebook in a real kernel, for the site and for the tests."""

import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

#: Notebooks with their outputs. The tests put them here too, so that CI runs each only once.
EXECUTED = Path(__file__).parents[2] / "build" / "notebooks"


def keep(name: str, notebook: nbformat.NotebookNode) -> None:
    """Store a notebook that has been run, under the `name` of its file."""
    EXECUTED.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, EXECUTED / name)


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
