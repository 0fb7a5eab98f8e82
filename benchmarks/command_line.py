"""How long the command line takes, beside the import of Ax: `python -m benchmarks.command_line`.

Each figure is the median processor time of fresh processes. The cases take turns, so that a busy
machine slows them alike.
"""

import argparse
import csv
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from ax_priorbo.plants.heliostat import SIX_PARAMETERS, HeliostatPlant

_COMMAND = ("-m", "ax_priorbo")
_TABLES, _ROWS, _RUNS = ("clean.csv", "dusty.csv"), 2000, 20
_MISTAKES = {
    "a misspelt key in the study file": ("study.toml", "objective =", "objectve ="),
    "a misspelt column in a table": ("dusty.csv", "power", "pwr"),
    "a garbled number in a table": ("dusty.csv", "\n1.", "\n1x"),
    "a garbled number in the results": ("results.csv", "\n", "\n1,1,1,1,1,1,about 9\n"),
}


class Case(NamedTuple):
    """Arguments for Python, the folder to run them in, and the exit status that they must give."""

    arguments: tuple[str, ...]
    folder: Path
    status: int = 0


def timed(case: Case, cache: Path) -> tuple[float, float]:
    """Return the processor and the wall seconds of one process, in a copy of the case's folder."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(case.folder, Path(scratch, "study"))
        before, began = _children_seconds(), time.monotonic()
        _run(case._replace(folder=folder), cache)
        return _children_seconds() - before, time.monotonic() - began


def cases(root: Path, cache: Path) -> dict[str, Case]:
    """Set up a study from two exported tables, and return it at several stages."""
    plant, tables = HeliostatPlant(zones=SIX_PARAMETERS), root / "tables"
    tables.mkdir()
    for seed, (name, reflectivity) in enumerate(zip(_TABLES, (0.9, 0.72), strict=True)):
        model = HeliostatPlant(zones=SIX_PARAMETERS, reflectivity=reflectivity, flux_limit=8e5)
        model.sweep(_ROWS, seed=seed).to_csv(tables / name, index=False)
    init, suggest = (*_COMMAND, "init", *_TABLES), (*_COMMAND, "suggest", "study.toml", "--append")
    fresh = shutil.copytree(tables, root / "fresh")
    _run(Case(init, fresh), cache)
    later = shutil.copytree(fresh, root / "later")
    runs = plant.sweep(_RUNS, seed=9)[[*SIX_PARAMETERS, "power"]]
    with (later / "results.csv").open("a", newline="") as sheet:
        csv.writer(sheet, lineterminator="\n").writerows(runs.round(4).to_numpy().tolist())
    found = {
        "import ax": Case(("-c", "import ax"), tables),
        "init": Case(init, tables),
        "first suggest, which trains the emulators": Case(suggest, fresh),
        "suggest, no results yet": Case(suggest, fresh),
        f"suggest, {_RUNS} results": Case(suggest, later),
    }
    for place, (mistake, (file, right, wrong)) in enumerate(_MISTAKES.items()):
        path = shutil.copytree(later, root / f"mistake-{place}") / file
        path.write_text(path.read_text().replace(right, wrong, 1))
        found[mistake] = Case(suggest, path.parent, status=1)
    return found


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        named = cases(root, root / "cache")
        seconds: dict[str, list[tuple[float, float]]] = {name: [] for name in named}
        for repeat in range(repeats):
            for name, case in named.items():
                seconds[name].append(timed(case, root / f"cache-{repeat}"))
    medians = {n: [*map(statistics.median, zip(*s, strict=True))] for n, s in seconds.items()}
    base = medians["import ax"][0]
    print("| case | processor s | less `import ax` | over `import ax` | wall s |")
    print("| --- | --- | --- | --- | --- |")
    for name, (own, wall) in medians.items():
        print(f"| {name} | {own:.1f} | {own - base:+.1f} | {own / base:.2f} | {wall:.1f} |")


def _run(case: Case, cache: Path) -> None:
    done = subprocess.run(
        [sys.executable, *case.arguments],
        cwd=case.folder,
        env=os.environ | {"AX_PRIORBO_CACHE": str(cache), "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode != case.status:
        raise RuntimeError(f"{case.arguments} ended with {done.returncode}: {done.stderr}")


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    main()
