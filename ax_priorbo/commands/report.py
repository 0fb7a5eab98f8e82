"""`ax-priorbo report`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path

from ax_priorbo.commands.file_checks import checked_study
from ax_priorbo.commands.study_results import entries_of, units_of

_MARK = b'<meta name="generator" content="ax_priorbo">'


def run(*, study: Path, output: Path | None) -> int:
    """Write the report, and print its path."""
    target = output or study.with_suffix(".html")
    check_target(target)
    study_file = checked_study(study)
    entries = entries_of(study_file)

    # Only now that the files are sound is it worth waiting for Ax.
    from ax_priorbo.analysis.report import write_report
    from ax_priorbo.commands.replay import replayed
    from ax_priorbo.commands.run_order import in_run_order, naming_rows

    runs = in_run_order(study_file, entries)
    # A simulator may print.
    with redirect_stdout(sys.stderr), naming_rows(runs), replayed(study_file, runs) as client:
        write_report(client, target, units=units_of(study_file))
    print(target)
    return 0


def check_target(path: Path) -> None:
    """Refuse to write where there is no folder, or over anything but an earlier report."""
    if not path.parent.is_dir():
        raise ValueError(f"Cannot write {path}: create the folder {path.parent} first.")
    if path.exists():
        with path.open("rb") as file:
            if _MARK not in file.read(500):
                raise ValueError(
                    f"{path} exists and is not a report, so it is kept. Name another file."
                )
