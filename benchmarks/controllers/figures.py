"""Each run's figures, and the committed table of the peers' figures."""

import math
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from benchmarks.methods import PEERS_OF_CONTROLLERS, STOCK_AX
from benchmarks.runner import Run

KEYS = ["problem", "method", "seed"]
STOPS = (5, 10, 20, 30)
RECORDED = Path(__file__).with_name("peers.csv")


def _of_run(rows: pd.DataFrame) -> dict[str, float]:
    ran = rows.dropna(subset="excess")
    best = rows["excess"].where(rows["breach"] == 0).fillna(math.inf).cummin().to_numpy()
    return {
        "planned": len(rows),
        "trials": len(ran),
        **{f"at_{stop}": best[stop - 1] if stop <= len(rows) else math.nan for stop in STOPS},
        "bad": ran["bad"].sum(),
        "breaches": ran["breach"].sum(),
        # In optima. A trial that beats the optimum, by breaking the limit, earns nothing.
        "summed": ran["excess"].clip(lower=0).sum() / 100,
    }


def of_runs(results: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each run. `at_n` is infinite if none of n trials met the limit."""
    runs = results.groupby(KEYS, sort=False) if len(results) else ()
    return pd.DataFrame([dict(zip(KEYS, key, strict=True)) | _of_run(rows) for key, rows in runs])


def run_as(problem: str, method: str) -> str:
    """Return the problem whose run counts. Stock Ax uses no table, so one run serves two."""
    return problem.replace("-ideal", "-bracket") if method == STOCK_AX else problem


def record(results: pd.DataFrame) -> None:
    """Put the peers' runs among these into the committed table."""
    table = _with_recorded(of_runs(results))
    table = table[table["method"].isin(PEERS_OF_CONTROLLERS)].sort_values(KEYS)
    table.to_csv(RECORDED, index=False, float_format="%.6g")


def with_peers(results: pd.DataFrame, runs: Sequence[Run]) -> pd.DataFrame:
    """Return the results' figures, and all recorded ones for the problems and seeds of `runs`."""
    table = _with_recorded(of_runs(results))
    table = table[table["seed"].isin({run.seed for run in runs})]
    parts = []
    for problem in dict.fromkeys(run.problem for run in runs):
        counted = [run_as(problem, method) for method in table["method"]]
        parts.append(table[table["problem"] == counted].assign(problem=problem))
    return pd.concat(parts, ignore_index=True)


def _with_recorded(figures: pd.DataFrame) -> pd.DataFrame:
    recorded = [pd.read_csv(RECORDED)] if RECORDED.exists() else []
    return pd.concat([figures, *recorded], ignore_index=True).drop_duplicates(KEYS)
