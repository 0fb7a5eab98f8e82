"""`ax-priorbo inspect`."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from ax_priorbo.simulations.columns import find
from ax_priorbo.simulations.query import Input, Query
from ax_priorbo.simulations.reading.cleaning import as_number
from ax_priorbo.simulations.reading.files import read_file
from ax_priorbo.simulations.simulation import Simulation

_LABELS_SHOWN, _MOST_CATEGORIES = 5, 50


def run(*, file: Path, metric: str | None, parameters: list[str] | None, **form: str | None) -> int:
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
    return 0


def _print_fit(simulation: Simulation, name: str, query: Query, *, is_chosen: bool) -> None:
    # These import torch, so all about the file is said before them.
    from ax_priorbo.commands.cache import cached
    from ax_priorbo.simulations.emulators.emulation import POOR_FIT, emulate
    from ax_priorbo.simulations.rows import extract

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
