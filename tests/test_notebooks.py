"""Every notebook runs from top to bottom, on a tenth of its scenarios."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).resolve().parents[1] / "notebooks").glob("[0-9]-*.ipynb"))


def charts(notebook):
    data = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum(("image/svg+xml" in d) + d.get("text/html", "").count("<img") for d in data)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook(installed, tmp_path, path):
    notebook = nbformat.read(path, as_version=4)
    saved = charts(notebook)
    for cell in notebook.cells:
        cell.source = cell.source.replace("scenarios := 100000", "scenarios := 10000")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert charts(notebook) == saved > 0
    assert not list(tmp_path.iterdir())
