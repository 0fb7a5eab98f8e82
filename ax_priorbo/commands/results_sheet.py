"""Read the spreadsheet in which a person records the runs of a plant. Ax is not imported."""

import codecs
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ax_priorbo.commands.parameter_entries import ParameterEntry
from ax_priorbo.commands.results_cells import (
    ABANDONED,
    FAILED,
    STOPPED,
    result,
    sem,
    split_bound,
    value,
)
from ax_priorbo.commands.run_column import times_in
from ax_priorbo.commands.spare_columns import mistaken, note_unused_spreads
from ax_priorbo.reading.decimals import Spelling, signs_in
from ax_priorbo.reading.expected import Expected
from ax_priorbo.reading.files import new_names, read_cells
from ax_priorbo.reading.layout import Layout
from ax_priorbo.reading.notes import place
from ax_priorbo.reading.numbers import note_split_numbers, with_plain_numbers
from ax_priorbo.sources.table.columns import lookalike
from ax_priorbo.sources.trace import Trace

TRACE = "trace"

_ANY = (-math.inf, math.inf)


@dataclass(frozen=True)
class Entry:
    """One row.

    Attributes:
        metrics: Each one's mean and SEM. An infinite SEM means "at least this bad".
        failed: The metrics whose cells say so.
        stopped: Whether a cell says that the run was cut short.
        row: Where it stands, counted from 1.
        time: Its run number or date, if the sheet has them.
        file: The name of its recording, if it has one, and `trace` that once it has been read.
        computed: The metrics that come from the recording, and not from their cells.
        abandoned: Whether a cell says that the setting is not to run again.
    """

    setting: dict[str, Any]
    metrics: dict[str, tuple[float, float]]
    failed: tuple[str, ...] = ()
    stopped: bool = False
    row: int = 0
    time: float | None = None
    file: str = ""
    trace: Trace | None = None
    computed: tuple[str, ...] = ()
    abandoned: bool = False

    @property
    def means(self) -> dict[str, float]:
        """The metrics without their SEMs."""
        return {name: mean for name, (mean, _) in self.metrics.items()}

    @property
    def is_under_way(self) -> bool:
        """Whether it says nothing yet of how the run went."""
        return not (self.metrics or self.failed or self.stopped)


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
    bad_sides: Mapping[str, str] | None = None,
    recorded: Sequence[str] | None = None,
    **form: str,
) -> list[Entry]:
    """Return the rows as they stand. Unlike in a simulation, a faulty one is never left out.

    `bad_sides` has the `>` or `<` that marks a metric's result as "at least this bad". Unless
    `recorded` is None, a column `trace` names recordings, and then these metrics need no column.
    """
    ranges = {p.name: p.bounds or (min(p.values), max(p.values)) for p in parameters if _counts(p)}
    ranges |= dict.fromkeys([*metrics, *(f"{name}_sem" for name in metrics)], _ANY)
    names = [*dict.fromkeys([*(p.name for p in parameters), *ranges])]
    names += [TRACE] * (recorded is not None)
    labels = frozenset(str(v).casefold() for p in parameters if not _counts(p) for v in p.values)
    layout, places = _opened(path, Expected(names, columns or {}, ranges, labels), form)
    has_files = recorded is not None and TRACE in places
    if has_files:
        metrics = [name for name in metrics if name in places or name not in (recorded or ())]
    needed = [*(p.name for p in parameters if len(p.values) != 1), *metrics, *[TRACE] * has_files]
    renamed = [*(columns or {}).values()]
    for name in mistaken(layout, places, [*needed, *renamed], parameters):
        label = layout.names[places.pop(name)]
        if any(p.name == name for p in parameters):
            layout.notes.add(f"The column {label!r} is not used, as it has no values of {name!r}.")
    _check_columns(layout, needed, places)
    note_unused_spreads(layout, places, metrics)
    note_split_numbers(layout, places.values())
    layout, sides = _without_bounds(layout, {name: places[name] for name in metrics})
    numeric = {places[name]: bounds for name, bounds in ranges.items() if name in places}
    layout = with_plain_numbers(layout, form.get("decimal"), numeric)

    def cell(name: str, row: int) -> tuple[str, str]:
        text = layout.columns[places[name]][row] if name in places else ""
        return text, f"{path}, column {name!r}, {place(row, layout.lines[row])}"

    entries, times = [], times_in(layout, places.values())
    for row, line in enumerate(layout.lines):
        setting = {p.name: value(p, *cell(p.name, row)) for p in parameters}
        results, words = {}, {name: cell(name, row)[0].casefold() for name in metrics}
        for name in metrics:
            mean, error = result(*cell(name, row)), sem(*cell(f"{name}_sem", row))
            side, text = sides[name][row], cell(name, row)[0]
            is_bound = side == (bad_sides or {}).get(name)
            if mean is not None:
                results[name] = mean, math.inf if is_bound else error
            elif words[name] not in ("", *FAILED, STOPPED):
                layout.notes.on_line(line, "Took a word as no result yet, not as 'failed',", text)
            if side and not is_bound:
                what = "Took a bound as the value itself, since beyond it need not be worse,"
                layout.notes.on_line(line, what, side + text)
        failed = tuple(name for name in metrics if words[name] in FAILED)
        stopped = STOPPED in words.values()
        file = cell(TRACE, row)[0] if has_files else ""
        known = setting, results, failed, stopped, row + 1, times[row], file
        entries.append(Entry(*known, abandoned=ABANDONED in words.values()))
    layout.notes.warn(path)
    return entries


def _without_bounds(
    layout: Layout, places: Mapping[str, int]
) -> tuple[Layout, dict[str, list[str]]]:
    """Take the signs off cells such as `>7,5`, so that they are read like the numbers around."""
    columns, sides = list(layout.columns), {}
    for name, i in places.items():
        parts = [*map(split_bound, columns[i])]
        sides[name], columns[i] = [side for side, _ in parts], [rest for _, rest in parts]
    return replace(layout, columns=columns), sides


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
