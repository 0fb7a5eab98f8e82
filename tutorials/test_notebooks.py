"""Execute each tutorial in a scratch folder, and check what is stored in it: `make tutorials`."""

import nbformat
import pytest

from doctools.notebooks import NOTEBOOKS, executed

pytestmark = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs_of(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def test_it_runs_without_an_error_card_or_a_warning_of_ours(path):
    outputs = outputs_of(executed(path))
    said = "".join(output["text"] for output in outputs if output.get("name") == "stderr")
    ours = [line for line in said.splitlines() if "ax_priorbo" in line]
    # The traffic's SEMs are too small, and its notebook tells the reader to expect that warning.
    expected = [line for line in ours if path.stem == "6-traffic" and "as their SEMs say" in line]
    assert ours == expected
    assert "Failed to compute" not in said


def test_its_stored_results_are_small_and_need_no_javascript(path):
    notebook, remedy = nbformat.read(path, as_version=4), "Run: python -m doctools.notebooks"
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code"), remedy
    kinds = {kind for output in outputs_of(notebook) for kind in output.get("data", ())}
    assert {"image/png"} <= kinds <= {"image/png", "text/html", "text/markdown", "text/plain"}
    assert "<script" not in path.read_text("utf-8")
    assert path.stat().st_size < 200_000
