"""Split delimited text into rows of cells."""

import csv
import io
import re
from collections import Counter
from pathlib import Path

from ax_priorbo.simulations.reading.layout import SAMPLE_ROWS, Row

_DELIMITERS = ",;\t|"


def split_rows(text: str, path: Path) -> tuple[list[Row], str]:
    """Return the rows that are not blank, and the delimiter, which a `sep=` line may name."""
    declared = re.match(r"sep=(.)(?=[\r\n])", text)
    try:
        delimiter = declared[1] if declared else _vote(text)
        return _split(text[declared.end() :] if declared else text, delimiter), delimiter
    except csv.Error as error:
        raise ValueError(f"{path} is not a CSV file ({error}). Export it as CSV.") from error


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    # Tuples of text drop out of the garbage collector's sight, which halves the time.
    rows = ((reader.line_num, tuple(map(str.strip, cells))) for cells in reader)
    return [row for row in rows if any(row[1])]


def _vote(text: str) -> str:
    """Return the delimiter that splits most lines into equally many cells.

    `csv.Sniffer` is misled by titles and by decimal commas.
    """
    sample = "\n".join(text[:1_000_000].splitlines()[:SAMPLE_ROWS])
    votes = Counter(
        (delimiter, len(cells))
        for delimiter in reversed(_DELIMITERS)  # on a tie, the comma is a decimal sign
        for _, cells in _split(sample, delimiter)
        if len(cells) > 1
    )
    return votes.most_common(1)[0][0][0] if votes else ","
