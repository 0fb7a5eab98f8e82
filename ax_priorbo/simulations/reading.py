"""Read a delimited text file into a DataFrame."""

import codecs
import csv
import io
import re
from collections import Counter
from pathlib import Path

import pandas as pd

_DELIMITERS = ",;\t|"
_SAMPLE_LINES = 200
_DECIMAL_COMMA = r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?"
_THOUSANDS_COMMA, _THOUSANDS_POINT = (rf"[-+]?[1-9]\d?\d?[{mark}]\d\d\d" for mark in ",.")


def read_table(path: Path) -> pd.DataFrame:
    """Return the file's cells as text, with decimal commas turned into points."""
    text = _decode(path)
    if declared := re.match(r"sep=(.)\r?\n", text):
        text = text[declared.end() :]
    try:
        delimiter = _delimiter(text)
        rows = _split(text, delimiter)
    except csv.Error as error:
        raise ValueError(f"{path} is not a CSV file ({error}). Export it as CSV.") from error
    # A title or comment above the header fills one cell at most.
    while rows and (sum(map(bool, rows[0][1])) < 2 or rows[0][1][0].startswith("#")):
        rows.pop(0)
    if not rows:
        raise ValueError(
            f"{path} holds no table. It needs a header that names the parameters and the metric, "
            "with commas, semicolons or tabs between the columns."
        )
    (_, header), *body = rows
    while not header[-1]:
        header.pop()
    for line, cells in body:
        if any(cells[len(header) :]) or len(cells) < len(header):
            raise ValueError(
                f"{path}, line {line} has {len(cells)} cells, but the header has {len(header)}. "
                f"Mend or remove the line, and quote any cell that contains {delimiter!r}."
            )
    table = pd.DataFrame([cells[: len(header)] for _, cells in body], columns=header, dtype=object)
    return _with_decimal_points(table, path)


def _decode(path: Path) -> str:
    raw = path.read_bytes()
    marked_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    remedy = "Save it as 'CSV UTF-8', or read it with pandas and pass the DataFrame to Simulation."
    try:
        text = raw.decode("utf-16" if marked_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {line} is not UTF-8 text. {remedy}") from error
    if "\0" in text:
        raise ValueError(f"{path} is not UTF-8 text. {remedy}")
    return text


def _split(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """Return the line number and cells of each row that is not blank."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows = ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    return [(line, cells) for line, cells in rows if any(cells)]


def _delimiter(text: str) -> str:
    """Return the delimiter that splits most lines into equally many cells."""
    sample = "\n".join(text[:1_000_000].splitlines()[:_SAMPLE_LINES])
    votes = Counter(
        (delimiter, len(cells))
        for delimiter in reversed(_DELIMITERS)  # on a tie, the comma is a decimal sign
        for _, cells in _split(sample, delimiter)
        if len(cells) > 1
    )
    return votes.most_common(1)[0][0][0] if votes else ","


def _with_decimal_points(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    cells = pd.Series(table.to_numpy().ravel(), dtype=object)
    with_comma = cells[["," in cell for cell in cells]].astype(str)
    numbers = with_comma[with_comma.str.fullmatch(_DECIMAL_COMMA)]
    if numbers.empty:
        return table
    if numbers.str.fullmatch(_THOUSANDS_COMMA).all():
        raise ValueError(
            f"{path}: in {numbers.iloc[0]!r} the comma could mark decimals or thousands. "
            "Export the table with decimal points and without thousands separators."
        )
    with_point = cells[["." in cell for cell in cells]].astype(str)
    grouped = with_point[with_point.str.fullmatch(_THOUSANDS_POINT)]
    if len(grouped):
        raise ValueError(
            f"{path} has decimal commas, so in {grouped.iloc[0]!r} the point could mark thousands. "
            "Export the table without thousands separators."
        )
    cells[numbers.index] = numbers.str.replace(",", ".")
    return pd.DataFrame(cells.to_numpy().reshape(table.shape), columns=table.columns, dtype=object)
