"""`python -m benchmarks.changing PART`: run what the folder lacks, and print the figures."""

import argparse
import logging
import warnings
from itertools import product
from pathlib import Path

import pandas as pd
import torch
from ax.utils.common.logger import set_ax_logger_levels

from benchmarks.changing import optima, plants, studies
from benchmarks.changing.summary import summary

_OURS_IN_CONTEXT = ("auto", "auto-tables-without-context", "auto-no-tables")
PARTS = {
    "context": (
        studies.in_context,
        optima.WITH_CONTEXT,
        (*_OURS_IN_CONTEXT, "tables", "ax", "xopt-ei", "xopt-ucb"),
    ),
    "drift": (studies.drifting, optima.DRIFTING, ("drift", "auto", "xopt")),
    "steady": (studies.steady, optima.DRIFTING, ("drift", "auto", "replicating")),
}


def main() -> None:
    """Keep each finished run on disk, so that the command can be interrupted and resumed."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.changing")
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--plants", nargs="+")
    parser.add_argument("--methods", nargs="+")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0, help="for trying ideas on others")
    parser.add_argument("--out", type=Path, default=Path("benchmarks/results/changing"))
    given = parser.parse_args()
    study, names, methods = PARTS[given.part]
    set_ax_logger_levels(logging.ERROR)
    warnings.simplefilter("ignore")
    warnings.filterwarnings("default", "A model failed")  # a fallback must not pass for a method
    torch.set_num_threads(1)
    seeds, runs = range(given.first_seed, given.first_seed + given.seeds), []
    for seed, name, method in product(seeds, given.plants or names, given.methods or methods):
        path = given.out / given.part / name / method / f"{seed}.csv"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            rows = pd.DataFrame(study(plants.load(name), method, seed))
            rows.to_csv(path.with_suffix(".partial"), index=False)
            path.with_suffix(".partial").replace(path)
        runs.append(pd.read_csv(path).assign(plant=name, method=method, seed=seed))
    print(summary(given.part, pd.concat(runs, ignore_index=True)))


if __name__ == "__main__":
    main()
