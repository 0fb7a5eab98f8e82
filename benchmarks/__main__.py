"""`python -m benchmarks SUITE...`: run what is missing, then report."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

from benchmarks import problems
from benchmarks.runner import collect, run_missing
from benchmarks.suites import SUITES


def main(arguments: Sequence[str] | None = None) -> None:
    """Write each suite's tidy table, summary and plot to the results folder."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=main.__doc__)
    parser.add_argument(
        "suites", nargs="+", choices=SUITES, metavar="suite", help=", ".join(SUITES)
    )
    parser.add_argument("--out", type=Path, default=Path("benchmarks/results"), help="the folder")
    parser.add_argument("--data", type=Path, help="the folder with the public tables")
    parser.add_argument("--seeds", type=int, help="use only the first so many seeds")
    parser.add_argument("--processes", type=int, default=os.cpu_count(), help="default: one a core")
    options = parser.parse_args(arguments)
    if any(count is not None and count < 1 for count in (options.seeds, options.processes)):
        parser.error("--seeds and --processes must be 1 or more.")
    wanted = {run.problem for name in options.suites for run in SUITES[name].runs}
    files = [f"{problem}.csv" for problem in problems.MEASURED if problem in wanted]
    if missing := [f for f in files if options.data is None or not (options.data / f).is_file()]:
        parser.error(f"Cannot find {' and '.join(missing)}. Name the folder with --data.")

    for name in options.suites:
        suite = SUITES[name]
        runs = [run for run in suite.runs if options.seeds is None or run.seed < options.seeds]
        folder = options.out / name if suite.timed else options.out
        run_missing(runs, folder, options.data, options.processes)
        results = collect(runs, folder)
        summary = suite.summary(results)
        results.to_csv(options.out / f"{name}.csv", index=False)
        (options.out / f"{name}.md").write_text(summary, encoding="utf-8")
        if suite.plot is not None:
            suite.plot(results, options.out / f"{name}.png")
        print(f"\n## {name}\n\n{summary}")


if __name__ == "__main__":
    main()
