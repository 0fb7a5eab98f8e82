"""`ax-priorbo suggest`."""

import sys
from pathlib import Path

from ax_priorbo.commands.appending import Appender
from ax_priorbo.commands.conditions import conditions_of
from ax_priorbo.commands.file_checks import checked_study
from ax_priorbo.commands.sheet_rows import as_text
from ax_priorbo.commands.study_results import entries_of

NOTHING_TO_SUGGEST = 3


def run(*, study: Path, count: int, append: bool, at: list[str]) -> int:
    """Print the next settings on standard output, and everything else on standard error."""
    study_file = checked_study(study)
    conditions = conditions_of(study_file, at)
    appender = Appender(study_file) if append else None
    entries = entries_of(study_file, will_create=append)

    # Only now that the files are sound is it worth waiting for Ax.
    from ax_priorbo.commands.next_settings import next_settings

    if not (settings := next_settings(study_file, entries, count, conditions)):
        return NOTHING_TO_SUGGEST
    if appender is not None:
        appender.append(settings, entries)
    names = [parameter.name for parameter in study_file.parameters]
    print(as_text([names, *([setting[name] for name in names] for setting in settings)]), end="")
    if append:
        first, last = len(entries) + 1, len(entries) + len(settings)
        rows = f"row {first}" if first == last else f"rows {first} to {last}"
        waiting = [str(row) for row, e in enumerate(entries, 1) if not e.metrics and not e.failed]
        print(
            f"Added {rows} to {study_file.results['path']}. After the run, fill in "
            f"{', '.join(study_file.metrics)}."
            + f" Still without a result: row {', '.join(waiting)}."
            * bool(waiting),
            file=sys.stderr,
        )
    return 0
