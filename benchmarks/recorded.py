"""Keep the accuracy curves of other packages, which take hours and do not depend on our code.

`python -m benchmarks.recorded FOLDER` writes the record anew from a results folder.
"""

import sys
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from benchmarks.runner import Run, collect
from benchmarks.suites import SUITES

FILE = Path(__file__).with_suffix(".csv")
_OTHER_PACKAGES = ("stock-ax", "optima-first", "ax-transfer", "baybe", "rgpe")
_KEYS = ["problem", "method", "seed"]


def restore(runs: Iterable[Run], folder: Path, file: Path = FILE) -> None:
    """Give the folder those runs that it lacks and the record has. They hold only the accuracy."""
    curves = pd.read_csv(file, index_col=_KEYS)["accuracy"].to_dict()
    for run in runs:
        curve = [*map(float, curves.get((run.problem, run.method, run.seed), "").split())]
        if len(curve) >= run.evaluations and not run.is_done(folder):
            table = pd.DataFrame({"evaluation": range(1, len(curve) + 1), "accuracy": curve})
            run.path(folder).parent.mkdir(parents=True, exist_ok=True)
            table.to_csv(run.path(folder), index=False)


def write(runs: Iterable[Run], folder: Path, file: Path = FILE) -> None:
    """Record those of the other packages' runs that the folder has."""
    done = [run for run in runs if run.method in _OTHER_PACKAGES and run.is_done(folder)]
    accuracies = collect(done, folder).groupby(_KEYS)["accuracy"]
    accuracies.agg(lambda curve: " ".join(f"{value:.5g}" for value in curve)).to_csv(file)


if __name__ == "__main__":
    write([*SUITES["peers"].runs, *SUITES["baselines"].runs], Path(sys.argv[1]))
