"""The course of an FMU's inputs: the usual one, and that which a trial recorded."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ax_priorbo.fmu.description import Variable

Course = tuple[NDArray[np.float64], NDArray[np.float64]]
"""Times that never fall, and a value at each. A time that comes twice is a jump."""


def courses_in(given: Any) -> dict[str, Course]:
    """Read the `inputs` of `Simulator.from_fmu`."""
    form = "as in {'time': [0, 1, 1], 'reference': [0, 0, 5]} for a step at 1 s"
    try:
        columns = {str(name): np.array(column, dtype=float) for name, column in given.items()}
    except (AttributeError, TypeError, ValueError) as error:
        raise TypeError(f"`inputs` is a frame or a dict of numbers, {form}.") from error
    time = columns.pop("time", np.empty(0))
    if not (columns and time.ndim == 1 and time.size) or any(
        values.shape != time.shape for values in columns.values()
    ):
        raise ValueError(
            f"`inputs` needs `time` in seconds, and each input's value at each time, {form}. "
            "For an input that never changes, use `fixed`."
        )
    if not np.isfinite([time, *columns.values()]).all() or (np.diff(time) < 0).any():
        raise ValueError("`inputs` must have no gaps, and be sorted by time.")
    return {name: (time, values) for name, values in columns.items()}


def recorded_course(recorded: pd.DataFrame, name: str, start: float, stop: float) -> Course | None:
    """Return a recorded signal without its gaps, if there is any of it, on the run's clock."""
    if name not in recorded or (rows := recorded[["time", name]].dropna()).empty:
        return None
    first, last = recorded["time"].iloc[[0, -1]]
    # The fit aligns the starts in the same cases, so the inputs stay in step with the outputs.
    shift = start - first if first >= (start + stop) / 2 or last <= start else 0.0
    return rows["time"].to_numpy(float) + shift, rows[name].to_numpy(float)


def input_table(courses: Mapping[str, Course], variables: Mapping[str, Variable]) -> Any:
    """Return FMPy's table, in which all inputs share their times; None without any input."""
    if not courses:
        return None
    times = np.unique(np.concatenate([time for time, _ in courses.values()]))
    jumps = np.unique(np.concatenate([t[1:][np.diff(t) == 0] for t, _ in courses.values()]))
    times = np.sort(np.concatenate([times, jumps]))
    if len(times) == 1:  # FMPy mishandles a single row
        times = np.append(times, times + 1)
    is_before_jump = np.append(np.diff(times) == 0, False)
    columns = {"time": times}
    for name, (time, values) in courses.items():
        variable = variables[name]
        last = (np.searchsorted(time, times, side="right") - 1).clip(0)
        first = np.searchsorted(time, times).clip(max=len(time) - 1)
        column = values[last]
        if variable.kind == "real":
            column = np.where(time[last] == times, column, np.interp(times, time, values))
        column = np.where(is_before_jump & (time[first] == times), values[first], column)
        columns[variable.name] = column if variable.kind == "real" else column.round().astype(int)
    table = np.empty(len(times), [(name, column.dtype) for name, column in columns.items()])
    for name, column in columns.items():
        table[name] = column
    return table
