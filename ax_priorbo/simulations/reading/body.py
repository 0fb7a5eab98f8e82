"""Choose the rows below the header that are runs, and give each a cell for every column."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from ax_priorbo.simulations.reading import aligned
from ax_priorbo.simulations.reading.cells import (
    Cells,
    at,
    extent,
    filled,
    is_failure,
    is_number,
    is_rule,
    is_word,
)
from ax_priorbo.simulations.reading.grid import ALIGNED, Grid, Row, spread
from ax_priorbo.simulations.reading.notes import Notes

is_for_notes = re.compile(
    r"(?i).*\b(?:notes?|comments?|remarks?|bemerkung(?:en)?|kommentare?|notiz(?:en)?|remarques?"
    r"|commentaires?|observa\w+|description)\b.*"
).fullmatch
_COMMENTED = re.compile(r"(\S*\d)\s+([#!].*)")


def numeric_columns(rows: Sequence[Row], grid: Grid, width: int) -> list[int]:
    """Return the columns in which the rows with numbers have more of them than words."""
    sample = [c for _, c in spread(rows) if not grid.is_comment(c[0]) and any(map(is_number, c))]

    def is_numeric(place: int) -> bool:
        cells = [cell for row in sample if (cell := at(row, place))]
        numbers = sum(map(bool, map(is_number, cells)))
        return numbers > 0 and (2 * numbers >= len(cells) or numbers >= sum(map(is_word, cells)))

    return [*filter(is_numeric, range(width))]


@dataclass(frozen=True)
class Body:
    """The rows below a header.

    Attributes:
        grid: The whole file.
        rows: Those below the header and its units.
        names: The columns'.
        captions: The header and its units as they were written. Joined files repeat them.
        numeric: The columns of numbers.
        wanted: For a results sheet, the study's columns. No row with a value there is skipped.
        notes: Where all that is skipped is recorded.
    """

    grid: Grid
    rows: Sequence[Row]
    names: Cells
    captions: Sequence[Row]
    numeric: Sequence[int]
    wanted: Collection[int] | None
    notes: Notes

    def runs(self) -> list[Row]:
        """Return the runs, each as wide as the header."""
        width, key = len(self.names), self.numeric[-1] if self.numeric else None
        is_comment, kept = self.grid.is_comment, []
        for place, row in enumerate(self.rows):
            cells = row[1]
            is_plain = len(cells) == width and key is not None and is_number(cells[key])
            if is_plain and self.wanted is None and not (cells[0] < "0" and is_comment(cells[0])):
                kept.append(row)
            elif not self._skips(place):
                kept.append((row[0], self._fitted(row)))
        return kept

    def _skips(self, place: int) -> bool:
        line, cells = row = self.rows[place]
        if self.grid.is_comment(cells[0]) and not self._is_repeat(cells):
            has_data = sum(map(bool, map(is_number, cells))) > 1 or any(
                is_number(at(cells, i)) for i in self.numeric[-1:]
            )
            what, warn = ("a commented-out row", True) if has_data else ("a comment", False)
        elif self._is_repeat(cells):
            what, warn = "a repeated header", False
        elif all(map(is_rule, filter(None, cells))) and not any(map(is_number, cells)):
            what, warn = "a ruled line", False
        elif self._starts_a_table(place):
            raise ValueError(
                f"{self.grid.path}, line {line} is the header of a second table. Give each table "
                "its own file, or both the same columns in the same order."
            )
        elif self.wanted is not None and not any(at(cells, i) for i in self.wanted):
            what, warn = "a row without a setting or a result", any(map(is_word, cells))
        elif self._is_remark(cells):
            what, warn = "a remark", True
        elif self.wanted is None and self._is_cut_off(row):
            what, warn = "a row that was cut off", True
        else:
            return False
        self.notes.on_line(line, f"Skipped {what}", self.grid.text(row), warn=warn)
        return True

    def _is_repeat(self, cells: Cells) -> bool:
        return any(cells[: extent(cells)] == own[: extent(own)] for _, own in self.captions)

    def _starts_a_table(self, place: int) -> bool:
        line, cells = self.rows[place]
        heads = [at(cells, i) for i in self.numeric]
        following = self.rows[place + 1 : place + 3]
        if not place or not any(is_number(at(c, i)) for _, c in following for i in self.numeric):
            return False
        if any(map(is_number, heads)):
            return False
        if len({*map(str.casefold, filter(None, cells))} & {*map(str.casefold, self.names)}) > 1:
            return True
        is_set_off = line > self.rows[place - 1][0] + 1 and self.grid.delimiter != ALIGNED
        return is_set_off and len({*filter(is_word, heads)}) == len(heads) > 1

    def _is_remark(self, cells: Cells) -> bool:
        """Whether the row is text about the table, and no run that has failed or is under way."""
        places = self.numeric if self.wanted is None else [*self.wanted]
        own = [at(cells, i) for i in places]
        numbers = sum(map(bool, map(is_number, own)))
        if not self.numeric:
            return filled(cells) == 1 < len(self.names) and len(cells) < len(self.names)
        if self.wanted is not None:
            words = [i for i in places if is_word(at(cells, i))]
            is_prose = any(i in self.numeric or " " in cells[i] for i in words)
            if self.grid.delimiter == ALIGNED and all(map(is_word, cells[:2])) and len(cells) > 1:
                return {0, 1} <= {*self.numeric}
            return is_prose and not numbers and not self._has_label(cells)
        if not numbers:
            return not (self._has_label(cells) or any(map(is_failure, own)))
        # Such as "Elapsed time, 12.5"
        return (
            is_word(cells[0])
            and 0 in self.numeric
            and 2 * numbers
            <= len(own)
            + (self.grid.delimiter == ALIGNED and len(cells) != len(self.names)) * len(own)
            and not self._recurs(cells[0])
        )

    def _has_label(self, cells: Cells) -> bool:
        return any((i, cell) in self._labels for i, cell in enumerate(cells))

    def _recurs(self, first: str) -> bool:
        return sum(cells[0] == first for _, cells in spread(self.rows)) > 2

    @cached_property
    def _labels(self) -> set[tuple[int, str]]:
        """The categories of rows that have numbers, with their columns."""
        places = range(len(self.names)) if self.wanted is None else self.wanted
        text = [i for i in places if i not in self.numeric]
        runs = [c for _, c in self.rows if text and is_number(at(c, self.numeric[-1]))]
        return {(i, cell) for cells in runs for i in text if (cell := at(cells, i))}

    def _is_cut_off(self, row: Row) -> bool:
        """Whether the file ends amid this row, so that its last number may lack digits."""
        lines = self.grid.lines
        is_open = row[0] == len(lines) and not lines[-1].endswith(("\n", "\r"))
        return is_open and any(i >= len(row[1]) for i in self.numeric)

    def _fitted(self, row: Row) -> Cells:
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
        elif self.wanted is None and any(i >= len(cells) for i in self.numeric):
            self.notes.on_line(line, "Took the last cells as blank, as there are too few")
        return cells[:width] + ("",) * (width - len(cells))

    def _is_shifted(self, cells: Cells) -> bool:
        """Whether a cell too many may come from a delimiter within a number or a label."""
        width, delimiter = len(self.names), self.grid.delimiter
        has_place = len(cells) == len(self.captions[0][1]) and delimiter not in (",", ALIGNED)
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
        if len(cells := tuple(self.grid.lines[row[0] - 1].rstrip("\r\n").split(" "))) == width:
            return cells
        lacking = range(len(row[1]), width)
        if self.wanted is None and any(not is_for_notes(self.names[i]) for i in lacking):
            raise self._misfit(row, "write NaN for a blank, since spaces do not show which it is")
        return row[1]

    @cached_property
    def _full_lines(self) -> list[str]:
        full = [row for row in spread(self.rows) if len(row[1]) == len(self.names)]
        return [self.grid.text(row) for row in (*full[:3], self.captions[0])]

    def _misfit(self, row: Row, advice: str) -> ValueError:
        return ValueError(
            f"{self.grid.path}, line {row[0]} has {extent(row[1])} cells, but the header has "
            f"{len(self.names)}. Mend or remove the line, and {advice}."
        )
