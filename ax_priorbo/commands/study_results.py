"""A study's results sheet, read and checked without Ax."""

import warnings
from pathlib import Path
from typing import Any

from ax_priorbo.commands.recordings import with_recordings
from ax_priorbo.commands.results_sheet import Entry, read_entries, sheet_units
from ax_priorbo.commands.study_file import StudyFile
from ax_priorbo.sources.table.columns import unit_conflicts


def entries_of(study: StudyFile, *, will_create: bool = False) -> list[Entry]:
    """Return the runs so far. A sheet that does not exist has none."""
    sheet = study.results["path"]
    entries = entries_in(study, sheet) if sheet.exists() else []
    if not sheet.exists():
        columns = f"Give it the columns {', '.join(study.header)}."
        remedy = "It is started now." if will_create else columns
        message = f"{sheet} does not exist, so there are no results yet. {remedy}"
        warnings.warn(message, stacklevel=2)
    tables = {str(simulation.name): simulation.units for simulation in study.simulations}
    for conflict in unit_conflicts(study.names, tables | {sheet.name: units_of(study)}):
        warnings.warn(conflict, stacklevel=2)
    if (
        study.traces
        and not all(e.is_under_way for e in entries)
        and not any(e.file for e in entries)
    ):
        message = f"`traces` is not used, since {sheet} names no recording in a column 'trace'."
        warnings.warn(message, stacklevel=2)
    return with_recordings(study, entries)


def entries_in(study: StudyFile, sheet: Path) -> list[Entry]:
    """Return the runs in a file that is laid out like the study's sheet, as they stand."""
    options: dict[str, Any] = {**study.results, "path": sheet}
    if study.traces is not None:
        options["recorded"] = study.step.metrics if study.step else ()
    return read_entries(study.parameters, study.metrics, bad_sides=study.bad_sides, **options)


def units_of(study: StudyFile) -> dict[str, str]:
    """Return the units that the sheet states."""
    return sheet_units(names=study.names, **study.results) if study.results["path"].exists() else {}
