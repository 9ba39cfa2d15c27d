"""The notebooks run, and are stored ready to read."""

import json
import re

import nbformat
import pytest

from notebooks.refresh import NOTEBOOKS, executed

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def check_outputs(notebook):
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"] == []
    assert any("image/png" in output.get("data", {}) for output in outputs)


def test_the_index_lists_them_all():
    index = (NOTEBOOKS[0].parent / "README.md").read_text()
    assert re.findall(r"\]\((.+\.ipynb)\)", index) == [path.name for path in NOTEBOOKS]
    assert len(NOTEBOOKS) == 10


@each_notebook
def test_it_runs(path):
    check_outputs(executed(path, quick=True))


@each_notebook
def test_it_is_stored_with_its_pictures_and_no_paths(path):
    notebook = nbformat.read(path, as_version=4)
    check_outputs(notebook)
    text = re.sub(r'"image/png": "[^"]*"', "", json.dumps(notebook))
    assert re.findall(r"""[\s"'(]/\w+/\S*|site-packages""", text) == []
    assert path.stat().st_size < 500_000
