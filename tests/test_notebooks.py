from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "lab_notebooks").glob("*.ipynb"))
# The same code runs on fewer chips. What so many chips do is checked in hil/studies/test_paper.py.
SMALLER_SAMPLES = {"7-the-papers-results": ("chips=50", "chips=4")}


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ()))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_runs_and_is_stored_with_its_plots(path, tmp_path):
    notebook = nbformat.read(path, 4)
    stored = pictures(notebook)
    if path.stem in SMALLER_SAMPLES:
        whole, smaller = SMALLER_SAMPLES[path.stem]
        (cell,) = [each for each in notebook.cells if whole in each.source]
        cell.source = cell.source.replace(whole, smaller)
    assert pictures(NotebookClient(notebook, timeout=300).execute(cwd=tmp_path)) == stored > 0
