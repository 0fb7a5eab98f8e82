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
    is_failure,
    is_for_notes,
    is_number,
    is_rule,
    is_word,
    unmarked,
)
from ax_priorbo.simulations.reading.grid import ALIGNED, Grid, Row, spread
from ax_priorbo.simulations.reading.names import unguarded
from ax_priorbo.simulations.reading.notes import Notes

_MANY = 2000
_COMMENTED = re.compile(r"(\S*\d)\s+([#!].*)")


def numeric_columns(rows: Sequence[Row], grid: Grid, width: int) -> list[int]:
    """Return the columns in which the rows with numbers have more of them than words."""
    plain = [cells for _, cells in spread(rows) if not grid.is_comment(cells[0])]
    counts = [sum(map(bool, map(is_number, cells))) for cells in plain]
    least = max(counts, default=0) // 2  # fewer are those of a remark
    sample = [cells for cells, count in zip(plain, counts, strict=True) if count >= max(least, 1)]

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
        labels: For a results sheet, the values of the study's choices, in lower case.
        notes: Where all that is skipped is recorded.
    """

    grid: Grid
    rows: Sequence[Row]
    names: Cells
    captions: Sequence[Row]
    numeric: Sequence[int]
    wanted: Collection[int] | None
    labels: Collection[str]
    notes: Notes

    def runs(self) -> list[Row]:
        """Return the runs, each as wide as the header."""
        width, is_comment, kept = len(self.names), self.grid.is_comment, []
        first, last = (self.numeric[0], self.numeric[-1]) if self.numeric else (0, 0)
        is_table = self.wanted is None and bool(self.numeric)
        for place, row in enumerate(self.rows):
            cells = row[1]
            if (  # a shortcut for nearly all rows
                is_table
                and len(cells) == width
                and is_number(cells[last])
                and is_number(cells[first])
                and not (first and is_comment(cells[0]))
            ):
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
        return any(_content(cells) == _content(own) for _, own in self.captions)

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
        if self.wanted is not None:
            return self._is_remark_in_sheet(cells, self.wanted)
        if not self.numeric:
            return len(cells) == 1 < len(self.names)
        if any((i, cell) in self._categories for i, cell in enumerate(cells)):
            return False
        own = [at(cells, i) for i in self.numeric]
        numbers, words = sum(map(bool, map(is_number, own))), sum(map(is_word, own))
        if not numbers:
            texts = [i for i in range(1, len(self.names)) if i not in self.numeric]
            is_run = texts and self.grid.delimiter != ALIGNED and all(at(cells, i) for i in texts)
            return not is_run and not any(map(is_failure, own))
        # Such as "Elapsed time, 12.5". But "auto, 12.5" may fill a row.
        is_prose = self.grid.delimiter == ALIGNED and all(map(is_word, cells[:3]))
        is_full = len(cells) == len(self.names) and all(own) and not is_prose
        return is_word(cells[0]) and (words > numbers or (words == numbers and not is_full))

    def _is_remark_in_sheet(self, cells: Cells, wanted: Collection[int]) -> bool:
        own = {i: cell for i in wanted if (cell := at(cells, i))}
        if any(unguarded(cell).casefold() in self.labels for cell in own.values()):
            return False
        # A lone word in a column of categories is more likely one of them, misspelt.
        prose = [i for i, c in own.items() if is_word(c) and (i in self.numeric or " " in c)]
        numbers = sum(map(bool, map(is_number, own.values())))
        if self.grid.delimiter == ALIGNED:
            return len(prose) > numbers and is_word(cells[0])
        return bool(prose) and not numbers

    @cached_property
    def _categories(self) -> set[tuple[int, str]]:
        """The words, with their columns, in rows that have all their numbers but one at most."""
        least = max(len(self.numeric) - 1, min(len(self.numeric), 2))
        sample = [cells for _, cells in spread(self.rows, _MANY)]
        runs = [c for c in sample if sum(bool(is_number(at(c, i))) for i in self.numeric) >= least]
        return {(i, cell) for cells in runs for i, cell in enumerate(cells) if is_word(cell)}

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
        cells = tuple(self.grid.lines[row[0] - 1].rstrip("\r\n").split(" "))
        if len(cells) == width and tuple(filter(None, cells)) == row[1]:  # a space for each blank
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


def _content(cells: Cells) -> list[str]:
    return [*filter(None, (unmarked(cells[0]), *cells[1:]))]
