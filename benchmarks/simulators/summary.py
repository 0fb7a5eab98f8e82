"""Markdown tables of the studies, with 95 % bootstrap intervals."""

import math
from collections.abc import Callable, Sequence

import pandas as pd

from benchmarks.controllers.figures import KEYS
from benchmarks.controllers.summary import mean, ratio
from benchmarks.methods import STOCK_AX
from benchmarks.report import markdown
from benchmarks.simulators.cases import ANY
from benchmarks.simulators.methods import OURS, XOPT

TRIALS, MANY_TRIALS = 10, 20
_STOPS = (3, TRIALS, MANY_TRIALS)
_RANKED = (OURS, "least-squares", "three-tables", STOCK_AX)


def _of_run(rows: pd.DataFrame) -> dict[str, float]:
    best = rows[["excess", "value"]].where(rows["breach"] == 0, math.inf, axis=0).cummin()
    suggested = rows[rows["suggested"] == 1]
    return {
        "trials": len(rows),
        **{
            f"{column}_{stop}": best[column].iloc[stop - 1] if stop <= len(rows) else math.nan
            for column in best
            for stop in _STOPS
        },
        **suggested[["suggested", "bad", "unstable", "breach"]].sum(),
    }


def _figures(results: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each run. One that used no model is repeated for its rig's problems."""
    runs = results.groupby(KEYS, sort=False)
    table = pd.DataFrame(dict(zip(KEYS, key, strict=True)) | _of_run(rows) for key, rows in runs)
    parts, shared = [], table["problem"].str.endswith(ANY)
    for problem, own in table[~shared].groupby("problem", sort=False):
        of_rig = table["problem"] == f"{problem.partition('-')[0]}-{ANY}"
        parts += [own, table[of_rig & table["seed"].isin(own["seed"])].assign(problem=problem)]
    return pd.concat(parts or [table], ignore_index=True)


def _share(runs: pd.DataFrame, column: str) -> str:
    return ratio(100 * runs[column], runs["suggested"], 0)


def _size(runs: pd.DataFrame) -> str:
    return f"{len(runs)} x {runs['trials'].min()}"


def _ranks(figures: pd.DataFrame, methods: Sequence[str], over: str = "problems") -> str:
    """Rank the methods' mean results on each problem that all of them ran."""
    figures = figures[figures["method"].isin(methods)]
    early, late = (
        figures.pivot_table(f"excess_{stop}", "problem", "method").dropna().round(2).rank(axis=1)
        for stop in _STOPS[:2]
    )
    rows = [
        [method, str(len(late)), mean(early[method], 2), mean(late[method], 2)]
        for method in late.mean().sort_values().index
    ]
    return markdown(["method", over, "mean rank at 3", f"mean rank at {TRIALS}"], rows)


def _excesses(figures: pd.DataFrame) -> str:
    rows = [
        [
            *cell,
            _size(of),
            *(mean(of[f"excess_{stop}"]) for stop in _STOPS),
            *(_share(of, column) for column in ("bad", "unstable")),
        ]
        for cell, of in figures.groupby(["problem", "method"], sort=False)
    ]
    stops = [f"% at {stop}" for stop in _STOPS]
    return markdown(["problem", "method", "runs x trials", *stops, "% bad", "% unstable"], rows)


def _errors(figures: pd.DataFrame) -> str:
    rows = [
        [
            *cell,
            _size(of),
            *(mean(of[f"value_{stop}"], 2) for stop in _STOPS),
            *(_share(of, column) for column in ("unstable", "breach")),
        ]
        for cell, of in figures.groupby(["problem", "method"], sort=False)
    ]
    stops = [f"mrad at {stop}" for stop in _STOPS]
    header = ["problem", "method", "runs x trials", *stops, "% unstable", "% out of spec"]
    return markdown(header, rows)


def _side_by_side(figures: pd.DataFrame, cell: Callable[[pd.DataFrame], str]) -> str:
    """Return one figure, with a row for each problem and a column for each ranked method."""
    rows = [
        [problem, *(cell(of[of["method"] == method]) for method in _RANKED)]
        for problem, of in figures.groupby("problem", sort=False)
    ]
    return markdown(["problem", *_RANKED], rows)


def _pairs(figures: pd.DataFrame, ours: str, table: str, stop: int) -> str:
    """Compare two methods seed by seed, where both ran."""
    excess = figures.pivot(index=["problem", "seed"], columns="method", values=f"excess_{stop}")
    rows = [
        [problem, mean(of[ours]), mean(of[table]), mean(of[ours] - of[table])]
        for problem, of in excess.reindex(columns=[ours, table]).dropna().groupby("problem")
    ]
    return markdown(["problem", f"{ours}, % at {stop}", f"{table}, % at {stop}", "less"], rows)


def _times(results: pd.DataFrame) -> str:
    """Compare the later half of ten trials, since stock Ax's first five need no model."""
    later = results[results["evaluation"].between(TRIALS // 2 + 1, TRIALS)]
    means = later.groupby(KEYS, sort=False)[["seconds", "calls"]].mean().reset_index("seed")
    rows = []
    for (problem, method), of in means.groupby(["problem", "method"], sort=False):
        peer = (f"{problem.partition('-')[0]}-{ANY}", STOCK_AX)
        if method == OURS and problem.endswith("missing") and peer in means.index:
            ours, stock = (runs.set_index("seed")["seconds"] for runs in (of, means.loc[[peer]]))
            seconds = [mean(ours, 2), mean(stock, 2), ratio(ours, stock, 2)]
            rows.append([problem, f"{of['calls'].mean():.0f}", *seconds])
    return markdown(["problem", "our calls", "our seconds", f"{STOCK_AX}'s", "ratio"], rows)


def studies(results: pd.DataFrame) -> str:
    """Return the ranks without and with Xopt, the servo, the others, two pairs, and the times.

    Three more tables put the methods side by side on the others: early, late, and by bad trials.
    """
    figures = _figures(results)
    is_servo = figures["problem"].str.startswith("servo")
    tables = [
        _ranks(figures, _RANKED),
        _ranks(figures, [*_RANKED, XOPT]),
        _errors(figures[is_servo]),
        _excesses(figures[~is_servo]),
        _pairs(figures, OURS, "table", MANY_TRIALS),
        _pairs(figures, "simulator-50", "table-500", TRIALS),
        _times(results),
        _side_by_side(figures[~is_servo], lambda runs: mean(runs["excess_3"])),
        _side_by_side(figures[~is_servo], lambda runs: mean(runs[f"excess_{TRIALS}"])),
        _side_by_side(figures[~is_servo], lambda runs: _share(runs, "bad")),
    ]
    return "\n\n".join(tables) + "\n"


def set_aside(results: pd.DataFrame) -> str:
    """Return the ranks on each seed, since there is one problem, and then every figure."""
    figures = _figures(results)
    by_seed = _ranks(figures.assign(problem=figures["seed"]), [*_RANKED, XOPT], "seeds")
    return f"{by_seed}\n\n{_excesses(figures)}\n"
