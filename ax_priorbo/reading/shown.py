"""Find a sheet's percentages and errors, which calamine gives as fractions and as blanks."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from itertools import product
from xml.etree.ElementTree import Element, fromstring, iterparse

PERCENTAGE = "%"

Marks = dict[tuple[int, int], str]
"""By row and column, counted from 0: `PERCENTAGE`, or an error's text."""

_BUILT_IN = {"9": "0%", "10": "0.00%"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')  # a % in these does not scale the number
_REFERENCE = re.compile(r"([A-Z]+)(\d+)")


def marks_in(book: zipfile.ZipFile, sheet: str) -> Marks | None:
    """Return the marks of an .xlsx or .ods sheet, or None for another format."""
    if "content.xml" in book.namelist():
        return dict(_open_document(book, sheet))
    if "xl/workbook.xml" in book.namelist():
        return dict(_excel(book, sheet))
    return None


def _excel(book: zipfile.ZipFile, sheet: str) -> Iterator[tuple[tuple[int, int], str]]:
    def entries(member: str, path: str) -> list[dict[str, str]]:
        found = fromstring(book.read(member)).findall(path) if member in book.namelist() else []
        return [*map(_attributes, found)]

    own = entries("xl/styles.xml", "{*}numFmts/*")
    codes = _BUILT_IN | {entry["numFmtId"]: entry["formatCode"] for entry in own}
    percentages = {
        str(place)
        for place, style in enumerate(entries("xl/styles.xml", "{*}cellXfs/*"))
        if "%" in _LITERAL.sub("", codes.get(style.get("numFmtId", ""), ""))
    }
    link = next(e["id"] for e in entries("xl/workbook.xml", "{*}sheets/*") if e["name"] == sheet)
    target = next(e for e in entries("xl/_rels/workbook.xml.rels", "*") if e["Id"] == link)
    member = posixpath.join("/xl", target["Target"]).lstrip("/")
    if not percentages and not re.search(rb"""t=["']e["']""", book.read(member)):
        return
    row = 0
    for element in _rows(book, member, "row"):
        row, column = int(element.get("r", row + 1)), 0
        for cell in element.iterfind("{*}c"):
            reference = _REFERENCE.fullmatch(cell.get("r", ""))
            column = _column_number(reference[1]) if reference else column + 1
            if text := cell.findtext("{*}v"):
                if cell.get("t") == "e":
                    yield (row - 1, column - 1), text
                elif cell.get("s", "0") in percentages:
                    yield (row - 1, column - 1), PERCENTAGE


def _open_document(book: zipfile.ZipFile, sheet: str) -> Iterator[tuple[tuple[int, int], str]]:
    if not re.search(rb"""value-type=["'](?:percentage|error)""", book.read("content.xml")):
        return
    row = 0
    for element in _rows(book, "content.xml", "table-row", sheet):
        rows = range(row, row + int(_attributes(element).get("number-rows-repeated", 1)))
        row, column = rows.stop, 0
        for cell in element:
            count = int(_attributes(cell).get("number-columns-repeated", 1))
            kinds = {kind for key, kind in cell.items() if _local(key) == "value-type"}
            if kinds & {"error", "percentage"}:
                mark = (cell.findtext("{*}p") or "#VALUE!") if "error" in kinds else PERCENTAGE
                yield from ((at, mark) for at in product(rows, range(column, column + count)))
            column += count


def _rows(
    book: zipfile.ZipFile, member: str, tag: str, table: str | None = None
) -> Iterator[Element]:
    """Yield the rows one by one, so that a long sheet is never held as a tree."""
    current = None
    with book.open(member) as stream:
        for event, element in iterparse(stream, ("start", "end")):
            if event == "start":
                if table and element.tag.endswith("}table"):
                    current = _attributes(element).get("name")
            elif _local(element.tag) == tag:
                if current == table:
                    yield element
                element.clear()


def _column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**i for i, letter in enumerate(reversed(letters)))


def _attributes(element: Element) -> dict[str, str]:
    return {_local(key): value for key, value in element.items()}


def _local(name: str) -> str:
    return name.rpartition("}")[2]
