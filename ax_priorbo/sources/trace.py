"""Signals over time, as a plant recorded them or a simulator computed them."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ax_priorbo.arrays import Array
from ax_priorbo.reading.cleaning import as_number
from ax_priorbo.reading.times import clock_seconds, in_seconds, is_time, rising_rows, unit_of_time

_MISSPELT = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-|[-+]?\d[\d.]*,[\d.,]+")


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """`n` rising times in seconds, and `n` values of each signal, with NaN in its gaps."""

    time: Array
    signals: Mapping[str, Array]

    @classmethod
    def of(cls, given: pd.DataFrame | Mapping[str, Any]) -> Self:
        """Read a frame or a dict with `time` and signals. A `ValueError` says what is wrong.

        The values are copied, since a simulator may fill the same arrays in its next call.
        """
        columns = columns_in(given)
        label = _time_among(columns)
        time, signals = _seconds(label, columns.pop(label)), {}
        for name, column in columns.items():
            if (values := _numbers(name, column)) is None:
                continue
            if len(values) != len(time):
                raise ValueError(
                    f"The trace has {len(time):,} times but {len(values):,} values of {name!r}. "
                    "Give each signal one value for each time, with NaN in its gaps."
                )
            values[np.isinf(values)] = np.nan
            signals[name] = values
        if len(time) and not signals:
            raise ValueError(
                f"The trace has no signal of numbers beside {label!r}"
                + f", only {_listed(columns)}" * bool(columns)
                + ". Add a column of numbers for each signal."
            )
        if len(time) and np.isfinite(time).all() and (time[1:] > time[:-1]).all():
            return cls(time, signals)
        return cls(time, signals).at(rising_rows(time))

    def at(self, rows: NDArray[np.intp]) -> Self:
        """Return only these samples."""
        signals = {name: values[rows] for name, values in self.signals.items()}
        return type(self)(self.time[rows], signals)

    def frame(self) -> pd.DataFrame:
        """Return `time` and the signals as columns."""
        return pd.DataFrame({"time": self.time, **self.signals})

    def __repr__(self) -> str:
        return f"Trace({len(self.time)} samples of {list(self.signals)}, {self._digest})"

    @cached_property
    def _digest(self) -> str:
        """Records are compared by their repr, so it must tell any two contents apart."""
        values = np.array([self.time, *self.signals.values()], dtype=float)
        return hashlib.blake2b(values.tobytes(), digest_size=12).hexdigest()


def columns_in(given: Any) -> dict[str, Any]:
    """Return the columns by name, as they are. A frame's index is one of them if it is the time."""
    if isinstance(given, Trace):
        return {"time": given.time, **given.signals}
    if isinstance(given, Mapping | pd.DataFrame):
        pairs = [*given.items()]
    elif isinstance(given, np.ndarray) and given.dtype.names:
        pairs = [(name, given[name]) for name in given.dtype.names]
    else:
        raise ValueError(
            f"A trace must be a DataFrame or a dict, not {type(given).__name__}. "
            "Give it as {'time': times, 'speed': values}."
        )
    columns = {}
    for label, column in pairs:
        if (name := str(label).strip()) in columns:
            raise ValueError(f"The trace has two columns named {name!r}. Rename or remove one.")
        if name:
            columns[name] = column
    if isinstance(given, pd.DataFrame) and not any(map(is_time, columns)):
        for level, name in enumerate(map(str, given.index.names)):
            if is_time(name):
                columns[name] = given.index.get_level_values(level)
        if given.index.dtype.kind in "mM" and not any(map(is_time, columns)):
            columns["time"] = given.index
    return columns


def _time_among(columns: Mapping[str, Any]) -> str:
    """Return the name of the column that is the time."""
    if "time" in columns:
        return "time"
    found = [*filter(is_time, columns)]
    if len(found) > 1:
        raise ValueError(f"Any of {found} could be the trace's time. Keep only one of them.")
    if not found:
        raise ValueError(
            f"The trace has no time among its columns, {_listed(columns)}. Name that column "
            "'time' if it is in seconds, or state its unit, as in 'time [ms]'."
        )
    return found[0]


def _seconds(label: str, column: Any) -> Array:
    """Dates and clock times count from the first sample; numbers and durations keep their zero."""
    # An array would hold each time that has a zone as an object.
    is_zoned = isinstance(getattr(column, "dtype", None), pd.DatetimeTZDtype)
    numbers = None if is_zoned else _numbers(label, column, strict=True)
    if numbers is None:
        return clock_seconds(label, pd.Series(column))
    return numbers if label == "time" else in_seconds(numbers, unit_of_time(label) or "s")


def _numbers(name: str, column: Any, *, strict: bool = False) -> Array | None:
    """Return a copy as floats, or None for text. Unless `strict`, a stray word is a gap."""
    try:
        values = np.asarray(column)
    except ValueError:  # rows of unequal length
        values = np.empty((0, 0))
    if values.ndim == 2 and 1 in values.shape:
        values = values.ravel()
    if values.ndim == 0 and values.dtype.kind in "OSU" and not strict:
        return None
    if values.ndim != 1 or values.dtype.kind == "c":
        raise ValueError(
            f"The trace's {name!r} is not a series of real numbers. Give one number for each "
            "time, and each component of a vector a name of its own."
        )
    if values.dtype.kind in "fiub":
        values = values.astype(float)
        if isinstance(column, np.ma.MaskedArray):
            values[np.ma.getmaskarray(column).ravel()] = np.nan
        return values
    if values.dtype.kind in "mM":
        return None
    return _from_cells(name, values.astype(str) if values.dtype.kind == "S" else values, strict)


def _from_cells(name: str, values: NDArray[Any], strict: bool) -> Array | None:
    codes, distinct = pd.factorize(values)
    cells = [str(int(c) if isinstance(c, bool | np.bool_) else c).strip() for c in distinct]
    read = [*map(as_number, cells)]
    numbers = np.array([*read, np.nan], dtype=float)[codes]  # a missing cell has the code -1
    counts = np.bincount(codes[codes >= 0], minlength=len(cells))
    words = [(c, n) for c, n, number in zip(cells, counts, read, strict=True) if number is None]
    # As gaps, these would take all the negative values out of a signal, or all the fractions.
    misspelt = [(cell, count) for cell, count in words if _MISSPELT.fullmatch(cell)]
    unclear = sum(count for _, count in misspelt)
    others = sum(count for _, count in words) - unclear
    if (strict and words) or others > np.isfinite(numbers).sum() + unclear:
        return None
    if misspelt:
        raise ValueError(
            f"The trace's {name!r} holds {misspelt[0][0]!r}. Write plain numbers, such as -0.5, or "
            "leave the column out."
        )
    return numbers


def _listed(columns: Mapping[str, Any]) -> str:
    names = list(columns)
    return f"{names[:12]}" + f" and {len(names) - 12:,} more" * (len(names) > 12)
