"""Choose the rows below the header that are runs."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from ax_priorbo.reading.cells import (
    Cells,
    at,
    is_failure,
    is_number,
    is_rule,
    is_word,
    unmarked,
)
from ax_priorbo.reading.grid import ALIGNED, Grid, Row, spread
from ax_priorbo.reading.names import unguarded
from ax_priorbo.reading.widths import Columns

_MANY = 2000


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
        columns: What the header and the study say of them.
        rows: Those below the header and its units.
        captions: The header and its units as they were written. Joined files repeat them.
        labels: For a results sheet, the values of the study's choices, in lower case.
    """

    columns: Columns
    rows: Sequence[Row]
    captions: Sequence[Row]
    labels: Collection[str]

    def runs(self) -> list[Row]:
        """Return the runs, each as wide as the header."""
        columns = self.columns
        width, is_comment, kept = len(columns.names), columns.grid.is_comment, []
        first, last = (columns.numeric[0], columns.numeric[-1]) if columns.numeric else (0, 0)
        is_table = columns.wanted is None and bool(columns.numeric)
        is_aligned, blanks = columns.grid.delimiter == ALIGNED, ("",) * width
        shortest, longest = (width, width) if is_aligned else (last + 1, columns.usual_length)
        for place, row in enumerate(self.rows):
            cells = row[1]
            if (  # a shortcut for nearly all rows
                is_table
                and shortest <= len(cells) <= longest
                and (is_number(cells[last]) or not (first or cells[last]))
                and is_number(cells[first])
                and not (first and is_comment(cells[0]))
                and (len(cells) == width or not any(cells[width:]))
            ):
                kept.append(row if len(cells) == width else (row[0], (cells + blanks)[:width]))
            elif not self._skips(place):
                kept.append((row[0], columns.fitted(row)))
        return kept

    def _skips(self, place: int) -> bool:
        columns = self.columns
        line, cells = row = self.rows[place]
        if columns.grid.is_comment(cells[0]) and not self._is_repeat(cells):
            has_data = sum(map(bool, map(is_number, cells))) > 1 or any(
                is_number(at(cells, i)) for i in columns.numeric[-1:]
            )
            what, warn = ("a commented-out row", True) if has_data else ("a comment", False)
        elif self._is_repeat(cells):
            what, warn = "a repeated header", False
        elif all(map(is_rule, filter(None, cells))) and not any(map(is_number, cells)):
            what, warn = "a ruled line", False
        elif self._starts_a_table(place):
            raise ValueError(
                f"{columns.grid.path}, line {line} is the header of a second table. Give each "
                "table its own file, or both the same columns in the same order."
            )
        elif columns.wanted is not None and not any(at(cells, i) for i in columns.wanted):
            what, warn = "a row without a setting or a result", any(map(is_word, cells))
        elif self._is_remark(cells):
            what, warn = "a remark", True
        elif columns.wanted is None and self._is_cut_off(row):
            what, warn = "a row that was cut off", True
        else:
            return False
        columns.notes.on_line(line, f"Skipped {what}", columns.grid.text(row), warn=warn)
        return True

    def _is_repeat(self, cells: Cells) -> bool:
        return any(_content(cells) == _content(own) for _, own in self.captions)

    def _starts_a_table(self, place: int) -> bool:
        columns = self.columns
        line, cells = self.rows[place]
        heads = [at(cells, i) for i in columns.numeric]
        following = self.rows[place + 1 : place + 3]
        if not place or not any(is_number(at(c, i)) for _, c in following for i in columns.numeric):
            return False
        if any(map(is_number, heads)):
            return False
        if len({*map(str.casefold, filter(None, cells))} & {*map(str.casefold, columns.names)}) > 1:
            return True
        is_set_off = line > self.rows[place - 1][0] + 1 and columns.grid.delimiter != ALIGNED
        return is_set_off and len({*filter(is_word, heads)}) == len(heads) > 1

    def _is_remark(self, cells: Cells) -> bool:
        """Whether the row is text about the table, and no run that has failed or is under way."""
        columns = self.columns
        if columns.wanted is not None:
            return self._is_remark_in_sheet(cells, columns.wanted)
        if not columns.numeric:
            return len(cells) == 1 < len(columns.names)
        if any((i, cell) in self._categories for i, cell in enumerate(cells)):
            return False
        own = [at(cells, i) for i in columns.numeric]
        numbers, words = sum(map(bool, map(is_number, own))), sum(map(is_word, own))
        if not numbers:
            # A run has all its labels. A lone one at the start may be a remark, though.
            texts = [i for i in range(len(columns.names)) if i not in columns.numeric]
            has_labels = bool(texts) and all(at(cells, i) for i in texts)
            is_run = has_labels and columns.grid.delimiter != ALIGNED and (texts != [0] or all(own))
            return not is_run and not any(map(is_failure, own))
        # Such as "Elapsed time, 12.5". But "auto, 12.5" may fill a row.
        is_prose = columns.grid.delimiter == ALIGNED and all(map(is_word, cells[:3]))
        is_full = len(cells) == len(columns.names) and all(own) and not is_prose
        return is_word(cells[0]) and (words > numbers or (words == numbers and not is_full))

    def _is_remark_in_sheet(self, cells: Cells, wanted: Collection[int]) -> bool:
        own = {i: cell for i in wanted if (cell := at(cells, i))}
        if any(unguarded(cell).casefold() in self.labels for cell in own.values()):
            return False
        # A lone word in a column of categories is more likely one of them, misspelt.
        prose = [
            i for i, c in own.items() if is_word(c) and (i in self.columns.numeric or " " in c)
        ]
        numbers = sum(map(bool, map(is_number, own.values())))
        if self.columns.grid.delimiter == ALIGNED:
            return len(prose) > numbers and is_word(cells[0])
        return bool(prose) and not numbers

    @cached_property
    def _categories(self) -> set[tuple[int, str]]:
        """The words, with their columns, in rows that have all their numbers but one at most."""
        columns = self.columns
        least = max(len(columns.numeric) - 1, min(len(columns.numeric), 2))
        sample = [cells for _, cells in spread(self.rows, _MANY)]
        runs = [
            c for c in sample if sum(bool(is_number(at(c, i))) for i in columns.numeric) >= least
        ]
        return {(i, cell) for cells in runs for i, cell in enumerate(cells) if is_word(cell)}

    def _is_cut_off(self, row: Row) -> bool:
        """Whether the file ends amid this row, so that its last number may lack digits."""
        lines = self.columns.grid.lines
        is_open = row[0] == len(lines) and not lines[-1].endswith(("\n", "\r"))
        return is_open and any(i >= len(row[1]) for i in self.columns.numeric)


def _content(cells: Cells) -> list[str]:
    return [*filter(None, (unmarked(cells[0]), *cells[1:]))]
