"""Make a page of each tutorial, from the outputs that are stored in it."""

import base64
import re
from collections.abc import Iterator
from pathlib import Path

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbformat import NotebookNode

_TUTORIALS = Path(__file__).parents[2] / "tutorials"


def _as_markdown(output: NotebookNode) -> str:
    data = output.get("data", {})
    if "text/markdown" in data:
        return data["text/markdown"]
    if table := re.search(r"(?s)<table[^>]*>(.*)</table>", data.get("text/html", "")):
        return f"<table>{table[1]}</table>"  # the theme styles only tables without a class
    text = output.text if output.output_type == "stream" else data["text/plain"]
    return f'```text title="Output"\n{text.rstrip()}\n```'


def _files_of(path: Path, config: MkDocsConfig) -> Iterator[File]:
    """Yield a notebook's pictures, and then its page."""
    parts = []
    for cell in nbformat.read(path, as_version=4).cells:
        parts.append(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source)
        for output in cell.get("outputs", ()):
            if png := output.get("data", {}).get("image/png"):
                name = f"{path.stem}-{len(parts)}.png"
                yield File.generated(config, f"tutorials/{name}", content=base64.b64decode(png))
                parts.append(f"![The plot that the code above draws]({name})")
            else:
                parts.append(_as_markdown(output))
    yield File.generated(config, f"tutorials/{path.stem}.md", content="\n\n".join(parts))


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages and their pictures."""
    for path in sorted(_TUTORIALS.glob("*.ipynb")):
        for file in _files_of(path, config):
            files.append(file)
    return files
