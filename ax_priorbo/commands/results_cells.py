"""The meaning of one cell in a results sheet. `where` begins the message of an error."""

import math
import re
from typing import Any

from ax_priorbo.commands.parameter_entries import ParameterEntry
from ax_priorbo.reading.cells import is_number
from ax_priorbo.reading.cleaning import as_number
from ax_priorbo.sources.table.columns import position

ABANDONED, STOPPED = "abandoned", "stopped"
FAILED = ("failed", ABANDONED)
_BOUND = re.compile(r"([<>]=?|[≤≥])\s*(.+)")


def value(parameter: ParameterEntry, cell: str, where: str) -> Any:
    """Return the parameter's value."""
    values = list(parameter.values)
    if not cell:
        if len(values) == 1:
            return values[0]
        raise ValueError(f"{where} is blank. Enter the value that was run, or remove the row.")
    if values:
        if not math.isnan(place := position(cell, tuple(map(str, values)))):
            return values[int(place)]
        if not (parameter.kind in ("float", "int") and parameter.ordered and len(values) > 1):
            raise ValueError(
                f"{where}: {cell!r} is not among {values}. Correct it, or add the value."
            )
    number, is_whole = as_number(cell), parameter.kind == "int"
    if number is None or not math.isfinite(number) or (is_whole and number % 1):
        remedy = _for_percent(cell) or "Correct it."
        raise ValueError(f"{where}: {cell!r} is not a {'whole ' * is_whole}number. {remedy}")
    return int(number) if is_whole else number


def split_bound(cell: str) -> tuple[str, str]:
    """Return the `>` or `<` of a cell such as `>300`, or else nothing; and the rest of it."""
    if (bound := _BOUND.fullmatch(cell)) and is_number(bound[2]):
        return ">" if bound[1][0] in ">≥" else "<", bound[2]
    return "", cell


def result(cell: str, where: str) -> float | None:
    """Return the number, or None for a blank or a word in its place, such as n/a or failed."""
    if cell.casefold() in (*FAILED, STOPPED):
        return None
    if (number := as_number(cell)) is None:
        remedy = _for_percent(cell) or (
            "Enter one, a bound such as >300, 'stopped', 'failed', or nothing yet."
        )
        raise ValueError(f"{where}: {cell!r} is not a number. {remedy}")
    return None if math.isnan(number) else number


def sem(cell: str, where: str) -> float:
    """Return the standard error, or NaN if there is none."""
    number = as_number(cell)
    if number is None or number < 0:
        raise ValueError(
            f"{where}: {cell!r} is not a standard error. Enter one from 0 up, or nothing."
        )
    return number if number < math.inf else math.nan  # to the engine, infinity marks a bound


def _for_percent(cell: str) -> str:
    return "Write % after every number in the column, or after none." * cell.endswith("%")
