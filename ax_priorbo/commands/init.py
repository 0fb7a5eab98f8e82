"""`ax-priorbo init`."""

import os
import re
import warnings
from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from ax_priorbo.commands.column_roles import numbers_of, plain_name, roles_of
from ax_priorbo.commands.results_sheet import sheet_format
from ax_priorbo.commands.sheet_rows import as_text
from ax_priorbo.commands.study_template import parameter_entry_for, study_text
from ax_priorbo.commands.toml_text import as_toml
from ax_priorbo.simulations.columns import find, unit_conflicts, unit_of
from ax_priorbo.simulations.simulation import Simulation

_AN_OBJECTIVE = re.compile(r"(?i)objective|cost|loss|score")
_TO_MINIMISE = re.compile(
    r"(?i)cost|loss|error|overshoot|time|delay|latency|drag|consumption|emission|deviation|penalty"
    r"|(?<![a-z])(err|it?[as]e|r?mse|mae)(?![a-z])"
)


def run(
    *,
    tables: list[Path],
    maximise: str | None,
    minimise: str | None,
    parameters: list[str] | None,
    output: Path,
    **form: str | None,
) -> int:
    """Write a study file and an empty results sheet, and print what was guessed."""
    if os.path.lexists(output):
        raise ValueError(f"{output} exists, so it is kept. Name another file with --output.")
    if not output.parent.is_dir():
        raise ValueError(f"Cannot write {output}: create the folder {output.parent} first.")
    options: dict[str, Any] = {key: value for key, value in form.items() if value is not None}
    read = {path: Simulation.from_file(path, **options) for path in tables}
    frames = {path: simulation._table for path, simulation in read.items()}
    objective, names, others = _roles(frames, maximise or minimise, parameters)
    is_cost = bool(minimise or (not maximise and _TO_MINIMISE.search(objective)))
    units, sheet = _units([*names, objective], read), _free_sheet(output)
    cells = {name: _cells(name, frames.values()) for name in (*names, *others)}
    text = study_text(
        file=output.name,
        objective="-" * is_cost + objective,
        other_results={name: cells[name] for name in others},
        results=sheet.name,
        simulations=[_entry(path, read, output.parent, options) for path in frames],
        parameters={name: cells[name] for name in names},
        units=units,
    )
    header = [f"{n} [{units[n]}]" if n in units else n for n in (*names, objective)]
    # A spreadsheet that writes decimal commas expects semicolons.
    delimiter = ";" if _has_decimal_commas(tables[0], options) else ","
    _create(output, text)
    _create(sheet, as_text([header], delimiter=delimiter), marked=not "".join(header).isascii())
    guess = " (a guess; --maximise and --minimise choose)" * (not maximise and not minimise)
    print(
        f"Wrote {output}, and {sheet} for your results.",
        f"  {'Minimise' if is_cost else 'Maximise'} {header[-1]}{guess}",
        *(f"  {h}: {_in_words(cells[n])}" for n, h in zip(names, header, strict=False)),
        *[f"  Other results, not used yet: {', '.join(others)}"] * bool(others),
        f"Check that the plant may run all of this. Then: ax-priorbo suggest {output} --append",
        sep="\n",
    )
    return 0


def _roles(
    frames: dict[Path, pd.DataFrame], objective: str | None, chosen: list[str] | None
) -> tuple[str, list[str], list[str]]:
    """Return the plain names of the objective, the parameters and the other results."""
    (first_path, first), *_ = frames.items()
    if objective is None:
        taken = [_plain(name, frames) for name in chosen or []]
        guessed = [plain_name(name, first) for name in roles_of(first).results]
        shared = [n for n in guessed if all(find(t, n) is not None for t in frames.values())]
        if not (results := [name for name in shared or guessed if name not in taken]):
            raise ValueError(f"{first_path} has no column of numbers that could be a result.")
        objective = max(results, key=lambda name: bool(_AN_OBJECTIVE.search(name)))
    parameters = [_plain(name, frames) for name in chosen or []]
    others: list[str] = []
    for path, table in frames.items():
        if (column := find(table, objective)) is None or numbers_of(column) is None:
            raise ValueError(
                f"{path} has no column {objective!r} of numbers, only {list(table.columns)}. Name "
                "the objective with --maximise or --minimise; all tables must call it alike."
            )
        roles = roles_of(table, str(column.name))
        for own, names in ((roles.parameters * (not chosen), parameters), (roles.results, others)):
            known = [find(table, name) for name in (objective, *parameters, *others)]
            seen = {column.name for column in known if column is not None}
            names += [plain_name(name, table) for name in own if name not in seen]
    objective = _plain(objective, frames)
    if not parameters or objective in parameters:
        raise ValueError(f"Name the columns that {objective!r} depends on, with --parameters.")
    return objective, list(dict.fromkeys(parameters)), others


def _plain(name: str, frames: dict[Path, pd.DataFrame]) -> str:
    for table in frames.values():
        if (column := find(table, name)) is not None:
            return plain_name(str(column.name), table)
    columns = list(dict.fromkeys(column for table in frames.values() for column in table))
    raise ValueError(f"No table has a column {name!r}. Choose among {columns}.")


def _cells(name: str, frames: Iterable[pd.DataFrame]) -> pd.Series:
    return pd.concat([find(table, name) for table in frames], ignore_index=True)


def _units(names: Sequence[str], read: dict[Path, Simulation]) -> dict[str, str]:
    """Return the units on which the tables agree, and warn of the others."""
    files, units = {str(path): simulation.units for path, simulation in read.items()}, {}
    for name in names:
        stated = [unit for own in files.values() if (unit := unit_of(name, own))]
        if conflicts := unit_conflicts([name], files):
            warnings.warn(conflicts[0], stacklevel=2)
        elif stated:
            units[name] = stated[0]
    return units


def _entry(path: Path, read: dict[Path, Simulation], folder: Path, options: dict[str, str]) -> Any:
    try:
        file = Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # it is on another drive
        file = path.resolve().as_posix()
    named = (
        {"name": file} if sum(other.name == read[path].name for other in read.values()) > 1 else {}
    )
    return {"file": file, **named, **options} if named or options else file


def _free_sheet(study: Path) -> Path:
    """An existing file could be a simulator's results, which must not be taken for real ones."""
    stem = "results" if study.stem == "study" else f"{study.stem}-results"
    paths = (study.with_name(f"{stem}{f'-{n}' * (n > 1)}.csv") for n in count(1))
    return next(path for path in paths if path != study and not os.path.lexists(path))


def _has_decimal_commas(path: Path, options: dict[str, Any]) -> bool:
    try:
        return sheet_format(path, **options).decimal == ","
    except ValueError:  # it is not plain text
        return False


def _create(path: Path, text: str, *, marked: bool = False) -> None:
    """Without a byte-order mark, Excel would take UTF-8 for its own code page."""
    with path.open("x", encoding="utf-8-sig" if marked else "utf-8") as file:
        file.write(text)


def _in_words(cells: pd.Series) -> str:
    entry = parameter_entry_for(cells)
    if "values" in entry:
        return ", ".join(map(as_toml, entry["values"]))
    return "{} to {}".format(*entry["bounds"]) + ", on a log scale" * ("scaling" in entry)
