"""Run the examples of the README and the pages, and write what they print below them.

python -m doctools.examples [PAGE...]
"""

import argparse
import io
import logging
import os
import re
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from doctools import DOCS, ROOT

PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
_BLOCK = re.compile(r"^```(\w+)([^\n]*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
_OUTPUT_TITLE = ' title="Output"'


class Example(NamedTuple):
    """A block of code.

    Attributes:
        shown: Where the page shows its output, if it does.
    """

    language: str
    code: str
    shown: slice | None


def examples_in(text: str) -> list[Example]:
    """Return a page's Python, and those of its shell commands whose output it shows."""
    blocks, found = list(_BLOCK.finditer(text)), []
    for block, following in zip(blocks, [*blocks[1:], None], strict=False):
        language, _, code = block.groups()
        shown = slice(*following.span(3)) if following and following[2] == _OUTPUT_TITLE else None
        if language == "diff":  # the script after the change
            language, code = "python", re.sub(r"(?m)^(-.*|.)", "", code)
        if language == "python" or (language == "sh" and shown):
            found.append(Example(language, code, shown))
    return found


def printed_by(example: Example, names: dict[str, Any]) -> str:
    """Run an example in the present folder. A page's Python shares the variables in `names`."""
    if example.language == "python":
        with redirect_stdout(io.StringIO()) as printed:
            exec(example.code, names)
        return printed.getvalue()
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    # A terminal shows both streams, in the order in which they are written.
    settings = {"PATH": path, "AX_PRIORBO_CACHE": "cache", "PYTHONUNBUFFERED": "1"}
    command = ["sh", "-ec", f"exec 2>&1\n{example.code}"]
    return subprocess.check_output(command, env=os.environ | settings, encoding="utf-8")


def refresh(page: Path) -> None:
    """Replace each output that the page shows by that of a fresh run."""
    text = page.read_text("utf-8")
    examples = examples_in(text)
    if not any(example.shown for example in examples):
        return
    names: dict[str, Any] = {}
    with TemporaryDirectory() as folder, chdir(folder):
        outputs = [(example.shown, printed_by(example, names)) for example in examples]
    for shown, output in reversed(outputs):
        if shown:
            text = text[: shown.start] + re.sub(r"(?m) +$", "", output) + text[shown.stop :]
    page.write_text(text, "utf-8")


def main() -> None:
    """Refresh the pages that the command line names, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", type=Path, nargs="*", default=PAGES, metavar="PAGE")
    logging.disable(logging.INFO)  # Ax reports every trial
    for page in parser.parse_args().pages:
        print(page, flush=True)
        refresh(page)


if __name__ == "__main__":
    main()
