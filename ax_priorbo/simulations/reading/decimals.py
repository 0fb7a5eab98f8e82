"""Tell decimal commas from thousands separators, and leave only decimal points."""

import re
from pathlib import Path

import pandas as pd

_SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_SIGN, _EXPONENT = r"[-+\N{MINUS SIGN}]?", r"(?:[eE][-+]?\d+)?"
_EITHER = re.compile(rf"{_SIGN}[1-9]\d?\d?[.,]\d\d\d")


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d?\d?(?:[{thousands}{_SPACES}]\d\d\d)+)"
    return re.compile(rf"{_SIGN}{whole}(?:[{decimal}]\d+)?{_EXPONENT}")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_PLAIN = {
    ".": str.maketrans("", "", "," + _SPACES),
    ",": str.maketrans(",", ".", "." + _SPACES),
}
_MARKED = re.compile(rf"\d[,{_SPACES}]\d")


def with_decimal_points(table: pd.DataFrame, path: Path, decimal: str | None) -> pd.DataFrame:
    """Respell the numbers in a table of text. Without `decimal`, each column must show which."""
    columns = [column.tolist() for _, column in table.items()]
    if decimal != "," and not any(_MARKED.search("\n".join(cells)) for cells in columns):
        return table
    signs = [{decimal} if decimal else _signs_shown(cells) for cells in columns]
    in_file = set().union(*signs)
    table = table.copy()
    for place, (cells, own) in enumerate(zip(columns, signs, strict=True)):
        shown = own or in_file
        unclear = min(filter(_EITHER.fullmatch, cells), key=lambda cell: "." in cell, default=None)
        # Amid decimal commas, 1.500 may still be a number that was pasted in with its point.
        pasted = not own and shown == {","} and "." in (unclear or "")
        if unclear and (pasted or len(shown) > 1 or (not shown and "," in unclear)):
            mark = "comma" if "," in unclear else "point"
            raise ValueError(
                f"{path}, column {table.columns[place]!r}: in {unclear!r} the {mark} could mark "
                "decimals or thousands. Say which sign marks decimals: decimal=',' or '.'."
            )
        sign = "," if "," in shown else "."
        table.attrs |= {"decimal sign": "comma"} if sign == "," else {}
        is_number, plain = _SPELLINGS[sign].fullmatch, _PLAIN[sign]
        respelt = [cell.translate(plain) if is_number(cell) else cell for cell in cells]
        table.isetitem(place, pd.Series(respelt, dtype=object))
    return table


def _signs_shown(cells: list[str]) -> set[str]:
    """Return the decimal signs of those numbers that can be read in only one way."""
    return {
        sign
        for sign, other in (".,", ",.")
        if any(
            _SPELLINGS[sign].fullmatch(cell) and not _SPELLINGS[other].fullmatch(cell)
            for cell in cells
            if "." in cell or "," in cell
        )
    }
