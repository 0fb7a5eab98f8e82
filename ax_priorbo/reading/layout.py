"""The table within a grid: its names, units and runs, still as text."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from ax_priorbo.reading.body import Body, numeric_columns
from ax_priorbo.reading.captions import full_names, unit_row
from ax_priorbo.reading.cells import Cells, at, is_for_notes, is_number, is_word
from ax_priorbo.reading.expected import Expected
from ax_priorbo.reading.grid import Grid, Row
from ax_priorbo.reading.header import find_header
from ax_priorbo.reading.names import split_unit
from ax_priorbo.reading.notes import Notes
from ax_priorbo.reading.rivals import Header
from ax_priorbo.reading.shape import Shape, shape_of
from ax_priorbo.reading.size import check_shape
from ax_priorbo.reading.summaries import summary_rows
from ax_priorbo.reading.widths import Columns


@dataclass(frozen=True)
class Layout:
    """A table of text.

    Attributes:
        path: Its file.
        names: Of the columns; blank for one without.
        units: Likewise.
        columns: The cells of each.
        lines: Where each row stands in the file.
        delimiter: None for a workbook.
        form: How the file was read, in words.
        notes: What was skipped or assumed.
    """

    path: Path
    names: Cells
    units: Sequence[str]
    columns: Sequence[Sequence[str]]
    lines: Sequence[int]
    delimiter: str | None
    form: dict[str, str]
    notes: Notes


def layout_of(
    grid: Grid,
    form: dict[str, str],
    notes: Notes,
    expected: Expected | None = None,
    header: Header | None = None,
) -> Layout:
    """Find the table. `expected` is given for a results sheet, and `header` if it is known."""
    shape = shape_of(grid)
    header = header or find_header(grid, shape, expected)
    names, rows = full_names(header, grid), grid.rows[header.place + 1 :]
    check_shape(len(rows), len(names), str(grid.path))
    _note_preamble(grid, header, shape, notes)
    numeric, wanted = numeric_columns(rows, grid, len(names)), None
    labels = expected.labels if expected else frozenset()
    if expected:
        places = expected.places(names)
        if expected.ranges:
            known = {column for name, column in places.items() if name in expected.ranges}
            numeric = sorted({*numeric} - {*places.values()} | known)
        wanted = [*places.values()] or [*range(len(names))]
    captions, stated = [grid.rows[header.place]], Cells()
    if found := unit_row(header, grid, numeric):
        notes.on_line(found[0][0], "Read units", warn=False)
        captions, stated = [*captions, found[0]], found[1]
        rows = [row for row in rows if row is not found[0]]
    fit = Columns(grid, captions[0], names, numeric, wanted, notes)
    runs = Body(fit, rows, captions, labels).runs()
    lines, columns = _without_summaries(runs, len(names), numeric, labels, notes)
    _note_columns(names, columns, runs and rows, grid, notes)
    units = [split_unit(name)[1] or at(stated, i) for i, name in enumerate(names)]
    form = form | {"header in line": str(grid.rows[header.place][0])}
    return Layout(grid.path, names, units, columns, lines, grid.delimiter, form, notes)


def _note_preamble(grid: Grid, header: Header, shape: Shape, notes: Notes) -> None:
    for row in grid.rows[: header.place]:
        is_data = len(shape.numeric) > 1 and shape.fits(row[1])
        what = "Skipped numbers above the header" if is_data else "Skipped text above the header"
        notes.on_line(row[0], what, grid.text(row), warn=is_data)
    if header.row_names:
        notes.add("The header is one cell short, so the first column was taken to name the rows.")


def _without_summaries(
    runs: Sequence[Row], width: int, numeric: Sequence[int], labels: frozenset[str], notes: Notes
) -> tuple[list[int], list[Cells]]:
    # Slices of one long list are far quicker than picking cells row by row.
    lines, cells = [line for line, _ in runs], [*chain.from_iterable(row for _, row in runs)]
    columns = [tuple(cells[i::width]) for i in range(width)]
    if not runs:
        return lines, columns
    found = summary_rows(columns, numeric).items()
    summaries = {row: label for row, label in found if label.casefold() not in labels}
    for row, label in sorted(summaries.items()):
        notes.on_line(lines[row], "Skipped statistics", label)
    if summaries:
        lines = [line for row, line in enumerate(lines) if row not in summaries]
        columns = [tuple(c for row, c in enumerate(cs) if row not in summaries) for cs in columns]
    first = columns[0]
    is_odd = len(first) > 2 and is_word(first[-1]) and first[-1].casefold() not in labels
    if is_odd and all(map(is_number, first[:-1])):
        notes.on_line(lines[-1], "Took a row with a word for its number as a run", first[-1])
    return lines, columns


def _note_columns(
    names: Cells, columns: Sequence[Cells], rows: Sequence[Row], grid: Grid, notes: Notes
) -> None:
    for place, name in enumerate(names):
        if not name and any(columns[place]):
            is_amid = any(names[:place])  # before all names, it is only an index
            notes.add(f"Skipped column {place + 1}, which has no name.", warn=is_amid)
    is_short = rows and not any(columns[-1]) and all(len(cells) < len(names) for _, cells in rows)
    if is_short and not is_for_notes(names[-1]):
        notes.add(
            f"No row has a cell for {names[-1]!r}, so it was taken to be blank. If the cell that "
            f"they lack is another, add its {grid.delimiter!r}."
        )
