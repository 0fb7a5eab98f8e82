"""Tell which of a file's columns hold time, and read them as seconds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ax_priorbo.reading.cleaning import numbers_or_text
from ax_priorbo.reading.clocks import is_clock
from ax_priorbo.reading.names import folded, matches, split_unit
from ax_priorbo.reading.times import UNITS, WITH_UNIT, Times, clock_seconds, in_seconds, is_time

COUNTER = "sequence"
"""In place of a unit, this marks the samples' numbers."""

ASK = "Name its column with time='t [ms]', or give the samples in a second with rate=1000."

_WORDS = "time|zeit|temps|tiempo|tempo|tijd"
_IN_SECONDS = rf"{_WORDS}|t|tout|x_value"
_OTHER_NAME = re.compile(
    rf"(?:({_IN_SECONDS})|time[ _]?stamp|zeitstempel|date[ _/]?time|x-axis|elapsed(?:[ _]time)?)"
    + WITH_UNIT
)
_HAS_WORD = re.compile(rf"(?<![a-z])(?:{_WORDS}|timestamp|t(?=\d|_)|x_value|x-axis)(?![a-z])")
_UNIT_WITHIN = re.compile(r"[\[(]\s*([^\[(]*?)\s*[\])]|[\s_/]([a-zμ]{2,}|s)$")
_LATEST = 1e11  # seconds; more are the milliseconds since 1970, or a finer count


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a file, with its place there and its unit, which may be blank."""

    place: int
    name: str
    unit: str
    cells: pd.Series


def names_an_axis(name: str) -> bool:
    """Whether recorders give this name to the axis along which their samples lie."""
    return folded(name) == "x" or bool(_OTHER_NAME.fullmatch(folded(name)))


def time_columns(columns: Sequence[Column]) -> list[Column]:
    """Return the best candidates for the time: one, one for each channel, or rivals."""
    columns = [c for c in columns if c.unit.casefold() != COUNTER]
    worded = [c for c in columns if _HAS_WORD.search(folded(c.name))]
    if are_for_each_channel(worded, columns):
        return worded
    tests = (
        lambda c: c.name == "time",
        lambda c: is_time(c.name),
        # T is a temperature, and so is t in °C.
        lambda c: (
            _OTHER_NAME.fullmatch(folded(c.name))
            and (_unit(c).casefold() in UNITS or not (_unit(c) or c.name == "T"))
        ),
        lambda c: (
            _holds_clock_times(c.cells)
            or (
                (c in worded or c is columns[0])
                and _unit(c).casefold() in UNITS
                and _rises(c.cells)
            )
        ),
    )
    return next(filter(None, ([*filter(test, columns)] for test in tests)), [])


def are_for_each_channel(times: Sequence[Column], columns: Sequence[Column]) -> bool:
    """Whether each of these columns is the time of those between it and the next."""
    places = [columns.index(column) for column in times]
    if len(places) < 2 or places[0] or min(strides := np.diff([*places, len(columns)])) < 2:
        return False
    if len({re.sub(r"\.\d+$", "", column.name) for column in times}) == 1:  # pandas adds .1
        return True
    is_alone = sum(is_time(column.name) for column in times) == 1  # beside `time to peak`
    return len({*strides}) == 1 and not is_alone and all(_rises(c.cells) for c in times)


def named(time: str, columns: Sequence[Column]) -> list[Column]:
    """Return the columns that the user means, in the unit that they say."""
    names = [column.name for column in columns]
    if len({*(found := matches(time.strip(), names))}) != 1:
        raise ValueError(f"The trace has no column {time!r} to take as time=, only {names[:20]}.")
    unit = "" if time in names else split_unit(time)[1]
    return [replace(c, unit=unit or _unit(c) or "s") for c in columns if c.name in found]


def seconds(column: Column, columns: Sequence[Column]) -> Times:
    """Return a column of time in seconds. Clock times take their date from the column before."""
    cells = column.cells
    numbers = cells if _holds_clock_times(cells) else numbers_or_text(cells)
    if numbers.dtype != np.float64:
        before = next((c for c in columns if c.place == column.place - 1), None)
        if before and folded(before.name) in ("date", "datum") and cells.dtype.kind == "O":
            dated = before.cells.astype(str) + " " + cells.astype(str)
            cells = dated.where(cells != "", "") if is_clock(dated.iloc[0]) else cells
        return clock_seconds(column.name, cells)
    known = _OTHER_NAME.fullmatch(folded(column.name))
    if not (unit := _unit(column)) and ((known and not known[1]) or numbers.median() > _LATEST):
        raise ValueError(
            f"The trace does not say in which unit {column.name!r} is. State it, as in "
            f"read_trace(path, time='{column.name} [ms]')."
        )
    return in_seconds(numbers.to_numpy(), unit or "s")


def _unit(column: Column) -> str:
    name = folded(column.name)
    if column.unit or (name in UNITS and name not in ("d", "h", "min")):
        return column.unit or name
    if known := _OTHER_NAME.fullmatch(name):
        return known[2] or known[3] or ""
    found = (match[1] or match[2] for match in _UNIT_WITHIN.finditer(name))
    return next((unit for unit in found if unit in UNITS), "")


def _holds_clock_times(cells: pd.Series) -> bool:
    """A spreadsheet gives midnight as a bare date, so the first cell may not tell."""
    return cells.dtype.kind in "mM" or any(is_clock(str(cell)) for cell in cells.iloc[:2])


def _rises(cells: pd.Series) -> bool:
    if _holds_clock_times(cells):
        return True
    numbers = numbers_or_text(cells).dropna()
    return numbers.dtype == np.float64 and numbers.is_monotonic_increasing and numbers.nunique() > 1
