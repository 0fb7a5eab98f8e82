"""Read dates and times of day as seconds since the first of them."""

import re
from contextlib import suppress
from datetime import date

import numpy as np
import pandas as pd
import pyarrow
from numpy.typing import NDArray
from pyarrow import compute

_DAY = 86_400
_ISO = re.compile(r"\d{4}-\d\d-\d\d.*")
_CLOCK = (
    r"^(?:(?P<date>\S*\d[-./ ]\S.*?)[ T_,]+)?(?P<a>\d+):(?P<b>\d\d)(?::(?P<c>\d\d))?"
    r"(?:[.,](?P<fraction>\d+)|:(?P<milli>\d\d\d))? ?(?P<half>[AaPp][Mm])?$"
)
is_clock = re.compile(rf"{_CLOCK}|\d{{4}}-\d\d-\d\d[ T]\d\d:.*").fullmatch


def elapsed(text: pd.Series) -> NDArray[np.float64] | None:
    """Return the seconds, with NaN for a blank, or None if some cell is no date or clock time."""
    filled = text[text != ""]
    if filled.empty:
        return None
    if _ISO.fullmatch(filled.iloc[0]):
        with suppress(ValueError):
            times = pd.to_datetime(text, format="ISO8601", utc=True)
            return np.array((times - times.min()) / pd.Timedelta(seconds=1), dtype=float)
    parts = compute.extract_regex(pyarrow.array(filled.tolist()), _CLOCK)
    if parts.null_count:
        return None

    def has(name: str) -> NDArray[np.bool_]:
        return compute.not_equal(parts.field(name), "").to_numpy(zero_copy_only=False)

    def number(name: str, before: str = "0") -> NDArray[np.float64]:
        digits = compute.binary_join_element_wise(before, parts.field(name), "")
        return digits.cast(pyarrow.float64()).to_numpy()

    is_short = ~has("c") & has("fraction")  # 05:09.2, as a spreadsheet shortens it
    if not (has("c") | is_short | has("date") | has("half")).all():
        return None  # 05:09 may be hours or minutes
    is_late = compute.match_substring(parts.field("half"), "p", ignore_case=True)
    hours = np.where(has("half"), number("a") % 12 + 12 * np.array(is_late), number("a"))
    whole = (60 * hours + number("b")) * np.where(is_short, 1, 60) + number("c")
    if has("date").any():
        codes, dates = pd.factorize(parts.field("date").to_pandas())
        whole += _DAY * _days([*dates])[codes]
    elif not is_short.any():  # past midnight
        whole += _DAY * np.cumsum(np.diff(whole, prepend=whole[0]) < -_DAY / 2)
    nanoseconds = np.rint(1e9 * (number("fraction", "0.") + number("milli", "0.")))
    nanoseconds += 1e9 * (whole - whole.min())
    seconds = np.full(len(text), np.nan)
    seconds[(text != "").to_numpy()] = (nanoseconds - nanoseconds.min()) / 1e9
    return seconds


def _days(dates: list[str]) -> NDArray[np.int_]:
    """Count the days. Day and month are in the order in which the dates follow one another."""
    readings: set[tuple[int, ...]] = {(0,)} if len(dates) == 1 else set()
    for order in ((0, 1, 2), (2, 1, 0), (2, 0, 1)):
        with suppress(ValueError, IndexError):
            fields = ([*map(int, re.findall(r"\d+", text))] for text in dates)
            days = [date(*(own[i] for i in order)).toordinal() for own in fields]
            readings.add(tuple(day - days[0] for day in days))
    likeliest = readings & {tuple(range(len(dates)))} or readings
    if len(likeliest) != 1:
        raise ValueError(
            f"The trace's dates {dates[:3]} do not show which is the day and which the month. "
            "Write them as 2025-03-01."
        )
    return np.array(likeliest.pop())
