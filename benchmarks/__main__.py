"""`python -m benchmarks SUITE...`: run what is missing, then report."""

import argparse
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from benchmarks import problems
from benchmarks.controllers import cases, figures, public
from benchmarks.methods import PEERS_OF_CONTROLLERS
from benchmarks.publishing import publish
from benchmarks.runner import Run, collect, run_missing
from benchmarks.simulators import peltier
from benchmarks.suites import SUITES, Suite


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=main.__doc__)
    add = parser.add_argument
    add("suites", nargs="+", choices=SUITES, metavar="suite", help=", ".join(SUITES))
    add("--out", type=Path, default=Path("benchmarks/results"), help="the folder")
    add("--data", type=Path, help="the folder with the public tables")
    add("--seeds", type=int, help="use only the first so many seeds")
    add("--first-seed", type=int, default=0, help="try an idea on seeds that are not published")
    add("--problems", nargs="+", metavar="NAME", help="only these; a plant stands for its cases")
    add("--methods", nargs="+", metavar="NAME", help="run only these")
    add("--rerun-peers", action="store_true", help="run the recorded peers too, and record them")
    add("--publish", action="store_true", help="keep the results, and put them in the docs")
    add("--processes", type=int, default=os.cpu_count(), help="default: one a core")
    return parser


def _chosen(suite: Suite, options: argparse.Namespace) -> list[Run]:
    return [
        replace(run, seed=options.first_seed + run.seed)
        for run in suite.runs
        if (options.seeds is None or run.seed < options.seeds)
        and (not options.methods or run.method in options.methods)
        and (
            not options.problems
            or {run.problem, cases.system_of(run.problem)} & {*options.problems}
        )
    ]


def _to_execute(suite: Suite, options: argparse.Namespace) -> list[Run]:
    runs = _chosen(suite, options)
    if not suite.recorded:
        return runs
    runs = [run for run in runs if options.rerun_peers or run.method not in PEERS_OF_CONTROLLERS]
    return [*dict.fromkeys(replace(r, problem=figures.run_as(r.problem, r.method)) for r in runs)]


def _complaint(options: argparse.Namespace) -> str | None:
    if any(count is not None and count < 1 for count in (options.seeds, options.processes)):
        return "--seeds and --processes must be 1 or more."
    if options.publish and any(
        (options.seeds, options.first_seed, options.problems, options.methods)
    ):
        return "--publish takes whole suites. Leave out the options that choose some of the runs."
    suites = [SUITES[name] for name in options.suites]
    names = {run.problem for suite in suites for run in suite.runs}
    if unknown := {*(options.problems or ())} - names - {*map(cases.system_of, names)}:
        return f"No problem is called {min(unknown)}. Choose from {', '.join(sorted(names))}."
    methods = {run.method for suite in suites for run in suite.runs}
    if unknown := {*(options.methods or ())} - methods:
        return f"No method is called {min(unknown)}. Choose from {', '.join(sorted(methods))}."
    if empty := [name for name in options.suites if not _chosen(SUITES[name], options)]:
        return f"--problems and --methods leave nothing of {empty[0]}."
    wanted = {run.problem for suite in suites for run in _to_execute(suite, options)}
    files = [
        f"{name}.csv"
        for name in (*problems.MEASURED, *public.TASKS, peltier.NAME)
        if name in wanted
    ]
    if missing := [f for f in files if options.data is None or not (options.data / f).is_file()]:
        return f"Cannot find {' and '.join(missing)}. Name the folder with --data."
    return None


def main(arguments: Sequence[str] | None = None) -> None:
    """Write each suite's tidy table, summary and plot to the results folder."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if complaint := _complaint(options):
        parser.error(complaint)

    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.suites:
        suite = SUITES[name]
        runs = _to_execute(suite, options)
        folder = options.out / name if suite.timed else options.out
        run_missing(runs, folder, options.data, options.processes)
        results = collect(runs, folder)
        if suite.recorded:
            if options.rerun_peers:
                figures.record(results)
            results = figures.with_peers(results, _chosen(suite, options))
        summary = suite.summary(results)
        results.to_csv(options.out / f"{name}.csv", index=False)
        (options.out / f"{name}.md").write_text(summary, encoding="utf-8")
        if suite.plot is not None:
            suite.plot(results, options.out / f"{name}.png")
        if options.publish:
            publish(name, results)
        print(f"\n## {name}\n\n{summary}")


if __name__ == "__main__":
    main()
