"""Keep the results behind the docs' figures, and write the docs' tables from them.

`python -m benchmarks.publishing` writes the tables again from the committed results. A page asks
for a suite's first table with the line `<!-- table: SUITE -->`, and for its second with
`<!-- table: SUITE 2 -->`. The table follows after a blank line.
"""

import re
from functools import cache
from pathlib import Path

import pandas as pd

from benchmarks.suites import SUITES

RESULTS = Path(__file__).with_name("published")
DOCS = Path(__file__).parents[1] / "docs"
_TABLE = re.compile(r"(<!-- table: (\S+)(?: (\d+))? -->\n)(?:\n(?:\|.*\n)+)?")


def publish(suite: str, results: pd.DataFrame) -> None:
    """Replace a suite's committed results, and the tables and the picture that show them."""
    results.to_csv(RESULTS / f"{suite}.csv", index=False, float_format="%.6g")
    _tables_of.cache_clear()
    plot, picture = SUITES[suite].plot, DOCS / "images" / f"{suite}.png"
    if plot is not None and picture.exists():
        plot(results, picture)
    write_tables(suite)


def pages() -> list[Path]:
    """Return the pages that may have tables of results."""
    return sorted((DOCS / "benchmarks").glob("*.md"))


def with_tables(text: str, suite: str | None = None) -> str:
    """Return a page's text with the tables that the committed results give, of one suite or all."""

    def filled(match: re.Match[str]) -> str:
        if suite not in (None, match[2]):
            return match[0]
        return f"{match[1]}\n{_tables_of(match[2])[int(match[3] or 1) - 1]}\n"

    return _TABLE.sub(filled, text)


def write_tables(suite: str | None = None) -> None:
    """Bring every page up to date, for one suite or all."""
    for page in pages():
        page.write_text(with_tables(page.read_text("utf-8"), suite), encoding="utf-8")


@cache
def _tables_of(suite: str) -> list[str]:
    return SUITES[suite].summary(pd.read_csv(RESULTS / f"{suite}.csv")).strip().split("\n\n")


if __name__ == "__main__":
    write_tables()
