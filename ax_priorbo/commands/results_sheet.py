"""Read the spreadsheet in which a person records the runs of a plant. Ax is not imported."""

import codecs
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ax_priorbo.commands.parameter_entries import ParameterEntry
from ax_priorbo.commands.results_cells import result, sem, value
from ax_priorbo.simulations.columns import lookalike
from ax_priorbo.simulations.reading.decimals import Spelling, signs_in
from ax_priorbo.simulations.reading.expected import Expected
from ax_priorbo.simulations.reading.files import new_names, read_cells
from ax_priorbo.simulations.reading.layout import Layout
from ax_priorbo.simulations.reading.notes import place
from ax_priorbo.simulations.reading.numbers import note_split_numbers, with_plain_numbers

_ANY = (-math.inf, math.inf)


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
    layout, places = _opened(path, Expected(names, columns or {}), form)
    if layout.delimiter is None or "compression" in layout.form:
        raise ValueError(f"{path} is not plain text, so no rows can be added. Save it as CSV.")
    raw, encoding = path.read_bytes(), codecs.lookup(layout.form["encoding"]).name
    ending = re.search(r"\r\n|\r|\n", raw.decode(encoding))
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if raw.startswith(codecs.BOM_LE) else "-be"
    meant = {column: name for name, column in places.items()}
    own = [Spelling(cells) for i, cells in enumerate(layout.columns) if i in meant or not meant]
    signs = signs_in(own)
    is_comma = "," in signs or (not signs and layout.delimiter == ";")
    return SheetFormat(
        encoding.removesuffix("-sig"),
        ending[0] if ending else "\n",
        layout.delimiter,
        form.get("decimal") or ("," if is_comma else "."),
        tuple((cell, meant.get(column)) for column, cell in enumerate(layout.names)),
    )


def sheet_columns(path: Path, columns: Mapping[str, str] | None = None, **form: str) -> list[str]:
    """Return the names in a sheet's header, once renamed. It warns of nothing."""
    labels = [*filter(None, read_cells(path, Expected(()), **form).names)]
    renames = new_names(labels, columns or {}, path)
    return [renames.get(label, label) for label in labels]


def sheet_units(
    path: Path, names: Sequence[str], columns: Mapping[str, str] | None = None, **form: str
) -> dict[str, str]:
    """Return the unit of each of these parameters and metrics for which the sheet states one."""
    layout, places = _opened(path, Expected(names, columns or {}), form)
    percent = {i: "%" for i in places.values() if any(c[-1:] == "%" for c in layout.columns[i])}
    return {name: u for name, i in places.items() if (u := layout.units[i] or percent.get(i))}


def read_entries(
    parameters: Sequence[ParameterEntry],
    metrics: Sequence[str],
    path: Path,
    columns: Mapping[str, str] | None = None,
    **form: str,
) -> list[Entry]:
    """Return the runs in order. Unlike in a simulation, a faulty one is never left out."""
    ranges = {p.name: p.bounds or (min(p.values), max(p.values)) for p in parameters if _counts(p)}
    ranges |= dict.fromkeys([*metrics, *(f"{name}_sem" for name in metrics)], _ANY)
    names = [*dict.fromkeys([*(p.name for p in parameters), *ranges])]
    labels = frozenset(str(v).casefold() for p in parameters if not _counts(p) for v in p.values)
    layout, places = _opened(path, Expected(names, columns or {}, ranges, labels), form)
    needed = [*(p.name for p in parameters if len(p.values) != 1), *metrics]
    _check_columns(layout, needed, places)
    note_split_numbers(layout, places.values())
    numeric = {places[name]: bounds for name, bounds in ranges.items() if name in places}
    layout = with_plain_numbers(layout, form.get("decimal"), numeric)

    def cell(name: str, row: int) -> tuple[str, str]:
        text = layout.columns[places[name]][row] if name in places else ""
        return text, f"{path}, column {name!r}, {place(row, layout.lines[row])}"

    entries = []
    for row, line in enumerate(layout.lines):
        setting = {p.name: value(p, *cell(p.name, row)) for p in parameters}
        means = {name: result(*cell(name, row)) for name in metrics}
        sems = {name: sem(*cell(f"{name}_sem", row)) for name in metrics}
        given = {name: mean for name, mean in means.items() if mean is not None}
        if word := next((w for n in metrics if n not in given and (w := cell(n, row)[0])), None):
            layout.notes.on_line(line, "Took a word as no result yet, not as 'failed',", word)
        results = {name: (mean, sems[name]) for name, mean in given.items() if not math.isnan(mean)}
        entries.append(Entry(setting, results, failed=bool(given) and not results))
    layout.notes.warn(path)
    return entries


def _counts(parameter: ParameterEntry) -> bool:
    return parameter.kind in ("float", "int")


def _opened(path: Path, expected: Expected, form: dict[str, str]) -> tuple[Layout, dict[str, int]]:
    layout = read_cells(path, expected, **form)
    new_names([*filter(None, layout.names)], expected.renames, path)
    return layout, expected.places(layout.names)


def _check_columns(layout: Layout, needed: Sequence[str], places: Mapping[str, int]) -> None:
    """Refuse a sheet that lacks columns, or in which a name and a column are not one to one."""
    labels = [*filter(None, layout.names)]
    for name, column in places.items():
        if (other := next(n for n, c in places.items() if c == column)) != name:
            raise ValueError(
                f"{layout.path}: the column {layout.names[column]!r} could be {other!r} or "
                f"{name!r}. Give each its own column, named exactly so."
            )
    if lacking := [name for name in needed if name not in places]:
        spare = [
            label for i, label in enumerate(layout.names) if label and i not in places.values()
        ]
        example = lookalike(lacking[0], spare) or "its name"
        raise ValueError(
            f"{layout.path} has no column {' or '.join(map(repr, lacking))}, only {labels}. Give "
            f"{'each' if lacking[1:] else 'it'} exactly one, or rename one: results = "
            f'{{ file = "...", columns = {{ "{example}" = "{lacking[0]}" }} }}.'
        )
