"""What the rows of data in a grid look like, and how a header is split to fit them."""

import re
import statistics
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from ax_priorbo.reading import aligned
from ax_priorbo.reading.cells import Cells, at, extent, filled, is_number, unmarked
from ax_priorbo.reading.delimited import DELIMITERS, split_line
from ax_priorbo.reading.grid import ALIGNED, Grid, Row, spread
from ax_priorbo.reading.names import unguarded

ENOUGH_ROWS = 3
"""So many rows alike are a table, and no longer a block of settings above one."""

_CAPTION = re.compile(r"^\w+(?::\s+|\s*=\s*)")  # as in "Columns: gain flow power"
_COUNTER = re.compile(r"(?i)(?:run|trial|case|step|eval)?[ _]?(?:id|index|no\.?|nr\.?|number)?")


@dataclass(frozen=True)
class Shape:
    """The commonest kind of row that holds numbers.

    Attributes:
        numeric: The columns in which it has them. There are none in a table of text.
        width: Its length, without blank cells at the end.
        sample: Some such rows.
    """

    numeric: tuple[int, ...]
    width: int
    sample: list[Row]

    def fits(self, cells: Cells) -> bool:
        """Whether a row is of this kind."""
        return all(is_number(at(cells, column)) for column in self.numeric)


def shape_of(grid: Grid) -> Shape:
    """Return the kind of row that accounts for most of the grid's numbers."""
    rows = [row for row in spread(grid.rows) if not grid.is_comment(row[1][0])]
    kinds = {row: tuple(i for i, cell in enumerate(row[1]) if is_number(cell)) for row in rows}
    # Pairs of a key and a value may outnumber the rows of a short table.
    wide = [row for row in rows if len(kinds[row]) > 1 and filled(row[1]) > 2]
    counted = wide if len(wide) >= ENOUGH_ROWS else rows
    weights: Counter[tuple[int, ...]] = Counter()
    for row in reversed(counted):  # on a tie, the later rows are the table
        weights[kinds[row]] += len(kinds[row])
    numeric = weights.most_common(1)[0][0] if weights else ()
    sample = [row for row in rows if kinds[row] == numeric]
    widths = statistics.multimode(extent(cells) for _, cells in sample) or [0]
    return Shape(numeric, min(widths) if numeric else max(widths), sample)


def names_in(row: Row, grid: Grid, shape: Shape) -> Cells:
    """Return a row's cells as names, split so as to be as many as the data's, if they can be."""
    splits = list(_splits(row, grid, shape))
    fitting = [cells for cells in splits if extent(cells) == shape.width]
    if grid.delimiter == ALIGNED and not fitting:
        words = aligned.rejoined(aligned.words(unmarked(grid.text(row).strip())), " ", attach=True)
        # More names than cells leave room for notes; one fewer, for the rows' labels.
        fitting = [min([words, *splits], key=lambda cells: abs(len(cells) - shape.width - 0.4))]
    return tuple(map(unguarded, (fitting or splits)[0])) or ("",)


def has_row_names(names: Cells, grid: Grid, shape: Shape) -> bool:
    """Whether the rows start with a label for which the header has no cell, as R writes them."""
    rows = shape.sample
    if grid.delimiter is None or not rows or _COUNTER.fullmatch(names[0]):
        return False
    if any(len(cells) != len(names) + 1 or not cells[-1] for _, cells in rows):
        return False
    labels = [cells[0] for _, cells in rows]
    if len(set(labels)) == len(rows) and all(grid.text(row).startswith('"') for row in rows):
        return True
    # Otherwise the extra cell may come from a decimal comma, or be a note.
    return (
        len(rows) >= ENOUGH_ROWS
        and all(label.isdecimal() for label in labels)
        and all(int(b[1][0]) - int(a[1][0]) == b[0] - a[0] for a, b in pairwise(rows))
        and len(names) in shape.numeric
        and (grid.delimiter != "," or "." in grid.text(rows[0]))
    )


def _splits(row: Row, grid: Grid, shape: Shape) -> Iterator[Cells]:
    first, *others = row[1]
    cells = (unmarked(first), *others)
    if grid.delimiter is None:
        yield cells
        return
    line = unmarked(grid.text(row).strip())
    if grid.delimiter == ALIGNED:
        # An index has no name, so the header starts to the right of it.
        start = re.match(r"\s*\S+", grid.text(shape.sample[0])) if shape.sample else None
        index = ("",) if start and grid.text(row)[: start.end()].isspace() else ()
        yield from (index + split for split in _other_splits(line))
        return
    yield cells
    yield aligned.rejoined(cells, grid.delimiter)
    if grid.delimiter == ",":  # a comma within a name has a space after it
        yield aligned.rejoined(tuple(re.split(r",(?! )", line)), ",")
    if not cells[0] and first:
        yield cells[1:]
    if grid.delimiter == "\t" and all(len(c) != len(cells) for _, c in shape.sample):
        yield tuple(filter(None, cells))  # extra tabs line the names up
    if filled(cells) == 1:
        yield from _other_splits(line)


def _other_splits(line: str) -> Iterator[Cells]:
    """A program may write its header with another delimiter than its rows, or with a caption."""
    for text in dict.fromkeys([_CAPTION.sub("", line), line, re.sub(r'^\((".*")\)$', r"\1", line)]):
        delimited = [split_line(text, d) for d in DELIMITERS if d in text]
        # A delimiter that leaves a gap within a cell, or half a bracket, is part of a name.
        broken = [cells for cells in delimited if any(map(_is_fragment, cells))]
        yield from (cells for cells in delimited if cells not in broken)
        yield from aligned.header_splits(text)
        yield from broken


def _is_fragment(name: str) -> bool:
    return "  " in name or name.count("(") != name.count(")")
