"""Split text whose columns are set apart by spaces."""

import re
from collections.abc import Iterator

from ax_priorbo.reading.cells import Cells, is_number

_WORD = re.compile(r'"(?:[^"]|"")*"|\d{4}-\d\d-\d\d \d\d?:\d\d\S*|\S+(?: %(?=\s|$))?')
_GAP = re.compile(r"\s{2,}|\t")
_OPENING, _CLOSING = "([{", ")]}"


def words(line: str) -> Cells:
    """Split at every space, except within quotes and between a date and its time."""
    if '"' not in line and ":" not in line and "%" not in line:
        return tuple(line.split())
    return tuple(_unquoted(word) for word in _WORD.findall(line))


def phrases(line: str) -> Cells:
    """Split only at two spaces or more, so that a cell may have several words."""
    return tuple(_unquoted(phrase) for phrase in _GAP.split(line.strip()))


def has_labels(line: str) -> bool:
    """Whether the line has cells of several words, none of which is just numbers side by side."""
    several = [phrase.split() for phrase in phrases(line) if " " in phrase]
    return len(words(line)) > len(phrases(line)) > 1 and all(
        sum(bool(is_number(word)) for word in phrase) <= 1 for phrase in several
    )


def header_splits(line: str) -> Iterator[Cells]:
    """Yield the ways in which a header's names may be set apart, the likeliest first."""
    yield phrases(line)
    yield rejoined(words(line), " ", attach=True)
    yield phrases(re.sub(r"(?<=[)\]]) (?=\w)", "  ", line))  # a long name leaves only one space
    yield words(line)


def rejoined(cells: Cells, delimiter: str, *, attach: bool = False) -> Cells:
    """Undo splits within brackets. With `attach`, a bracket also joins the name before it."""
    joined: list[str] = []
    for cell in cells:
        before = joined[-1] if joined else ""
        is_open = sum(map(before.count, _OPENING)) > sum(map(before.count, _CLOSING))
        if is_open or (attach and before and before[0] not in _OPENING and cell[:1] in _OPENING):
            joined[-1] += delimiter + cell
        else:
            joined.append(cell)
    return tuple(joined)


def by_position(line: str, model: str, width: int) -> Cells | None:
    """Put each word in the column of a full line with which it starts or ends, if there is one."""
    spans = [match.span() for match in _WORD.finditer(model)]
    if len(spans) != width:
        spans = [match.span() for match in re.finditer(r"\S+(?: \S+)*", model)]
    if len(spans) != width or not _GAP.search(model.strip()):
        return None
    cells = [""] * width
    for match in _WORD.finditer(line):
        start, end = match.span()
        touched = [i for i, (left, right) in enumerate(spans) if start < right and left < end]
        if len(touched) != 1 or cells[column := touched[0]]:
            return None
        if start != spans[column][0] and end != spans[column][1]:
            return None
        cells[column] = _unquoted(match[0])
    return tuple(cells)


def _unquoted(cell: str) -> str:
    is_quoted = len(cell) > 1 and cell[0] == cell[-1] == '"' and '" "' not in cell
    return cell[1:-1].replace('""', '"').strip() if is_quoted else cell
