"""Read the spreadsheet in which a person records the runs of a plant."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from ax.core import ChoiceParameter, FixedParameter, Parameter, ParameterType, SearchSpace

from ax_priorbo.simulations.columns import find, position
from ax_priorbo.simulations.reading.cleaning import as_number, clean
from ax_priorbo.simulations.reading.files import read_table, renamed

_FAILED = ("failed", "abandoned")


@dataclass(frozen=True)
class Entry:
    """One row. Without any metric, and unless it has failed, its run is under way."""

    setting: dict[str, Any]
    metrics: dict[str, tuple[float, float]]
    failed: bool


def read_results(
    space: SearchSpace,
    metrics: Sequence[str],
    path: Path,
    columns: Mapping[str, str] | None = None,
    **form: str,
) -> list[Entry]:
    """Return the rows in order. Unlike in a simulation, none is ever left out."""
    table = clean(renamed(read_table(path, **form), columns or {}, path), path.name)
    for name in (*space.tunable_parameters, *metrics):
        if find(table, name) is None:
            raise ValueError(
                f"{path} has no column {name!r}, only {list(table.columns)}. Add it, or rename "
                f'one: results = {{ file = "...", columns = {{ "its name" = "{name}" }} }}.'
            )

    def cells(name: str) -> list[tuple[Any, str]]:
        column = find(table, name)
        values = [None] * len(table) if column is None else column.tolist()
        places = (f"{path}, column {name!r}, row {row}" for row in range(1, len(table) + 1))
        return [(None if pd.isna(v) else v, place) for v, place in zip(values, places, strict=True)]

    settings = {
        name: [_value(p, *cell) for cell in cells(name)] for name, p in space.parameters.items()
    }
    means = {name: [_result(*cell) for cell in cells(name)] for name in metrics}
    sems = {name: [_sem(*cell) for cell in cells(f"{name}_sem")] for name in metrics}
    entries = []
    for row in range(len(table)):
        given = {name: mean for name in metrics if (mean := means[name][row]) is not None}
        results = {
            name: (mean, sems[name][row]) for name, mean in given.items() if not math.isnan(mean)
        }
        setting = {name: values[row] for name, values in settings.items()}
        entries.append(Entry(setting, results, failed=bool(given) and not results))
    return entries


def _value(parameter: Parameter, cell: Any, where: str) -> Any:
    if isinstance(parameter, FixedParameter) and cell is None:
        return parameter.value
    if cell is None:
        raise ValueError(f"{where} is blank. Enter the value that was run, or remove the row.")
    if isinstance(parameter, ChoiceParameter | FixedParameter):
        values = parameter.values if isinstance(parameter, ChoiceParameter) else [parameter.value]
        if not math.isnan(place := position(cell, tuple(map(str, values)))):
            return values[int(place)]
        if not (parameter.is_numeric and getattr(parameter, "is_ordered", False)):
            raise ValueError(
                f"{where}: {cell!r} is not among {values}. Correct it, or add the value."
            )
    number, is_whole = as_number(cell), parameter.parameter_type == ParameterType.INT
    if number is None or not math.isfinite(number) or (is_whole and number % 1):
        raise ValueError(f"{where}: {cell!r} is not a {'whole ' * is_whole}number. Correct it.")
    return int(number) if is_whole else number


def _result(cell: Any, where: str) -> float | None:
    """Return the number, NaN for a failure, or None for a blank."""
    if cell is None:
        return None
    number = math.nan if str(cell).casefold() in _FAILED else as_number(cell)
    if number is None:
        raise ValueError(
            f"{where}: {cell!r} is not a number. Enter one, or 'failed', or nothing yet."
        )
    return number


def _sem(cell: Any, where: str) -> float:
    number = math.nan if cell is None else as_number(cell)
    if number is None or number < 0:
        raise ValueError(
            f"{where}: {cell!r} is not a standard error. Enter one from 0 up, or nothing."
        )
    return number
