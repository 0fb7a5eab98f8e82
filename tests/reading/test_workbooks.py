"""A sheet means the same in every format."""

import json
import warnings
import zipfile
from decimal import Decimal
from itertools import groupby

import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from ax_priorbo.commands.parameter_entries import ParameterEntry
from ax_priorbo.commands.results_sheet import read_entries
from ax_priorbo.reading import workbooks
from ax_priorbo.reading.cleaning import clean
from ax_priorbo.reading.files import read_file, read_table

NAMES = ["gain", "cost", "overshoot"]
ERRORS = ["#DIV/0!", "#N/A", "#VALUE!", "#REF!", "#NAME?", "#NUM!"]
ODS = (
    '<office:document-content xmlns:office="urn:office" xmlns:table="urn:table" '
    'xmlns:text="urn:text" xmlns:calcext="urn:calcext"><office:body><office:spreadsheet>'
    '<table:table table:name="empty"></table:table><table:table table:name="runs">{}'
    "</table:table></office:spreadsheet></office:body></office:document-content>"
)


def stored(cell):
    """What a spreadsheet keeps when this is typed."""
    if cell.endswith("%"):
        return float(Decimal(cell[:-1]) / 100)
    return float(cell) if cell[-1:].isdigit() else cell or None


def xlsx(path, rows, percent="0.0%"):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("runs")
    for row, cells in enumerate(rows, start=2):
        for column, cell in enumerate(cells, start=26):
            own = sheet.cell(row, column, stored(cell))
            own.number_format = percent if cell.endswith("%") else "General"
    book.save(path)


def ods(path, rows):
    def cell_xml(cell, count):
        kind = '"string"'
        if cell in ERRORS:
            kind += ' office:string-value="" calcext:value-type="error"'
        elif isinstance(value := stored(cell), float):
            kind = f'"{"percentage" if cell.endswith("%") else "float"}" office:value="{value}"'
        content = f" office:value-type={kind}><text:p>{cell}</text:p>" if cell else ">"
        return (
            f'<table:table-cell table:number-columns-repeated="{count}"{content}</table:table-cell>'
        )

    body = "".join(
        f'<table:table-row table:number-rows-repeated="{len([*alike])}">'
        + "".join(cell_xml(cell, len([*same])) for cell, same in groupby(cells))
        + "</table:table-row>"
        for cells, alike in groupby(rows)
    )
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr("content.xml", ODS.format(body))


WRITERS = {
    "csv": lambda path, rows: path.write_text("".join(",".join(r) + "\n" for r in rows)),
    "German csv": lambda path, rows: path.write_text(
        "".join(";".join(r).replace(".", ",") + "\n" for r in rows)
    ),
    "xlsx": xlsx,
    "xlsx with a built-in format": lambda path, rows: xlsx(path, rows, "0%"),
    "ods": ods,
    "json": lambda path, rows: path.write_text(json.dumps(rows)),
    "parquet": lambda path, rows: pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(path),
}

NUMBERS = st.integers(-300, 30_000).map(lambda n: f"{n / 100:g}")
PERCENTAGES = NUMBERS.map("{}%".format)
OTHERS = st.sampled_from(["", "failed", *ERRORS])
ROWS = st.tuples(NUMBERS, NUMBERS | OTHERS, PERCENTAGES | OTHERS) | st.tuples(
    NUMBERS, NUMBERS, PERCENTAGES
)


def meaning(path):
    with warnings.catch_warnings(action="ignore"):
        table = clean(read_table(path), "runs").to_csv()
        try:
            entries = read_entries([ParameterEntry("gain", "float", (-3, 300))], NAMES[1:], path)
        except ValueError as error:
            return table, str(error).rpartition(": ")[2]
    return table, repr(entries)


@given(st.lists(ROWS, min_size=1, max_size=5))
@example([("1", "9", "7%"), ("1", "9", "7%"), ("2", "#DIV/0!", "#DIV/0!")])
@example([("1", "9", "25%"), ("2", "3", "0.5")])
def test_a_sheet_means_the_same_in_every_format(tmp_path_factory, rows):
    path, meanings = tmp_path_factory.mktemp("sheets") / "runs", {}
    for kind, write in WRITERS.items():
        write(path, [NAMES, *rows])
        meanings[kind] = meaning(path)
    assert meanings == dict.fromkeys(WRITERS, meanings["csv"])


@pytest.mark.parametrize(
    ("code", "read"), [("0%", 7), ("[Red]0.0 %", 7), ('0.00"%"', 0.07), (r"0.00\%", 0.07)]
)
def test_only_a_format_that_scales_makes_a_percentage(tmp_path, code, read):
    xlsx(tmp_path / "runs", [NAMES, ("1", "2", "7%")], code)
    assert read_file(tmp_path / "runs").table["overshoot"].tolist() == [read]


def test_a_workbook_whose_formats_are_unknown_gets_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "marks_in", lambda *_: None)
    xlsx(tmp_path / "runs", [NAMES, ("1", "2", "7%")])
    with pytest.warns(UserWarning, match="25% is read as 0.25.*Save it as .xlsx"):
        read_table(tmp_path / "runs")
