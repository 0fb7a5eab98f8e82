"""Read a recorder's file as signals over time."""

import math
import os
from collections import Counter
from collections.abc import Sequence
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from ax_priorbo.reading import size
from ax_priorbo.reading.cells import is_failure
from ax_priorbo.reading.cleaning import (
    as_number,
    numbers_or_cells,
    numbers_or_text,
    with_named_index,
)
from ax_priorbo.reading.clocks import is_clock
from ax_priorbo.reading.files import FileTable, open_file
from ax_priorbo.reading.notes import Notes
from ax_priorbo.reading.numbers import with_plain_numbers
from ax_priorbo.reading.recorders import Timing, recorded_layout
from ax_priorbo.reading.time_columns import (
    ASK,
    COUNTER,
    Column,
    are_for_each_channel,
    named,
    seconds,
    time_columns,
)
from ax_priorbo.reading.times import Times, rising_rows

# The table reader's advice, in a trace's terms.
_ADVICE = {
    size.REMEDY: "Pass every tenth sample or so, or only the part that matters.",
    "the parameters and the metric": "the time and the signals",
}


def read_trace(
    path: str | os.PathLike[str],
    *,
    time: str | None = None,
    rate: float | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    r"""Return a recorder's file as a frame, with `time` in seconds.

    It reads the exports of oscilloscopes, PLCs and loggers, MDF, TDMS, Modelica's results, and any
    format that a table may have. Channels with times of their own share one column of all those
    times, and are NaN where they have no sample. The units are in the frame's `attrs["units"]`.

    Args:
        path: The file, of at most 2,000,000 rows.
        time: The column that holds the time, if it is not found. It is in seconds, unless the file
            states a unit or you add one, as in `"stamp [us]"`.
        rate: Samples in a second, in place of any time in the file. The first is at 0.
        sheet: For a workbook with several.
        encoding: For a text file whose code page is guessed wrongly.
        decimal: "." or ",", for a file whose numbers could be read in two ways.

    Examples:
        >>> _ = Path("scope.csv").write_text("t [ms],CH1\n0,0.0\n10,0.6\n20,0.9\n")
        >>> read_trace("scope.csv").rename(columns={"CH1": "speed"})
           time  speed
        0  0.00    0.0
        1  0.01    0.6
        2  0.02    0.9
    """
    if time is not None and rate is not None:
        raise ValueError("time= and rate= both say when the samples were taken. Pass only one.")
    if time is not None and not isinstance(time, str):
        raise ValueError(f"time must be the name of a column, but is {time!r}.")
    is_number = isinstance(rate, Real) and not isinstance(rate, bool)
    if rate is not None and not (is_number and 0 < rate < math.inf):
        raise ValueError(f"rate must be a number of samples in a second above 0, but is {rate!r}.")
    path = Path(path)
    try:
        columns, timing, notes = _columns(path, sheet, encoding, decimal)
        frame = _frame(columns, timing, time, rate, notes)
    except ValueError as error:
        message = str(error)
        for old, new in _ADVICE.items():
            message = message.replace(old, new)
        raise ValueError(message if str(path) in message else f"{path}: {message}") from None
    notes.warn(path)
    return frame


def _columns(
    path: Path, sheet: str | None, encoding: str | None, decimal: str | None
) -> tuple[list[Column], Timing, Notes]:
    found = open_file(path, sheet=sheet, encoding=encoding, decimal=decimal)
    if isinstance(found, FileTable):
        table = found.table
        if table.index.dtype.kind in "mM" and table.index.name is None:
            table = table.rename_axis("time")
        pairs = [(str(name).strip(), cells) for name, cells in with_named_index(table).items()]
        own = [(n, found.units.get(n, ""), cells.reset_index(drop=True)) for n, cells in pairs]
        timing, notes = Timing(), found.notes
    else:
        layout, timing = recorded_layout(*found, decimal)
        # Dates such as 18.01.2024 look like numbers to respell, which takes long.
        firsts = enumerate("".join(cells[:1]) for cells in layout.columns)
        places = [i for i, cell in firsts if layout.names[i] and not is_clock(cell)]
        layout = with_plain_numbers(layout, decimal, dict.fromkeys(places, (-math.inf, math.inf)))
        notes = layout.notes
        own = [*zip(layout.names, layout.units, map(numbers_or_cells, layout.columns), strict=True)]
    columns = [Column(place, *column) for place, column in enumerate(own) if column[0]]
    if not columns or columns[0].cells.empty:
        raise ValueError("The trace has no sample. Check that the run was recorded.")
    return columns, timing, notes


def _frame(
    columns: list[Column], timing: Timing, time: str | None, rate: float | None, notes: Notes
) -> pd.DataFrame:
    found = time_columns(columns)
    axes = found if time is None else named(time, columns)
    if (rate or time) and are_for_each_channel(found, columns) and (rate or len(axes) == 1):
        if not all(column.cells.equals(found[0].cells) for column in found):
            raise ValueError("Each channel has its own times. Leave out time= and rate=.")
    elif len(axes) > 1 and not rate and not are_for_each_channel(axes, columns):
        raise ValueError(f"Any of {[c.name for c in axes]} could be the trace's time. {ASK}")
    counters = [column for column in columns if column.unit.casefold() == COUNTER]
    replaced = {column.place for column in [*axes, *counters]}
    signals = [c for c in columns if c.place not in replaced and c.name != "time"]
    if not signals:
        raise ValueError("The trace has no signal beside its time. Add a column for each signal.")
    counts = np.arange(len(columns[0].cells), dtype=float)
    if rate:
        clocks = [counts / rate] * len(signals)
    elif time or any(_is_filled(axis.cells) for axis in axes):
        own = {axis.place: seconds(axis, columns) for axis in axes}
        clocks = [own[max((p for p in own if p < c.place), default=min(own))] for c in signals]
    else:
        counts = numbers_or_text(counters[0].cells).to_numpy(float) if counters else counts
        clocks = _implied(signals, timing, counts, notes)
    frame = _joined(signals, clocks)
    frame.insert(
        sum(c.place < min(replaced, default=0) for c in signals), "time", frame.pop("time")
    )
    frame.attrs["units"] = {"time": "s"} | {c.name: c.unit for c in signals if c.unit}
    return frame


def _is_filled(cells: pd.Series) -> bool:
    return bool((cells.notna() & (cells != "")).any())


def _implied(signals: Sequence[Column], timing: Timing, counts: Times, notes: Notes) -> list[Times]:
    """Return each signal's times from a start and an increment."""
    own = [timing.of(column.place, counts) for column in signals]
    known = [times for times in own if times is not None]
    if not known or any(t is None and _is_numeric(c) for t, c in zip(own, signals, strict=True)):
        raise ValueError(f"The trace has no time among {[c.name for c in signals][:20]}. {ASK}")
    settings, place = timing.segments[0][1], signals[0].place
    is_bare = "step" in settings.entries and not settings.unit_of_time(place)
    if is_bare and (step := settings.step(place) or 0) >= 1:
        notes.add(f"Took the interval of {step:g} to be in seconds. If it is not, pass rate=.")
    # To 14 digits, so that 3 * 0.1 is 0.3 and channels of different rates meet.
    digits = 13 - math.ceil(math.log10(max(np.nanmax(np.abs(times)) for times in known) or 1))
    return [np.round(known[0] if times is None else times, digits) for times in own]


def _is_numeric(column: Column) -> bool:
    return column.cells.dtype == np.float64


def _joined(signals: Sequence[Column], clocks: Sequence[Times]) -> pd.DataFrame:
    """Return the signals beside one column of time. Nothing is interpolated."""
    if twice := [name for name, n in Counter(c.name for c in signals).items() if n > 1]:
        raise ValueError(f"The trace has two columns named {twice[0]!r}. Rename or remove one.")
    values = {column.name: _values(column.cells) for column in signals}
    distinct = [*{id(times): times for times in clocks}.values()]
    if all(np.array_equal(times, clocks[0], equal_nan=True) for times in distinct):
        rising_rows(clocks[0])
        frame = pd.DataFrame({"time": clocks[0], **values})
        return frame[np.isfinite(clocks[0])].reset_index(drop=True)
    rows = {id(t): rising_rows(t) if np.isfinite(t).any() else np.arange(0) for t in distinct}
    union = np.unique(np.concatenate([times[rows[id(times)]] for times in distinct]))
    size.check_shape(len(union), len(signals) + 1, "On one clock, the trace")
    spread = {
        name: cells.iloc[rows[id(times)]].set_axis(times[rows[id(times)]]).reindex(union)
        for (name, cells), times in zip(values.items(), clocks, strict=True)
    }
    return pd.DataFrame(spread).dropna(how="all").reset_index(names="time")


def _values(cells: pd.Series) -> pd.Series:
    """Return floats, with NaN for a stray word such as `overload`, or else text."""
    if cells.dtype.kind not in "iuf" and pd.api.types.infer_dtype(cells) != "string":
        return cells
    if (cells := numbers_or_text(cells)).dtype == np.float64:
        return cells
    numbers = {cell: as_number(cell) for cell in cells.dropna().unique()}
    words = [cell for cell, number in numbers.items() if number is None]
    # A word with digits may be a misspelt number, and gaps there would distort the signal.
    are_gaps = all(is_failure(word) or not any(map(str.isdigit, word)) for word in words)
    if are_gaps and 2 * cells.isin(words).sum() < cells.count():
        return cells.astype(object).map(numbers).astype(float)
    return cells
