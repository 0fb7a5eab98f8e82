"""Give each run one cell for every column, or refuse it if its cells may have shifted."""

import re
import statistics
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from ax_priorbo.reading import aligned
from ax_priorbo.reading.cells import Cells, extent, is_for_notes, is_number, is_word
from ax_priorbo.reading.grid import ALIGNED, Grid, Row, spread
from ax_priorbo.reading.notes import Notes

_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+| ?%)?")
_COMMENTED = re.compile(r"(\S*\d)\s+([#!].*)")


@dataclass(frozen=True)
class Columns:
    """The columns into which a grid's rows have to fit.

    Attributes:
        grid: The whole file.
        header: As it was written.
        names: The columns'.
        numeric: Those of numbers.
        wanted: For a results sheet, the study's. No row with a value there is skipped.
        notes: Where all that is skipped or assumed is recorded.
    """

    grid: Grid
    header: Row
    names: Cells
    numeric: Sequence[int]
    wanted: Collection[int] | None
    notes: Notes

    def fitted(self, row: Row) -> Cells:
        """Return the row without any note beside it, and with blanks for what it lacks."""
        line, cells = row
        width = len(self.names)
        if self.grid.delimiter == ALIGNED and len(cells) != width:
            cells = self._realigned(row)
        elif (match := _COMMENTED.fullmatch(cells[-1])) and len(cells) - 1 in self.numeric:
            self.notes.on_line(line, "Skipped a note beside the table", match[2])
            cells = (*cells[:-1], match[1])
        if beyond := next(filter(None, cells[width:]), None):
            if self._is_shifted(cells):
                raise self._misfit(row, "quote any cell that contains the delimiter")
            self.notes.on_line(line, "Skipped a note beside the table", beyond)
        elif len(cells) > self.usual_length and (number := self._split_number(cells)):
            what = "Found a comma too many, so write any decimal comma as a point,"
            self.notes.on_line(line, what, number)
        elif self.wanted is None and any(i >= len(cells) for i in self.numeric):
            self.notes.on_line(line, "Took the last cells as blank, as there are too few")
        return cells[:width] + ("",) * (width - len(cells))

    @cached_property
    def usual_length(self) -> int:
        """The header's, or more if the rows' writer has the habit of ending them in a delimiter."""
        rows = [cells for line, cells in spread(self.grid.rows) if line > self.header[0]]
        lengths = [len(cells) for cells in rows if not self._split_number(cells)]
        if self.wanted is None and rows:  # a program wrote it, and all rows alike
            lengths.append(statistics.mode(map(len, rows)))
        return max(len(self.header[1]), statistics.mode(lengths or [0]))

    def _split_number(self, cells: Cells) -> str | None:
        """Return the last two cells that could be one number with a decimal comma."""
        pairs = pairwise(cells if self.grid.delimiter == "," else ())
        return next(filter(_DECIMAL_COMMA.fullmatch, map(",".join, reversed([*pairs]))), None)

    def _is_shifted(self, cells: Cells) -> bool:
        """Whether a cell too many may come from a delimiter within a number or a label."""
        width, delimiter = len(self.names), self.grid.delimiter
        has_place = len(cells) == len(self.header[1]) and delimiter not in (",", ALIGNED)
        if delimiter is None or has_place or not cells[width]:
            return False
        if is_for_notes(self.names[-1]) and is_word(cells[width - 1]):
            return any(is_word(cells[i]) for i in self.numeric if i < width - 1)
        in_place = all(not is_word(cells[i]) for i in self.numeric)
        # After a label, one cannot tell a note from the label's second half.
        ends_in_label = is_word(cells[width - 1]) and self._is_needed(width - 1)
        return bool(is_number(cells[width])) or not in_place or ends_in_label

    def _is_needed(self, column: int) -> bool:
        return self.wanted is None or column in self.wanted

    def _realigned(self, row: Row) -> Cells:
        """Return the cells of a line that has more words than the header, or fewer."""
        text, width = self.grid.text(row), len(self.names)
        for cells in (aligned.words(text), aligned.phrases(text)):
            if len(cells) == width and not any(" " in cells[i] for i in self.numeric):
                return cells
        for model in self._full_lines:
            if placed := aligned.by_position(text, model, width):
                return placed
        cells = tuple(self.grid.lines[row[0] - 1].rstrip("\r\n").split(" "))
        if len(cells) == width and tuple(filter(None, cells)) == row[1]:  # a space for each blank
            return cells
        lacking = range(len(row[1]), width)
        if self.wanted is None and any(not is_for_notes(self.names[i]) for i in lacking):
            raise self._misfit(row, "write NaN for a blank, since spaces do not show which it is")
        return row[1]

    @cached_property
    def _full_lines(self) -> list[str]:
        below = (row for row in spread(self.grid.rows) if row[0] > self.header[0])
        full = [row for row in below if len(row[1]) == len(self.names)]
        return [self.grid.text(row) for row in (*full[:3], self.header)]

    def _misfit(self, row: Row, advice: str) -> ValueError:
        return ValueError(
            f"{self.grid.path}, line {row[0]} has {extent(row[1])} cells, but the header has "
            f"{len(self.names)}. Mend or remove the line, and {advice}."
        )
