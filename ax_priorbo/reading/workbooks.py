"""Read the rows of a sheet in an Excel or OpenDocument workbook."""

import zipfile
from decimal import Decimal
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from ax_priorbo.reading.grid import Grid
from ax_priorbo.reading.notes import Notes
from ax_priorbo.reading.shown import PERCENTAGE, Marks, marks_in
from ax_priorbo.reading.size import check_shape


def sheet_grid(file: IO[bytes], path: Path, name: str | None, notes: Notes) -> tuple[Grid, str]:
    """Return the sheet of that name or else the only one with a table, and what it is called."""
    try:
        with CalamineWorkbook.from_filelike(file) as book:
            names = book.sheet_names
            wanted = [n for n in names if name in (None, n)]
            sheets = [book.get_sheet_by_name(n, load_merged_cells=False) for n in wanted]
    except CalamineError as error:
        raise ValueError(
            f"{path} cannot be read as a spreadsheet ({error}). Save it again as .xlsx, without a "
            "password, or as CSV."
        ) from error
    filled = [sheet for sheet in sheets if sheet.height]
    filled = [sheet for sheet in filled if not _holds_only_notes(sheet)] or filled
    if not sheets or len(filled) > 1:
        raise ValueError(f"{path} has the sheets {names}. Choose one of them with sheet=...")
    if not filled:
        return Grid(path, []), sheets[0].name
    check_shape(filled[0].height, filled[0].width, str(path))
    values = filled[0].to_python(skip_empty_area=False)
    _show(values, _marks(file, filled[0].name, notes))
    rows = (tuple(map(as_text, cells)) for cells in values)
    numbered = [(line, cells) for line, cells in enumerate(rows, start=1) if any(cells)]
    return Grid(path, numbered), filled[0].name


def _marks(file: IO[bytes], sheet: str, notes: Notes) -> Marks:
    try:
        with zipfile.ZipFile(file) as book:
            if (marks := marks_in(book, sheet)) is not None:
                return marks
    except (zipfile.BadZipFile, KeyError, ParseError):
        pass
    notes.add(
        "In this kind of workbook, a cell that shows 25% is read as 0.25, and an error as a blank. "
        "Save it as .xlsx."
    )
    return {}


def _show(values: list[list[Any]], marks: Marks) -> None:
    """Write percentages and errors as the sheet shows them, and as its CSV would have them."""
    for (row, column), mark in marks.items():
        values += [[] for _ in range(len(values), row + 1)]
        cells = values[row]
        cells += [""] * (column + 1 - len(cells))
        if mark != PERCENTAGE:
            cells[column] = mark
        elif type(cells[column]) in (int, float):  # 0.07 * 100 is not 7
            cells[column] = as_text(float(Decimal(repr(cells[column])).scaleb(2))) + "%"


def _holds_only_notes(sheet: CalamineSheet) -> bool:
    """Whether it has a single column, of text."""
    is_narrow = sheet.start is not None and sheet.end is not None and sheet.start[1] == sheet.end[1]
    return is_narrow and all(isinstance(cell, str) for (cell,) in sheet.to_python())


def as_text(cell: object) -> str:
    """Return a typed cell as text. A true number must not look as if its point marks thousands."""
    if not isinstance(cell, float):
        return str(cell).strip()
    text = repr(cell).removesuffix(".0")
    return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text
