"""Read the recordings that a results sheet names, and fill in the metrics that they give."""

import math
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ax_priorbo.commands.remedies import for_recordings
from ax_priorbo.commands.results_sheet import Entry
from ax_priorbo.commands.step_entry import INTEGRALS
from ax_priorbo.commands.study_file import StudyFile
from ax_priorbo.reading.files import renamed
from ax_priorbo.reading.traces import read_trace
from ax_priorbo.sources.recording import recording

_AS_LONG = 0.9


def with_recordings(study: StudyFile, entries: list[Entry]) -> list[Entry]:
    """Return the rows with their traces. A recording that cannot be used is an error."""
    sheet = study.results["path"]
    entries = [_completed(study, entry) if entry.file else entry for entry in entries]
    first: dict[str, int] = {}
    lengths = {}
    for entry in entries:
        if entry.trace is None:
            continue
        if (row := first.setdefault(entry.file, entry.row)) != entry.row:
            message = f"{sheet}: rows {row} and {entry.row} name the same recording. Correct one."
            warnings.warn(message, stacklevel=2)
        if {*entry.computed} & {*INTEGRALS}:
            lengths[entry.row] = entry.trace.time[-1] - entry.trace.time[0]
    longest = max(lengths.values(), default=0)
    if short := [str(row) for row, length in lengths.items() if length < _AS_LONG * longest]:
        warnings.warn(
            f"{sheet}: the recording of row {', '.join(short)} is shorter than another "
            f"({longest:g} s), which flatters its error's integral. Record each run equally long, "
            "and enter 'stopped' for one that was cut short.",
            stacklevel=2,
        )
    return entries


def _completed(study: StudyFile, entry: Entry) -> Entry:
    sheet, step = study.results["path"], study.step
    where, path = f"{sheet}, row {entry.row}", sheet.parent / entry.file.replace("\\", "/")
    if not path.is_file():
        raise ValueError(
            f"{where}: there is no recording {path}. Give its path from the sheet's folder, or "
            "clear the cell."
        )
    blank = [name for name in (step.metrics if step else ()) if name not in entry.metrics]
    try:
        frame = _read(path, study)
        # Over part of a run, the metrics would look better than they are.
        found = step(frame) if step and blank and not (entry.failed or entry.stopped) else {}
        trace = recording(frame)
    except (ImportError, OSError, ValueError) as error:
        remedy = "To go on without it, clear the cell and type in the results."
        if "has no signal '" in str(error):
            remedy = 'Or rename one: traces = { columns = { "its name" = "yours" } }.'
        named = "" if str(path) in str(error) else f"{path}: "
        raise ValueError(f"{where}: {named}{for_recordings(str(error))} {remedy}") from error
    pairs = {
        n: v if isinstance(v, tuple) else (v, math.nan) for n, v in found.items() if n in blank
    }
    return replace(entry, trace=trace, metrics=entry.metrics | pairs, computed=(*pairs,))


def _read(path: Path, study: StudyFile) -> pd.DataFrame:
    options = dict(study.traces or {})
    columns = options.pop("columns", {})
    with warnings.catch_warnings(record=True, action="always") as notes:
        frame = read_trace(path, **options)
    for note in notes:
        warnings.warn(for_recordings(str(note.message)), note.category, stacklevel=2)
    return renamed(frame, columns, path)
