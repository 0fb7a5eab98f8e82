"""`ax-priorbo init`."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from ax_priorbo.commands import expressions
from ax_priorbo.commands.column_roles import numbers_of, plain_name, roles_of
from ax_priorbo.commands.file_checks import checked_study
from ax_priorbo.commands.flags import baseline_entry, ranges_of, step_arguments
from ax_priorbo.commands.init_fmu import ranges_in
from ax_priorbo.commands.results_sheet import TRACE, sheet_format
from ax_priorbo.commands.sheet_rows import as_text
from ax_priorbo.commands.simulator_entries import is_fmu
from ax_priorbo.commands.step_entry import STEP_METRICS
from ax_priorbo.commands.study_template import parameter_entry_for, remark_on, study_text
from ax_priorbo.commands.toml_text import as_toml
from ax_priorbo.reading.names import matches
from ax_priorbo.sources.table.columns import find, unit_conflicts, unit_of
from ax_priorbo.sources.table.simulation import Simulation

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
    constants: list[str] | None,
    step_metrics: list[str] | None,
    limits: list[str] | None,
    baseline: list[str] | None,
    output: Path,
    **form: str | None,
) -> int:
    """Write a study file and an empty results sheet, and print what was guessed."""
    if os.path.lexists(output) and not _is_empty(output):
        raise ValueError(f"{output} exists, so it is kept. Name another file with --output.")
    if not output.parent.is_dir():
        raise ValueError(f"Cannot write {output}: create the folder {output.parent} first.")
    options: dict[str, Any] = {key: value for key, value in form.items() if value is not None}
    fmus, ranges = [*filter(is_fmu, tables)], ranges_of(parameters or [])
    read = {path: Simulation.from_file(path, **options) for path in tables if path not in fmus}
    frames = {path: simulation._table for path, simulation in read.items()}
    if fmus and not step_metrics:
        raise ValueError(
            "An FMU gives signals, and the study needs metrics. Name the response and the level "
            f"that it should reach, as in --step-metrics speed 1. See: ax-priorbo inspect {fmus[0]}"
        )
    if (constants and not fmus) or (options and not read):
        flag, kind = (next(iter(options)), "a table") if fmus else ("constants", "an FMU")
        raise ValueError(f"--{flag} is for {kind}, and there is none. Leave it out.")
    if frames:
        objective, names, others = _roles(frames, maximise or minimise, [*ranges])
        cells = {name: _cells(name, frames.values()) for name in (*names, *others)}
        entries = {name: parameter_entry_for(cells[name]) for name in names}
        for name in filter(ranges.get, ranges):
            entry = entries[_plain(name, frames)]
            entry.pop("values", None)
            entry["bounds"] = ranges[name]
    elif ranges:
        objective, others, cells = maximise or minimise or "iae", [], {}
        names = [*(entries := ranges_in(fmus[0], ranges, "--parameters"))]
    else:
        raise ValueError("Name what to tune, as in --parameters kp=0.1:5 ki=0.01:1.")
    is_cost = bool(minimise or (not maximise and _TO_MINIMISE.search(objective)))
    known = [objective, *others, *STEP_METRICS * bool(step_metrics)]
    limited = [n for text in limits or [] for n, _ in expressions.constraint(text, known).weights]
    metrics = [*dict.fromkeys([objective, *(next(iter(matches(n, others)), n) for n in limited)])]
    if not frames and objective not in STEP_METRICS:
        raise ValueError(f"An FMU gives no {objective!r}. Choose among {[*STEP_METRICS]}.")
    unused = [name for name in others if name not in metrics]
    units, sheet = _units([*names, *metrics, *unused], read), _free_sheet(output)
    text = study_text(
        file=output.name,
        objective="-" * is_cost + objective,
        other_results={name: cells[name] for name in others},
        results=sheet.name,
        simulations=[
            *(_entry(path, read, output.parent, options) for path in frames),
            *(_fmu_entry(path, output.parent, constants or []) for path in fmus),
        ],
        parameters=entries,
        remarks={n: (units.get(n), remark_on(cells[n])) for n in names if n in cells},
        limits=limits or [],
        baseline=baseline_entry(baseline or []),
        step=step_arguments(step_metrics) if step_metrics else None,
    )
    columns = [*names, *metrics, *unused, *[TRACE] * bool(step_metrics)]
    header = [f"{n} [{units[n]}]" if n in units else n for n in columns]
    # A spreadsheet that writes decimal commas expects semicolons.
    delimiter = ";" if read and _has_decimal_commas(next(iter(read)), options) else ","
    # Without a byte-order mark, Excel would take UTF-8 for its own code page.
    mark = "\N{BYTE ORDER MARK}" * (not "".join(header).isascii())
    is_typed = any([step_metrics, limits, baseline, *ranges.values()])  # and not only guessed
    with _created({sheet: mark + as_text([header], delimiter=delimiter), output: text}):
        try:
            if is_typed:
                checked_study(output)
        except ValueError as error:
            fault = re.sub(rf"^{re.escape(str(output))}(, simulation \d+)?[,:] ", "", str(error))
            raise ValueError(f"Nothing was written: {fault}") from error
    guess = " (a guess; --maximise and --minimise choose)" * (not maximise and not minimise)
    print(
        f"Wrote {output}, and {sheet} for your results.",
        f"  {'Minimise' if is_cost else 'Maximise'} {header[len(names)]}{guess}",
        *(f"  {h}: {_in_words(entries[n])}" for n, h in zip(names, header, strict=False)),
        *(f"  Keep {limit}" for limit in limits or []),
        *[f"  Other results, not used yet: {', '.join(unused)}"] * bool(unused),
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


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # it is on another drive
        return path.resolve().as_posix()


def _fmu_entry(path: Path, folder: Path, constants: list[str]) -> Any:
    entries = ranges_in(path, ranges_of(constants), "--constants")
    ranges = {name: entry.get("bounds", [0, 1]) for name, entry in entries.items()}
    file = _relative(path, folder)
    return {"file": file, "constants": ranges} if ranges else file


def _entry(path: Path, read: dict[Path, Simulation], folder: Path, options: dict[str, str]) -> Any:
    file = _relative(path, folder)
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


def _is_empty(path: Path) -> bool:
    """Such a file holds nothing to keep, and a killed `init` may have left it."""
    return path.is_file() and not path.is_symlink() and not path.stat().st_size


@contextmanager
def _created(texts: dict[Path, str]) -> Iterator[None]:
    """Write all of these new files, or leave none; also if the block raises."""
    with ExitStack() as undo:
        for path, text in texts.items():
            try:
                if _is_empty(path):
                    path.unlink()
                with path.open("x", encoding="utf-8") as file:
                    undo.callback(path.unlink)
                    file.write(text)
            except OSError as error:
                raise ValueError(
                    f"Cannot write {path} ({error.strerror}). Name another place with --output."
                ) from error
            except UnicodeEncodeError as error:
                line = text.split("\n")[text.count("\n", 0, error.start)].strip()
                raise ValueError(
                    f"Cannot write {path}: a name in {line!a} is not Unicode. Rename that file."
                ) from error
        yield
        undo.pop_all()


def _in_words(entry: dict[str, Any]) -> str:
    if "values" in entry:
        return ", ".join(map(as_toml, entry["values"]))
    return "{} to {}".format(*entry["bounds"]) + ", on a log scale" * ("scaling" in entry)
