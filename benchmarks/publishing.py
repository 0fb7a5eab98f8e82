"""Keep the results behind the docs' figures, and write the docs' tables from them.

`python -m benchmarks.publishing` writes the tables again from the committed results. A page asks
for a suite's first table with the line `<!-- table: SUITE -->`, and for its second with
`<!-- table: SUITE 2 -->`. The table follows after a blank line.

A page may show only a part, as in `<!-- table: SUITE only: auto; plain without: seeds -->`.
`only` keeps the rows that have one of these cells. `without` drops the columns with these
headings, and the rows that have one of these cells.
"""

import re
from collections.abc import Set
from functools import cache
from pathlib import Path

import pandas as pd

from benchmarks.report import markdown
from benchmarks.suites import SUITES

RESULTS = Path(__file__).with_name("published")
ROOT = Path(__file__).parents[1]
_FOLDERS = ("docs/benchmarks", "benchmarks", "benchmarks/reproductions")
_TABLE = re.compile(
    r"(?P<marker><!-- table: (?P<suite>\S+)(?: (?P<number>\d+))?"
    r"(?: only: (?P<only>.+?))?(?: without: (?P<without>.+?))? -->\n)"
    r"(?:\n(?:\|.*\n)+)?"
)


def publish(suite: str, results: pd.DataFrame) -> None:
    """Replace a suite's committed results, and the tables and the picture that show them."""
    results.to_csv(RESULTS / f"{suite}.csv", index=False, float_format="%.6g")
    _tables_of.cache_clear()
    plot, picture = SUITES[suite].plot, ROOT / "docs" / "images" / f"{suite}.png"
    if plot is not None and picture.exists():
        plot(results, picture)
    write_tables(suite)


def pages() -> list[Path]:
    """Return the pages that may have tables of results, in the manual and beside the code."""
    return [page for folder in _FOLDERS for page in sorted((ROOT / folder).glob("*.md"))]


def with_tables(text: str, suite: str | None = None) -> str:
    """Return a page's text with the tables that the committed results give, of one suite or all."""

    def filled(match: re.Match[str]) -> str:
        if suite not in (None, match["suite"]):
            return match[0]
        table = _tables_of(match["suite"])[int(match["number"] or 1) - 1]
        if match["only"] or match["without"]:
            table = _part(table, _names(match["only"]), _names(match["without"]))
        return f"{match['marker']}\n{table}\n"

    return _TABLE.sub(filled, text)


def write_tables(suite: str | None = None) -> None:
    """Bring every page up to date, for one suite or all."""
    for page in pages():
        page.write_text(with_tables(page.read_text("utf-8"), suite), encoding="utf-8")


def _names(listed: str | None) -> set[str]:
    return set(listed.split("; ")) if listed else set()


def _part(table: str, only: Set[str], without: Set[str]) -> str:
    header, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()
    )
    cells = {cell for row in rows for cell in row}
    if unknown := (only - cells) | (without - cells - {*header}):
        raise ValueError(f"A page asks for {min(unknown)!r}, which this table lacks:\n{table}")
    columns = [i for i, heading in enumerate(header) if heading not in without]
    rows = [row for row in rows if (not only or only & {*row}) and not without & {*row}]
    return markdown([header[i] for i in columns], [[row[i] for i in columns] for row in rows])


@cache
def _tables_of(suite: str) -> list[str]:
    return SUITES[suite].summary(pd.read_csv(RESULTS / f"{suite}.csv")).strip().split("\n\n")


if __name__ == "__main__":
    write_tables()
