"""Write rows that a spreadsheet shows as they are meant."""

import csv
import io
import re
from collections.abc import Iterable

_FORMULA = ("=", "+", "-", "@")
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def as_text(
    rows: Iterable[Iterable[object]],
    *,
    delimiter: str = ",",
    decimal: str | None = None,
    line_ending: str = "\n",
) -> str:
    """Return the rows as CSV. With a `decimal` sign, no number could be taken for thousands."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_ending)
    writer.writerows([_cell(value, decimal) for value in row] for row in rows)
    return text.getvalue()


def _cell(value: object, decimal: str | None) -> object:
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA):
        return f"'{value}"
    if isinstance(value, float) and decimal:
        number = repr(float(value))
        return (number + "0" * bool(_LIKE_THOUSANDS.fullmatch(number))).replace(".", decimal)
    return value
