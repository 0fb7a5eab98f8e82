"""`ax-priorbo inspect`."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ax_priorbo.commands.flags import step_arguments
from ax_priorbo.commands.inspect_fmu import print_fmu
from ax_priorbo.commands.inspect_trace import print_trace, recording_in
from ax_priorbo.commands.simulator_entries import is_fmu
from ax_priorbo.reading.cleaning import as_number
from ax_priorbo.reading.files import read_file
from ax_priorbo.reading.traces import read_trace
from ax_priorbo.sources.query import Input, Query
from ax_priorbo.sources.table.columns import find
from ax_priorbo.sources.table.simulation import Simulation

_LABELS_SHOWN, _MOST_CATEGORIES = 5, 50


def run(*, file: Path, **options: Any) -> int:
    """Show an FMU, a recording or a table. Unless the options say which, the file does."""
    given = [name for name, value in options.items() if value is not None]
    of_table = [name for name in given if name in ("metric", "parameters")]
    of_trace = [name for name in given if name in ("time", "rate", "step_metrics")]
    if wrong := given if is_fmu(file) else of_table and of_trace:
        what = "an FMU" if is_fmu(file) else f"--{of_table[0]}, which is for a table"
        raise ValueError(f"--{wrong[0].replace('_', '-')} does not go with {what}. Leave it out.")
    form = {name: options.get(name) for name in ("sheet", "encoding", "decimal")}
    if is_fmu(file):
        print_fmu(file)
    elif of_trace:
        step = options["step_metrics"] and step_arguments(options["step_metrics"])
        print_trace(
            file, read_trace(file, time=options["time"], rate=options["rate"], **form), step
        )
    elif not of_table and (trace := recording_in(file, form)) is not None:
        print_trace(file, trace, None)
    else:
        _print_table(file, options["metric"], options["parameters"], form)
    return 0


def _print_table(
    file: Path, metric: str | None, parameters: list[str] | None, form: dict[str, Any]
) -> None:
    """Print the file's form, what was skipped or assumed, its columns and an emulator's fit."""
    reading = read_file(file, **form)
    simulation = Simulation(reading.table, name=file.stem)
    table = simulation.table
    print(f"{file}: {len(table):,} rows", *(f"{k}: {v}" for k, v in reading.form.items()), sep="; ")
    for note in reading.notes.all():
        print(note)
    summary = pd.DataFrame([_describe(column) for _, column in table.items()], table.columns)
    if reading.units:
        summary["unit"] = [reading.units.get(name, "") for name in table]
    print(f"\n{summary.to_string()}\n", flush=True)
    numeric = [name for name in table if summary["holds"][name] == "numbers"]
    if metric is None and not numeric:
        raise ValueError(f"{file} has no column of numbers to emulate. Check --decimal.")
    target = _column(table, metric or numeric[-1], file)
    earlier = [
        n for n in table.columns[: table.columns.get_loc(target.name)] if table[n].nunique() > 1
    ]
    names = parameters or [
        n for n in earlier if n in numeric or table[n].nunique() <= _MOST_CATEGORIES
    ]
    columns = [_column(table, name, file) for name in names]
    if not columns or any(column.name == target.name for column in columns):
        raise ValueError(f"Name the columns that {target.name!r} depends on, with --parameters.")
    query = Query(tuple(_input(c, c.name in numeric) for c in columns), ((target.name, 1.0),))
    _print_fit(simulation, file.stem, query, is_chosen=bool(metric and parameters))


def _print_fit(simulation: Simulation, name: str, query: Query, *, is_chosen: bool) -> None:
    # These import torch, so all about the file is said before them.
    from ax_priorbo.commands.cache import cached
    from ax_priorbo.sources.table.emulators.emulation import POOR_FIT, emulate
    from ax_priorbo.sources.table.rows import extract

    rows, names = extract(simulation.table, name, query), [spec.name for spec in query.inputs]
    with cached([simulation]), warnings.catch_warnings(action="ignore"):  # all is said below
        (emulator,) = emulate({name: simulation}, query)
    print(
        *rows.notes,
        f"Emulating {query.label} from {', '.join(names)} on {len(rows.y):,} rows"
        + ("." if is_chosen else " (--metric and --parameters choose others)."),
        f"On held-out rows, R² = {emulator.held_out_r2:.3f}; typical error: {emulator.error:.3g}."
        + " That is poor: add rows, or a missing parameter." * (emulator.held_out_r2 < POOR_FIT),
        sep="\n",
    )


def _column(table: pd.DataFrame, name: str, file: Path) -> pd.Series:
    if (column := find(table, name)) is None:
        raise ValueError(f"{file} has no column {name!r}. Choose among {list(table.columns)}.")
    return column


def _describe(column: pd.Series) -> dict[str, object]:
    numbers = column if column.dtype == float else column.dropna().map(as_number).astype(float)
    if 2 * numbers.count() > column.count():
        numbers = numbers.where(np.isfinite(numbers))
        values = f"{numbers.min():.6g} to {numbers.max():.6g}"
        return {"holds": "numbers", "unusable": len(column) - numbers.count(), "values": values}
    labels = column.dropna().unique().tolist()
    more = f" and {len(labels) - _LABELS_SHOWN} more" * (len(labels) > _LABELS_SHOWN)
    values = ", ".join(map(repr, labels[:_LABELS_SHOWN])) + more
    return {"holds": "text", "unusable": len(column) - column.count(), "values": values}


def _input(column: pd.Series, is_numeric: bool) -> Input:
    if is_numeric:
        return Input(str(column.name))
    return Input(
        str(column.name), categories=tuple(sorted(column.dropna().unique())), ordered=False
    )
