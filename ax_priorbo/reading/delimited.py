"""Split text into rows of cells."""

import csv
import io
import re
import statistics
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from ax_priorbo.reading import aligned
from ax_priorbo.reading.cells import MARK, Cells, is_number, is_word, unmarked
from ax_priorbo.reading.expected import Expected
from ax_priorbo.reading.grid import ALIGNED, Grid, Row, spread

DELIMITERS = "\t;|,"  # on a tie, the comma is a decimal sign

_HEAD_LINES = 100
_HANDICAP = 1.5  # spaces also part the numbers in dates and remarks from their words


def split_rows(text: str, path: Path, expected: Expected | None = None) -> Grid:
    """Split at the delimiter that a `sep=` line names or, failing that, that the rows show."""
    lines = io.StringIO(text, newline="").readlines()
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text):
        lines[0] = "\n"
    try:
        delimiter = declared[1] if declared else _delimiter(lines, expected)
        if delimiter == ALIGNED:
            return Grid(path, _aligned_rows(lines), delimiter, lines)
        is_padded = not text.isascii() or any(c in text for c in ' \t"' if c != delimiter)
        return Grid(path, _rows(lines, delimiter, path, is_padded), delimiter, lines)
    except csv.Error as error:
        raise ValueError(
            f"{path} is not a CSV file ({error}). Close any open quote, or export it as CSV."
        ) from error


def split_line(line: str, delimiter: str) -> Cells:
    """Return the cells of a single line."""
    if delimiter == ALIGNED:
        return aligned.words(line)
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return tuple(map(str.strip, cells))


def _rows(lines: Sequence[str], delimiter: str, path: Path, is_padded: bool) -> list[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    # Tuples of text drop out of the garbage collector's sight, which halves the time.
    if is_padded:
        rows = [(reader.line_num, tuple(map(str.strip, cells))) for cells in reader]
    else:
        rows = [(reader.line_num, tuple(cells)) for cells in reader]
    if len(rows) < len(lines):
        starts = [1, *(end + 1 for end, _ in rows[:-1])]
        for start, (end, cells) in zip(starts, rows, strict=True):
            if start < end and any(_holds_a_row(cell, delimiter) for cell in cells):
                raise ValueError(
                    f"{path}, line {start} opens a quote that takes in the rows up to line {end}. "
                    'Close or remove that ".'
                )
        rows = [(start, cells) for start, (_, cells) in zip(starts, rows, strict=True)]
    return [row for row in rows if any(row[1])]


def _holds_a_row(cell: str, delimiter: str) -> bool:
    parts = [line.split(delimiter) for line in cell.splitlines()]
    return any(len(row) > 1 and any(is_number(part.strip()) for part in row) for row in parts)


def _aligned_rows(lines: Sequence[str]) -> list[Row]:
    data = [line for line in spread(lines) if any(map(is_number, line.split()))]
    labelled = 2 * sum(map(aligned.has_labels, data)) > len(data)
    split = aligned.phrases if labelled else aligned.words
    return [(n, cells) for n, line in enumerate(lines, start=1) if any(cells := split(line))]


def _delimiter(lines: Sequence[str], expected: Expected | None) -> str:
    """Return the delimiter that sets most digits free as numbers.

    `csv.Sniffer` is misled by titles and by decimal commas.
    """
    first, *rest = spread(lines) or [""]
    sample = [first, *([line for line in rest if not MARK.match(line)] or rest)]
    text = "".join([*lines[:_HEAD_LINES], *sample])
    present = [delimiter for delimiter in DELIMITERS if delimiter in text]
    if len(present) == 1 and ALIGNED not in text:
        return present[0]
    votes = {delimiter: _votes(sample, delimiter) for delimiter in present or ","}
    ranked = sorted(votes, key=lambda delimiter: votes[delimiter], reverse=True)
    spaces, best = _votes(sample, ALIGNED)[0], votes[ranked[0]][0]
    is_aligned = spaces > _HANDICAP * best
    if ranked[0] == "," and spaces > best:  # the commas may be decimal signs, or not: "DP 1,5"
        words = [word for line in sample for word in line.split() if "," in word]
        is_aligned |= 2 * sum(map(bool, map(is_number, words))) > len(words)
    is_aligned = is_aligned and not _has_header(lines, sample, ranked[0])
    ranked.insert(0 if is_aligned or (expected and not present) else len(ranked), ALIGNED)
    if expected is None:
        return ranked[0]
    head = [*map(unmarked, lines[:_HEAD_LINES])]
    return max(
        ranked, key=lambda d: max((_names_in(line, d, expected) for line in head), default=0)
    )


def _votes(sample: Sequence[str], delimiter: str) -> tuple[int, int]:
    """Return the digits in cells that are numbers, and the lines that have several cells."""
    rows = [split_line(line, delimiter) for line in sample]
    data = [cells for cells in rows[1:] or rows if len(cells) > 1]  # the first may be a title
    numbers = "".join(cell for cells in data for cell in cells if is_number(cell))
    return sum(map(numbers.count, "0123456789")), sum(len(cells) > 1 for cells in rows)


def _has_header(lines: Sequence[str], sample: Sequence[str], delimiter: str) -> bool:
    """Whether the delimiter splits the line above the first numbers as it does most others."""
    width = statistics.mode(len(split_line(line, delimiter)) for line in sample)
    rows = [split_line(unmarked(line), delimiter) for line in lines[:_HEAD_LINES]]
    headers = (
        names
        for names, cells in pairwise(rows)
        if len(names) == len(cells) == width > 1 and is_number(cells[-1])
    )
    return any(
        all(map(is_word, names)) and not any(map(is_number, delimiter.join(names).split()))
        for names in headers
    )


def _names_in(line: str, delimiter: str, expected: Expected) -> int:
    cells = split_line(line, delimiter)
    return len(expected.places([cell for cell in cells if not is_number(cell)]))
