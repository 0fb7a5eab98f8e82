"""The name, the unit and the order of a trace's times."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ax_priorbo.reading.cleaning import as_number
from ax_priorbo.reading.clocks import elapsed, is_clock
from ax_priorbo.reading.names import folded

Times = NDArray[np.float64]

# Seconds in each unit, as a fraction: 9 / 1000 is the float 0.009, and 9 * 0.001 is not.
UNITS = {
    name: fraction
    for names, fraction in {
        "ps picosecond": (1, 10**12),
        "ns nanosecond": (1, 10**9),
        "us μs usec micros microsecond": (1, 10**6),
        "ms msec millis millisecond": (1, 1000),
        "s sec second": (1, 1),
        "min minute": (60, 1),
        "h hr hour": (3600, 1),
        "d day": (86400, 1),
    }.items()
    for word in names.split()
    for name in ((word, f"{word}s") if len(word) > 1 and not word.endswith("s") else (word,))
}
WITH_UNIT = rf"(?:[\s_]*[\[({{]\s*(.*?)\s*[\])}}]|(?:\s+in\s+|[\s/,_]+)({'|'.join(UNITS)}))?"
"""What may follow the name of a time, in lower case."""

_TIME = re.compile(f"time{WITH_UNIT}")


def is_time(name: str) -> bool:
    """Whether this is `time`, in any case and with any unit."""
    return bool(_TIME.fullmatch(folded(name)))


def unit_of_time(name: str) -> str | None:
    """Return the unit that the name of a time column states."""
    match = _TIME.fullmatch(folded(name))
    return (match[1] or match[2] or None) if match else None


def in_seconds(numbers: Times, unit: str) -> Times:
    """Convert from this unit."""
    if unit.casefold() not in UNITS:
        raise ValueError(
            f"The trace's time is in {unit!r}, which is no unit of time that is known. Convert it "
            "to one of ns, us, ms, s, min, h and d, and name the column as in 'time [ms]'."
        )
    seconds, per = UNITS[unit.casefold()]
    return numbers * seconds / per


def clock_seconds(label: str, times: pd.Series) -> Times:
    """Dates and clock times count from the first sample; durations keep their zero."""
    times = times.infer_objects()
    if times.dtype.kind in "mM":
        times = times - times.min() if times.dtype.kind == "M" else times
        return np.array(times / pd.Timedelta(seconds=1), dtype=float)
    text = times.astype(object).where(times.notna(), "").astype(str).str.strip()
    if (seconds := elapsed(text)) is None:
        words = (cell for cell in text if as_number(cell) is None)
        first = next(words, "")
        odd = (
            next((cell for cell in words if not is_clock(cell)), first)
            if is_clock(first)
            else first
        )
        raise ValueError(
            f"The trace's {label!r} holds {odd!r}. Give every time as a number, as a "
            "timedelta or datetime, or as text like 14:05:09.25 or 2025-03-01 14:05:09.25."
        )
    return seconds


def rising_rows(time: Times) -> NDArray[np.intp]:
    """Leave out rows without a time. Of those at one time, as around an event, keep the last."""
    rows = np.flatnonzero(np.isfinite(time))
    if not len(rows):
        raise ValueError("The trace has no sample with a time. Check that the run was recorded.")
    steps = np.diff(time[rows])
    if (steps < 0).any():
        before, after = rows[np.argmax(steps < 0) :][:2]
        raise ValueError(
            f"The trace's time must rise, but falls from {time[before]:.12g} to "
            f"{time[after]:.12g} s at sample {after + 1:,}. Give one run, sorted by time, on a "
            "clock that does not start again."
        )
    kept = rows[np.append(steps > 0, True)]
    if 2 * len(kept) < len(rows):
        raise ValueError(
            f"The trace's time must rise, but its {len(rows):,} samples share {len(kept):,} "
            "times. Record the time with more digits, or compute it from the sampling rate, as "
            "read_trace(path, rate=...) does."
        )
    return kept
