"""Each notebook runs in a real kernel, and finds what its text says."""

import nbformat
import pytest
from execute import execute, keep
from helpers import NOTEBOOKS

#: A last cell for each notebook.
CHECKS = {
    "first_curve": """
from pathlib import Path
assert abs(pa_im.power_at(1e-3) - one_pinch.power_at(1e-3) - 6) < 1
assert Path("first_curve.pdf").exists() and Path("runs/antennas/results.csv").exists()
assert all((curve.ber_low < curve.bound).all() for curve in study.values())
""",
    "neural_detector": """
ml, network, floor = (curve.ber[curve.power_dbm == 12][0] for curve in curves.values())
assert network < ml / 20 and network < 1.3 * floor, (ml, network, floor)
assert on_six["ScoreNet"] < on_six["Gaussian ML"] / 20, on_six
""",
    "learned_placement": """
assert abs(curves["Spread"].power_at(1e-3) - curves["Learned"].power_at(1e-3) - 6) < 1
assert curves["Searched"].ber_low[curves["Searched"].power_dbm == 0] > 1e-3
assert pt.simulate(scheme, rooms["Learned"], detector, -0.5).ber_high < 1e-3
""",
    "autoencoder": """
qam, autoencoder = (curve.power_at(1e-3) for curve in curves.values())
assert 1 < qam - autoencoder < 2, (qam, autoencoder)
assert learned.constellation.abs().min() < 0.9 * start.constellation.abs().min()
""",
    "several_users": """
tdma, zf, mmse = curves.values()
assert (tdma.jain > mmse.jain).all() and zf.jain[0] < mmse.jain[0]
assert abs(mmse.rate[-1] / tdma.rate[-1] - 2) < 0.1
follow, best_sum, best_minimum = rows.values()
assert follow["rate"] < best_minimum["rate"] < best_sum["rate"]
assert follow["jain"] < best_sum["jain"] < best_minimum["jain"]
assert follow["min_rate"] < best_sum["min_rate"] < best_minimum["min_rate"]
""",
}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_without_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.slow
def test_the_notebooks_run_and_show_figures_but_no_warning():
    """They share a kernel for the sake of its imports, and each starts with no names."""
    cells = {}
    for path in NOTEBOOKS:
        last = nbformat.v4.new_code_cell(f"{CHECKS[path.stem]}\n%reset -f")
        cells[path.stem] = [*nbformat.read(path, as_version=4).cells, last]
        for cell in cells[path.stem]:
            cell.id = f"{path.stem}-{cell.id}"
    notebook = nbformat.v4.new_notebook()
    notebook.cells = [cell for own in cells.values() for cell in own]
    execute(notebook)
    for name, own in cells.items():
        outputs = [output for cell in own for output in cell.get("outputs", ())]
        assert any("image/png" in output.get("data", {}) for output in outputs), name
        assert not any("warning" in output.get("text", "").lower() for output in outputs), name
        keep(f"{name}.ipynb", nbformat.v4.new_notebook(cells=own[:-1]))
