"""Execute the tutorials, and store their results so that they show without JavaScript.

python -m doctools.notebooks [NOTEBOOK...]
"""

import argparse
import base64
import os
import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode

from doctools import ROOT, TUTORIALS, pictures

NOTEBOOKS = sorted(TUTORIALS.glob("*.ipynb"))
_PLOTLY, _WIDGET = "application/vnd.plotly.v1+json", "application/vnd.jupyter.widget-view+json"
# Ax then shows a card as text and a figure, in place of HTML that holds all of plotly.js.
_PLAIN_FIGURES = {"RUNNING_IN_PAPERMILL": "True", "PLOTLY_RENDERER": "plotly_mimetype"}
_WARNING = re.compile(r"^\S+:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.MULTILINE)
_LOG_LINE = re.compile(r"^\[INFO .*\n", re.MULTILINE)  # importing Ax writes one, with the date


def executed(path: Path) -> NotebookNode:
    """Return the notebook after a run in a scratch folder."""
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook, timeout=600, record_timing=False, store_widget_state=False, coalesce_streams=True
    )
    with TemporaryDirectory() as folder:
        return client.execute(cwd=folder, env=os.environ | _PLAIN_FIGURES)


def _static(output: NotebookNode) -> NotebookNode:
    """Return a figure as a picture, and a warning without its file and line."""
    if output.output_type == "stream":
        output.text = _WARNING.sub(r"\1", _LOG_LINE.sub("", output.text))
    elif _PLOTLY in output.data:
        png = pictures.of_figure(output.data[_PLOTLY])
        output.data = {"image/png": base64.b64encode(png).decode(), "text/plain": "<Figure>"}
    return output


def _is_result(output: NotebookNode) -> bool:
    """Whether there is anything to keep. The only widgets are progress bars."""
    return bool(output.text) if output.output_type == "stream" else _WIDGET not in output.data


def refresh(path: Path) -> None:
    """Replace the notebook's outputs by those of a fresh run."""
    notebook = executed(path)
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [*filter(_is_result, map(_static, cell.outputs))]
    text = nbformat.writes(notebook)
    for folder in (ROOT, sys.prefix, gettempdir()):
        if found := re.search(rf"(?<![\w+/]){re.escape(str(folder))}/.*", text):
            raise ValueError(f"An output of {path.name} has a local path: {found[0]}")
    path.write_text(text + "\n", "utf-8")


def main() -> None:
    """Refresh the notebooks that the command line names, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", type=Path, nargs="*", default=NOTEBOOKS, metavar="NOTEBOOK")
    for path in parser.parse_args().notebooks:
        print(path, flush=True)
        refresh(path)


if __name__ == "__main__":
    main()
