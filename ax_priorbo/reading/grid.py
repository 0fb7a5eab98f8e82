"""The rows of a text file or a sheet, before it is known which of them make the table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from ax_priorbo.reading.cells import MARK, Cells, is_failure, is_number

Row = tuple[int, Cells]
"""A line's number and its cells."""

ALIGNED = " "
"""The delimiter of text whose columns are set apart by any number of spaces."""

_TAG = re.compile(r"#(?:\d+|[0-9a-fA-F]{6})")  # a run's number, or a colour
_Item = TypeVar("_Item")


def spread(items: Sequence[_Item], count: int = 60) -> Sequence[_Item]:
    """Return a sample from the whole length, in which a long preamble counts for little."""
    return items[:: max(1, len(items) // count)]


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank.

    Attributes:
        path: The file.
        rows: In order.
        delimiter: None for a workbook.
        lines: All lines of a text file, as written.
    """

    path: Path
    rows: list[Row]
    delimiter: str | None = None
    lines: Sequence[str] = ()

    def text(self, row: Row) -> str:
        """Return the row as it was written."""
        return self.lines[row[0] - 1].rstrip() if self.lines else " ".join(filter(None, row[1]))

    def is_comment(self, first: str) -> bool:
        """Whether a row with this first cell is commented out. `#N/A` and a label `#3` are not."""
        if not MARK.match(first) or (is_failure(first) and first.strip("#")):
            return False
        return not _TAG.fullmatch(first) or self._starts_with_numbers

    @cached_property
    def _starts_with_numbers(self) -> bool:
        return any(is_number(cells[0]) for _, cells in spread(self.rows))
