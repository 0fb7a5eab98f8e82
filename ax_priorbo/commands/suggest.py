"""`ax-priorbo suggest`."""

import sys
from contextlib import nullcontext, redirect_stdout
from pathlib import Path

from ax_priorbo.commands.appending import appender_for
from ax_priorbo.commands.conditions import conditions_of
from ax_priorbo.commands.file_checks import checked_study
from ax_priorbo.commands.results_sheet import TRACE
from ax_priorbo.commands.sheet_rows import as_text
from ax_priorbo.commands.study_results import entries_of

NOTHING_TO_SUGGEST = 3


def run(*, study: Path, count: int, append: bool, at: list[str]) -> int:
    """Print the next settings on standard output, and everything else on standard error."""
    study_file = checked_study(study)
    conditions = conditions_of(study_file, at)
    with appender_for(study_file) if append else nullcontext() as appender:
        entries = entries_of(study_file, will_create=append)

        # Only now that the files are sound is it worth waiting for Ax.
        from ax_priorbo.commands.next_settings import next_settings

        with redirect_stdout(sys.stderr):  # a simulator may print
            settings, remarks = next_settings(study_file, entries, count, conditions)
        if not settings:
            print(*remarks, sep="\n", file=sys.stderr)
            return NOTHING_TO_SUGGEST
        if appender is not None:
            appender.append(settings, entries)
    names = [parameter.name for parameter in study_file.parameters]
    print(as_text([names, *([setting[name] for name in names] for setting in settings)]), end="")
    sys.stdout.flush()
    print(*remarks, sep="\n", file=sys.stderr)
    if append:
        first, last = len(entries) + 1, len(entries) + len(settings)
        rows = f"row {first}" if first == last else f"rows {first} to {last}"
        computed = study_file.step.metrics if study_file.step else ()
        cells = [name for name in study_file.metrics if name not in computed]
        cells += [TRACE] * bool(computed or study_file.simulators)
        waiting = [str(entry.row) for entry in entries if entry.is_under_way]
        print(
            f"Added {rows} to {study_file.results['path']}. After the run, fill in "
            f"{', '.join(cells)}."
            + f" Still without a result: row {', '.join(waiting)}."
            * bool(waiting),
            file=sys.stderr,
        )
    return 0
