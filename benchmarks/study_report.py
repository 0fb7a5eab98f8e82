"""Tables and plots of studies: errors, calibration and the cost of identification."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import binomtest

from benchmarks.measures import interval, resamples
from benchmarks.report import markdown

_BINS = (0, 0.4, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 1)


def _ends(results: pd.DataFrame) -> pd.DataFrame:
    return results[results["ending"].notna()]


def _by_seed(rows: pd.DataFrame, column: str) -> np.ndarray:
    return rows.groupby("seed")[column].mean().to_numpy(float)


def mean_of(
    rows: pd.DataFrame, column: str, form: str = ".3f", over: pd.Series | None = None
) -> str:
    """Return a column's mean, or its ratio to the mean of `over`, with its interval over seeds."""
    values = _by_seed(rows, column)
    base = np.ones_like(values) if over is None else over.to_numpy(float)
    draws = resamples(len(values))
    draws = draws[base[draws].any(axis=1)]
    low, high = interval(values[draws].mean(axis=1) / base[draws].mean(axis=1))
    return f"{values.mean() / base.mean():{form}} ({low:{form}} to {high:{form}})"


def _is_right(rows: pd.DataFrame) -> pd.Series:
    return rows["identification"] <= rows["tolerance"]


def _hit_rate(rows: pd.DataFrame) -> tuple[float, float, float]:
    test = binomtest(int(_is_right(rows).sum()), len(rows))
    return test.statistic, *test.proportion_ci(method="wilson")


def errors(results: pd.DataFrame) -> str:
    """Each method's mean errors and rank over all problems; then both errors by problem."""
    ends = _ends(results)
    ends = ends.assign(rank=ends.groupby(["problem", "seed"])["overall"].rank())
    columns = [c for c in ("overall", "identification") if ends[c].notna().all()]
    columns += [f"{column}_luckiest" for column in columns]
    header = ["method", "settings", "rank", *(c.replace("_l", ", l") for c in columns)]
    rows = [
        [method, f"{of['settings'].mean():.0f}", mean_of(of, "rank", ".2f")]
        + [mean_of(of, column) for column in columns]
        for method, of in ends.groupby("method", sort=False)
    ]
    if "identification" in columns:
        header.append("identification / luckiest")
        for row, (_, of) in zip(rows, ends.groupby("method", sort=False), strict=True):
            luckiest = of.groupby("seed")["identification_luckiest"].mean()
            row.append(mean_of(of, "identification", ".2f", over=luckiest))
    if ends["problem"].nunique() == 1:
        return markdown(header, rows) + "\n"
    means = ends.groupby(["problem", "method"], sort=False)[["overall", "identification"]].mean()
    cells = means.apply(lambda row: " / ".join(f"{value:.3f}" for value in row), axis=1)
    table = cells.unstack(sort=False).reset_index()
    return f"{markdown(header, rows)}\n\n{markdown(list(table), table.to_numpy().tolist())}\n"


def by_problem(results: pd.DataFrame, column: str, trials: Sequence[int] = ()) -> str:
    """One column's mean for each problem and method, at the end or after so many trials."""
    rows = results[results["trials"].isin(trials)] if trials else _ends(results)
    rows = rows.assign(seeds=rows.groupby(["problem", "method"])["seed"].transform("nunique"))
    groups = rows.groupby(["problem", "trials", "seeds", "method"], sort=False)[["seed", column]]
    cells = groups.apply(lambda of: mean_of(of, column, ".3g"))
    table = cells.unstack(sort=False).fillna("").reset_index().astype(str)
    return markdown(list(table), table.to_numpy().tolist()) + "\n"


def calibration(results: pd.DataFrame) -> str:
    """How often the recommendation is right, beside the confidence stated for it."""
    ends = _ends(results)
    stopped = ends[ends["ending"] == "confident"]
    groups: Sequence[tuple[str, pd.DataFrame]] = [
        *((f"{name}, stopped at 0.9", rows) for name, rows in stopped.groupby("problem")),
        ("all that stopped at 0.9", stopped),
        ("all ends, the budget's too", ends),
        ("looks on the way", results[results["ending"].isna()]),
    ]
    rows = [
        [
            name,
            str(len(of)),
            f"{of['trials'].mean():.0f}",
            f"{of['confidence'].mean():.3f}",
            "{:.3f} ({:.3f} to {:.3f})".format(*_hit_rate(of)),
            f"{of['covered'].mean():.3f}",
        ]
        for name, of in groups
        if len(of)
    ]
    return markdown(["recommendations", "count", "trials", "stated", "right", "in interval"], rows)


def identification(results: pd.DataFrame) -> str:
    """The runs spent on identifying. The methods come in pairs that share their search."""
    groups = list(_ends(results).groupby("method", sort=False))
    rows = []
    for place, (method, of) in enumerate(groups):
        first = groups[place - place % 2][1].groupby("seed")["identifying"].mean()
        rows.append(
            [
                method,
                mean_of(of, "identifying", ".1f"),
                mean_of(of, "identifying", ".2f", over=first) if place % 2 else "",
                f"{(of['ending'] == 'confident').sum()} of {len(of)}",
                f"{_is_right(of).sum()} of {len(of)}",
                mean_of(of, "overall"),
            ]
        )
    return markdown(["method", "runs", "ratio", "reached 0.9", "right", "overall"], rows) + "\n"


def reliability_plot(results: pd.DataFrame, path: Path) -> None:
    """Draw the hit rate against the stated confidence, for every look at every study."""
    figure = Figure(figsize=(4.6, 4.2), layout="constrained")
    panel = figure.subplots()
    panel.plot([0, 1], [0, 1], color="0.7", linewidth=1)
    for name, rows in [*results.groupby("problem"), ("all, with 95 % intervals", results)]:
        bins = [of for _, of in rows.groupby(pd.cut(rows["confidence"], _BINS)) if len(of) >= 10]
        stated = [of["confidence"].mean() for of in bins]
        rate, low, high = np.reshape([*map(_hit_rate, bins)], (-1, 3)).T
        if rows is results:
            panel.errorbar(stated, rate, np.abs([rate - low, high - rate]), fmt="ko-", label=name)
        else:
            panel.plot(stated, rate, ".-", alpha=0.6, linewidth=1, label=name)
    panel.set(xlabel="stated confidence", ylabel="share that is right", xlim=(0.2, 1.02))
    panel.set_ylim(0.2, 1.02)
    panel.legend(fontsize="small", loc="lower right")
    figure.savefig(path, dpi=110)


def error_plot(results: pd.DataFrame, path: Path) -> None:
    """Draw each study's overall error, in one panel for each problem."""
    groups = list(_ends(results).groupby("problem", sort=False))
    figure = Figure(figsize=(2.4 * len(groups) + 1, 3.8), layout="constrained")
    panels = figure.subplots(1, len(groups), squeeze=False)[0]
    for panel, (problem, rows) in zip(panels, groups, strict=True):
        table = rows.pivot(index="seed", columns="method", values="overall")
        panel.boxplot([table[method].dropna() for method in table], tick_labels=list(table))
        panel.set_title(problem)
        panel.tick_params(axis="x", rotation=90)
    panels[0].set_ylabel("overall error")
    figure.savefig(path, dpi=110)
