"""Read the spreadsheet in which a person records the runs of a plant."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ax_priorbo.simulations.columns import find, position
from ax_priorbo.simulations.reading.cleaning import as_number, clean
from ax_priorbo.simulations.reading.files import read_table, renamed
from ax_priorbo.simulations.reading.names import matches, units_in

if TYPE_CHECKING:  # a sheet's form and its mistakes are told before Ax is imported
    from ax.core import Parameter, SearchSpace

_FAILED = ("failed", "abandoned")


@dataclass(frozen=True)
class Entry:
    """One row. Without any metric, and unless it has failed, its run is under way."""

    setting: dict[str, Any]
    metrics: dict[str, tuple[float, float]]
    failed: bool


@dataclass(frozen=True)
class SheetFormat:
    """How a text sheet is written.

    Attributes:
        encoding: A codec that writes no byte-order mark, so its bytes can follow the file's.
        line_ending: That of the first line.
        delimiter: A space, if the columns are aligned with spaces.
        decimal: The sign that its numbers show or, if none does, that goes with its delimiter.
        header: Each cell in order, blank ones too, with the name that it stands for or None.
    """

    encoding: str
    line_ending: str
    delimiter: str
    decimal: str
    header: tuple[tuple[str, str | None], ...]


def sheet_format(
    path: Path, names: Sequence[str] = (), columns: Mapping[str, str] | None = None, **form: str
) -> SheetFormat:
    """Return a text sheet's style. `names` are the study's parameters and metrics."""
    table = read_table(path, **form)
    if table.attrs["format"] != "text":
        raise ValueError(f"{path} is not plain text, so no rows can be added. Save it as CSV.")
    raw, encoding = path.read_bytes(), codecs.lookup(table.attrs["encoding"]).name
    ending = re.search(r"\r\n|\r|\n", raw.decode(encoding))
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if raw.startswith(codecs.BOM_LE) else "-be"
    delimiter = table.attrs["delimiter"][1:-1].replace("\\t", "\t")
    comma = "decimal sign" in table.attrs or (
        delimiter == ";" and not table.map(lambda cell: "." in cell).any(axis=None)
    )
    labels = list(renamed(table, columns or {}, path).columns)
    meant = {found[0]: name for name in names if len(found := matches(name, labels)) == 1}
    return SheetFormat(
        encoding.removesuffix("-sig"),
        ending[0] if ending else "\n",
        delimiter,
        form.get("decimal") or ("," if comma else "."),
        tuple(zip(table.columns, map(meant.get, labels), strict=True)),
    )


def sheet_units(
    path: Path, names: Sequence[str], columns: Mapping[str, str] | None = None, **form: str
) -> dict[str, str]:
    """Return the unit of each of these parameters and metrics for which the sheet states one."""
    table = read_table(path, **form)
    labels = dict(zip(renamed(table, columns or {}, path).columns, table.columns, strict=True))
    units = units_in(table.columns)
    own = {name: labels[found[0]] for name in names if len(found := matches(name, labels)) == 1}
    return {name: units[label] for name, label in own.items() if label in units}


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
    from ax.core import ChoiceParameter, FixedParameter, ParameterType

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
