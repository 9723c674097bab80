from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "lab_notebooks").glob("*.ipynb"))


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ()))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_runs_and_is_stored_with_its_plots(path, tmp_path):
    notebook = nbformat.read(path, 4)
    stored = pictures(notebook)
    assert pictures(NotebookClient(notebook, timeout=300).execute(cwd=tmp_path)) == stored > 0
