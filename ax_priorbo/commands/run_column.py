"""What a sheet's own columns say of the order of its runs."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress

import pandas as pd

from ax_priorbo.reading.layout import Layout

_RUN = re.compile(r"(?i)(?:run|trial)(?:[ _]*(?:#|no\.?|nr\.?|number|index|id))?|#|no\.?|nr\.?")
_DATE = re.compile(r"(?i)date(?:[ _/]?time)?|datum|timestamp|started|time")
_DAY = re.compile(r"(\d{1,4})[-./](\d\d?)[-./](\d{1,4})[T, ]*(.*)")
_CLOCK = re.compile(r"\d\d?:\d\d.*")
_READINGS = ("{0}-{1}-{2}", "{2}-{1}-{0}", "{2}-{0}-{1}")  # the year first, the day, the month

Times = list[float | None]


def times_in(layout: Layout, used: Collection[int]) -> Times:
    """Return each row's run number or else its time; None where the sheet shows neither."""
    spare = [(name, layout.columns[i]) for i, name in enumerate(layout.names) if i not in used]
    dated = [cells for name, cells in spare if _DATE.fullmatch(name)]
    clocks = next((cells for cells in dated if _all(_CLOCK, cells)), [""] * len(layout.lines))
    found = [_numbers(cells) for name, cells in spare if _RUN.fullmatch(name)]
    found += [_dates(cells, clocks) for cells in dated if _all(_DAY, cells)]
    return next(filter(None, found), [None] * len(layout.lines))


def _all(pattern: re.Pattern[str], cells: Sequence[str]) -> bool:
    return any(cells) and all(pattern.fullmatch(cell) for cell in cells if cell)


def _numbers(cells: Sequence[str]) -> Times:
    """Numbers that repeat count something else, such as each setting's replicates."""
    given = [*filter(None, cells)]
    if not _all(re.compile(r"\d+(?:\.0*)?"), cells) or len({*given}) < len(given):
        return []
    return [float(cell) if cell else None for cell in cells]


def _dates(cells: Sequence[str], clocks: Sequence[str]) -> Times:
    """Return nothing if the order depends on whether 03/04 is in March or in April."""
    days, orders = [*map(_DAY.fullmatch, cells)], {}
    for reading in _READINGS:
        with suppress(ValueError):
            times = [day and _time(day, reading, c) for day, c in zip(days, clocks, strict=True)]
            known = sorted((time, row) for row, time in enumerate(times) if time is not None)
            orders[tuple(row for _, row in known)] = times
    return orders.popitem()[1] if len(orders) == 1 else []


def _time(day: re.Match[str], reading: str, clock: str) -> float:
    year, month, number = map(int, reading.format(*day.groups()).split("-"))
    if year < 100 and reading == _READINGS[0]:
        raise ValueError  # only a year in full comes first
    date = pd.Timestamp(year + 2000 * (year < 100), month, number).date()
    # A workbook's date comes with midnight, so a column of clock times goes before it.
    return float(pd.Timestamp(f"{date} {clock or day[4]}").timestamp())
