"""Read a file of any format into a DataFrame."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import pandas as pd
from pyarrow import ArrowException, parquet

from ax_priorbo.reading import formats
from ax_priorbo.reading.arrays import matlab_table, numpy_table
from ax_priorbo.reading.channels import mdf_table, tdms_table
from ax_priorbo.reading.cleaning import numbers_or_cells, with_named_index
from ax_priorbo.reading.decoding import decode_bytes
from ax_priorbo.reading.delimited import split_rows
from ax_priorbo.reading.expected import Expected
from ax_priorbo.reading.grid import ALIGNED, Grid
from ax_priorbo.reading.layout import Layout, layout_of
from ax_priorbo.reading.modelica import modelica_table
from ax_priorbo.reading.names import matches, units_in
from ax_priorbo.reading.notes import Notes
from ax_priorbo.reading.numbers import with_plain_numbers
from ax_priorbo.reading.records import json_table
from ax_priorbo.reading.size import (
    CHUNK,
    check_bytes,
    check_shape,
    check_text,
)
from ax_priorbo.reading.spice_logs import log_grid
from ax_priorbo.reading.workbooks import as_text, sheet_grid

_OPTIONS = {
    formats.TEXT: ("encoding", "decimal"),
    formats.JSON: ("encoding",),
    formats.WORKBOOK: ("sheet", "decimal"),
}
_WITH_UNITS = {formats.MDF: mdf_table, formats.TDMS: tdms_table, formats.MODELICA: modelica_table}


@dataclass(frozen=True)
class FileTable:
    """A file's table, and how it was read.

    Attributes:
        table: Its cells may still be text.
        units: Of the columns that state one.
        form: The format, the encoding and so on, in words.
        notes: What was skipped or assumed.
    """

    table: pd.DataFrame
    units: dict[str, str]
    form: dict[str, str]
    notes: Notes


def read_file(
    path: Path, *, sheet: str | None = None, encoding: str | None = None, decimal: str | None = None
) -> FileTable:
    """Return the file's table, going by its content and not its suffix."""
    found = open_file(path, sheet=sheet, encoding=encoding, decimal=decimal)
    if isinstance(found, FileTable):
        return _with_percentages(found, path)
    layout = with_plain_numbers(layout_of(*found), decimal)
    table = pd.DataFrame(dict(enumerate(map(numbers_or_cells, layout.columns))))
    units = {name: unit for name, unit in zip(layout.names, layout.units, strict=True) if unit}
    return FileTable(table.set_axis(layout.names, axis=1), units, layout.form, layout.notes)


def read_table(path: Path, **options: str | None) -> pd.DataFrame:
    """Return only the table of `read_file`, and warn of what was skipped or assumed."""
    reading = read_file(path, **options)
    reading.notes.warn(path)
    return reading.table


def read_cells(path: Path, expected: Expected, **options: str | None) -> Layout:
    """Return a results sheet's cells as text, whatever its format."""
    found = open_file(path, expected, **options)
    return _as_layout(found, path) if isinstance(found, FileTable) else layout_of(*found, expected)


def _with_percentages(found: FileTable, path: Path) -> FileTable:
    """Read text such as `25%` in a typed format as it is read in any other."""
    table, units = found.table.copy(deep=False), dict(found.units)
    for place, (name, column) in enumerate(found.table.items()):
        if column.dtype.kind == "O" and column.astype(str).str.endswith("%").any():
            cells = [*map(as_text, column.astype(object).where(column.notna(), ""))]
            lines = range(2, len(cells) + 2)
            text = Layout(path, (str(name),), [""], [cells], lines, None, {}, found.notes)
            if (layout := with_plain_numbers(text, None)).units == ["%"]:
                table.isetitem(place, layout.columns[0])
                units[str(name).strip()] = "%"
    return replace(found, table=table, units=units)


def _as_layout(found: FileTable, path: Path) -> Layout:
    table = with_named_index(found.table).dropna(how="all")
    names = tuple(str(name).strip() for name in table.columns)
    typed = (column.astype(object).where(column.notna(), "") for _, column in table.items())
    columns = [[*map(as_text, column.tolist())] for column in typed]
    units = [found.units.get(name, "") for name in names]
    lines = range(2, len(table) + 2)
    return Layout(path, names, units, columns, lines, None, found.form, found.notes)


def open_file(
    path: Path,
    expected: Expected | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[Grid, dict[str, str], Notes] | FileTable:
    """Return the rows of a text file or a sheet, with its form and notes, or a typed table."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', but is {decimal!r}.")
    check_bytes(path.stat().st_size, path)
    with formats.unpacked(path) as (stream, compression):
        kind = formats.format_of(stream.read(formats.HEAD_BYTES), path)
    for option, value in {"sheet": sheet, "encoding": encoding, "decimal": decimal}.items():
        if value is not None and option not in _OPTIONS.get(kind, ()):
            raise ValueError(
                f"{path} is a {kind} file, which has no {option}. Leave that option out."
            )
    form, notes = {"format": kind} | ({"compression": compression} if compression else {}), Notes()
    if kind in (formats.TEXT, formats.JSON):
        with formats.unpacked(path) as (stream, _):
            check_text(stream, path, is_json=kind == formats.JSON)
        text, form["encoding"] = decode_bytes(_content(path), path, encoding)
        if kind == formats.TEXT:
            if log := log_grid(text, path):
                return log, form | {"format": "SPICE log"}, notes
            grid = split_rows(text, path, expected)
            form["delimiter"] = "spaces" if grid.delimiter == ALIGNED else repr(grid.delimiter)
            return grid, form, notes
        table = json_table(text, path, notes)
    else:
        with io.BytesIO(_content(path)) if compression else path.open("rb") as file:
            if kind == formats.WORKBOOK:
                grid, form["sheet"] = sheet_grid(file, path, sheet, notes)
                return grid, form, notes
            if kind in _WITH_UNITS:
                table, units = _WITH_UNITS[kind](file, path, notes)
                return FileTable(table, units, form, notes)
            readers = {formats.PARQUET: _parquet, formats.MATLAB: matlab_table}
            table = readers.get(kind, numpy_table)(file, path, notes)
    return FileTable(table, units_in(str(name).strip() for name in table.columns), form, notes)


def _content(path: Path) -> bytes:
    content = io.BytesIO()
    with formats.unpacked(path) as (stream, _):
        while chunk := stream.read(CHUNK):
            content.write(chunk)
            check_bytes(content.tell(), path, whole=False)
    return content.getvalue()


def new_names(labels: list[str], columns: Mapping[str, str], path: Path) -> dict[str, str]:
    """Return `columns` with each of the file's names spelt as the file has it."""
    found = {old: matches(old.strip(), labels) for old in columns}
    if lacking := [old for old in columns if len(found[old]) != 1]:
        raise ValueError(
            f"{path} has no column {' or '.join(map(repr, lacking))} to rename, only {labels}. "
            "In `columns`, map the file's names to the experiment's."
        )
    return {found[old][0]: new for old, new in columns.items()}


def renamed(table: pd.DataFrame, columns: Mapping[str, str], path: Path) -> pd.DataFrame:
    """Return the table with these columns under their new names."""
    labels = [str(label).strip() for label in table.columns]
    names = new_names(labels, columns, path)
    return table.set_axis([names.get(label, label) for label in labels], axis=1)


def _parquet(file: IO[bytes], path: Path, notes: Notes) -> pd.DataFrame:
    try:
        with parquet.ParquetFile(file) as source:
            check_shape(source.metadata.num_rows, source.metadata.num_columns, str(path))
            return source.read().to_pandas()
    except (ArrowException, OSError) as error:
        raise ValueError(f"{path} is a damaged Parquet file ({error}). Export it again.") from error
