"""Read a text, spreadsheet or Parquet file into a DataFrame."""

import zipfile
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from pyarrow import ArrowException, parquet
from python_calamine import CalamineError, CalamineWorkbook

from ax_priorbo.simulations.reading.decimals import with_decimal_points
from ax_priorbo.simulations.reading.decoding import decode
from ax_priorbo.simulations.reading.delimited import split_rows
from ax_priorbo.simulations.reading.layout import Row, framed
from ax_priorbo.simulations.reading.size import check_bytes, check_shape

_PARQUET, _ZIP, _OLD_EXCEL = b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_table(
    path: Path, *, sheet: str | None = None, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Return the file's table, going by its content and not its suffix.

    Cells may still be text. The table's `attrs` say how the file was read.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', but is {decimal!r}.")
    check_bytes(path.stat().st_size, path)
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == _PARQUET:
        _refuse_unused(path, "a Parquet file", sheet=sheet, encoding=encoding, decimal=decimal)
        table = _parquet(path)
        table.attrs = {"format": "Parquet"}
        return table
    if magic in (_ZIP, _OLD_EXCEL):
        _refuse_unused(path, "a spreadsheet", encoding=encoding)
        rows, form = _sheet_rows(path, sheet), {"format": "spreadsheet"}
    else:
        _refuse_unused(path, "a text file", sheet=sheet)
        text, encoding = decode(path, encoding)
        check_shape(text.count("\n") - 1, 1, str(path))
        rows, delimiter = split_rows(text, path)
        form = {"format": "text", "encoding": encoding, "delimiter": repr(delimiter)}
    table = with_decimal_points(framed(rows, path), path, decimal)
    table.attrs = form | table.attrs
    return table


def renamed(table: pd.DataFrame, columns: Mapping[str, str], path: Path) -> pd.DataFrame:
    """Return the table with these columns, in any letter case, under their new names."""
    table, names = table.rename(columns=lambda label: str(label).strip()), {}
    for old, new in columns.items():
        found = [label for label in table.columns if label.casefold() == old.strip().casefold()]
        if old not in found and len(found) != 1:
            raise ValueError(
                f"{path} has no column {old!r} to rename, only {list(table.columns)}. "
                "In `columns`, map the file's names to the experiment's."
            )
        names[old if old in found else found[0]] = new
    return table.rename(columns=names)


def _refuse_unused(path: Path, kind: str, **options: str | None) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"{path} is {kind}, which has no {name}. Leave that option out.")


def _parquet(path: Path) -> pd.DataFrame:
    try:
        with parquet.ParquetFile(path) as file:
            check_shape(file.metadata.num_rows, file.metadata.num_columns, str(path))
            return file.read().to_pandas()
    except (ArrowException, OSError) as error:
        raise ValueError(f"{path} is a damaged Parquet file ({error}). Export it again.") from error


def _sheet_rows(path: Path, name: str | None) -> list[Row]:
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                check_bytes(sum(member.file_size for member in archive.infolist()), path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            names = book.sheet_names
            sheets = [book.get_sheet_by_name(n) for n in names if name in (None, n)]
    except (CalamineError, zipfile.BadZipFile) as error:
        raise ValueError(
            f"{path} cannot be read as a spreadsheet ({error}). Save it again as .xlsx, without a "
            "password, or as CSV."
        ) from error
    filled = [sheet for sheet in sheets if sheet.height]
    if not sheets or len(filled) > 1:
        raise ValueError(f"{path} has the sheets {names}. Choose one of them with sheet=...")
    if not filled:
        return []
    check_shape(filled[0].height, filled[0].width, str(path))
    rows = (tuple(map(_text, cells)) for cells in filled[0].to_python(skip_empty_area=False))
    return [(line, cells) for line, cells in enumerate(rows, start=1) if any(cells)]


def _text(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell).strip()
    # A true number must not look as if its point might mark thousands.
    text = repr(cell).removesuffix(".0")
    return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text
