"""Show how a recording is read."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ax_priorbo.commands.step_entry import STEP_METRICS, StepEntry
from ax_priorbo.reading.traces import read_trace

_RISING = 0.9  # of the rows; a sweep over a time repeats its values


def recording_in(path: Path, form: dict[str, Any]) -> pd.DataFrame | None:
    """Return the file as a trace, if it has a time that rises from row to row."""
    try:
        with warnings.catch_warnings(record=True, action="always") as notes:
            trace = read_trace(path, **form)
    except ValueError:
        return None
    if trace["time"].nunique() < _RISING * len(trace):
        return None
    for note in notes:
        warnings.warn(note.message, stacklevel=2)
    return trace


def print_trace(path: Path, trace: pd.DataFrame, step: dict[str, Any] | None) -> None:
    """Print its time and its signals, and the metrics of a step if one is named."""
    time, units = trace["time"], trace.attrs["units"]
    gaps = np.diff(time.unique())
    print(
        f"{path}: a recording of {len(trace):,} samples, from {time.min():g} to {time.max():g} s"
        + (f", about every {np.median(gaps):.3g} s" if len(gaps) else "")
    )
    rows = {
        name: {
            "values": f"{cells.min():.6g} to {cells.max():.6g}"
            if cells.dtype.kind in "fiub"
            else "text",
            "gaps": cells.isna().sum(),
        }
        | ({"unit": units.get(name, "")} if len(units) > 1 else {})
        for name, cells in trace.drop(columns="time").items()
    }
    print(f"\n{pd.DataFrame(rows).T.to_string()}\n")
    if step is None:
        print(
            "--step-metrics measures a step. If it is a table of results, name one with --metric."
        )
        return
    for name, value in StepEntry(STEP_METRICS, **step)(trace).items():
        print(f"{name}: >{value[0]:.4g}" if isinstance(value, tuple) else f"{name}: {value:.4g}")
