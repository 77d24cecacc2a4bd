"""Every notebook runs from top to bottom, on a tenth of its scenarios. So do those that have changed since a release."""

import os
import re
import subprocess
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

HERE = Path(__file__).resolve().parent


def charts(notebook):
    data = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum(("image/svg+xml" in d) + d.get("text/html", "").count("<img") for d in data)


def run(notebook, folder):
    for cell in notebook.cells:
        cell.source = cell.source.replace("scenarios := 100000", "scenarios := 10000")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    assert {path.name for path in folder.iterdir()} <= {"planning"}  # the copies that one notebook works on
    assert not [output for cell in notebook.cells for output in cell.get("outputs", []) if output.get("name") == "stderr"]


@pytest.mark.parametrize("path", sorted(HERE.parent.glob("notebooks/[0-9]*-*.ipynb")), ids=lambda path: path.stem)
def test_notebook(installed, chancery, tmp_path, path):
    needs_engine = path.stem in ("9-planning", "11-recourse") and not os.environ.get("CHANCERY_SKIP_NOTHING")
    if needs_engine and subprocess.run([chancery, "engine"], check=False, capture_output=True).returncode:
        pytest.skip("there is no LP engine")
    notebook = nbformat.read(path, as_version=4)
    assert not re.search(r"[ \">](/tmp|/home|/root|/Users)/", path.read_text()), "a stored output has a path of the machine that made it"
    saved = charts(notebook)
    run(notebook, tmp_path)
    assert charts(notebook) == saved > 0


@pytest.mark.parametrize("path", sorted(HERE.glob("released/*.ipynb")), ids=lambda path: path.stem)
def test_released_notebook(installed, tmp_path, path):
    notebook = nbformat.read(path, as_version=4)
    run(notebook, tmp_path)
    assert charts(notebook) > 0
