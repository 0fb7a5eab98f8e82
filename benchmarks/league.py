"""Rank methods over many problems, by their regret in the first suggestions."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import sem, t

from benchmarks.measures import interval, resamples
from benchmarks.report import markdown

SUGGESTIONS = 12
OURS = "auto"
_NOT_A_PEER = (OURS, "plain")


def _regrets(results: pd.DataFrame) -> pd.DataFrame:
    """Return the percent regret after each suggestion, with a row for each run."""
    keys = ["problem", "seed", "method"]
    rows = results.groupby(keys, sort=False).tail(SUGGESTIONS)
    rows = rows.assign(step=rows.groupby(keys).cumcount() + 1, regret=100 * (1 - rows["accuracy"]))
    return rows.pivot_table(index=keys, columns="step", values="regret", sort=False)


def _ranks(means: pd.DataFrame) -> pd.DataFrame:
    """Return each method's mean rank within a problem and seed, and its interval over problems."""
    ranks = means.round(2).rank(axis="columns").groupby("problem").mean()
    resampled = ranks.to_numpy()[resamples(len(ranks))].mean(axis=1)
    table = pd.DataFrame([*map(interval, resampled.T)], ranks.columns, ["low", "high"])
    return table.assign(rank=ranks.mean()).sort_values("rank")


def _against_best_peer(means: pd.DataFrame) -> str:
    peers = means.drop(columns=list(_NOT_A_PEER), errors="ignore")
    if OURS not in means or peers.empty:  # --methods has left out one side
        return ""
    gaps = means[OURS] - means[peers.mean().idxmin()]
    if len(gaps) == 1:
        return f"{gaps.mean():.1f}"
    # With so few seeds, a bootstrap interval would be far too narrow.
    margin = t.ppf(0.975, len(gaps) - 1) * sem(gaps)
    return f"{gaps.mean():.1f} ({gaps.mean() - margin:.1f} to {gaps.mean() + margin:.1f})"


def summary(results: pd.DataFrame) -> str:
    """Return the mean ranks; then each problem's mean regrets, and ours less the best peer's."""
    means = _regrets(results).mean(axis="columns").unstack("method", sort=False)
    ranks, overall = _ranks(means), means.mean()
    methods = list(ranks.index)
    league = [
        [method, "{rank:.2f} ({low:.2f} to {high:.2f})".format(**row), f"{overall[method]:.1f}"]
        for method, row in ranks.iterrows()
    ]
    by_problem = [
        [problem, *(f"{mean:.1f}" for mean in of[methods].mean()), _against_best_peer(of)]
        for problem, of in means.groupby("problem", sort=False)
    ]
    return (
        f"{markdown(['method', 'mean rank', '% regret'], league)}\n\n"
        f"{markdown(['problem', *methods, f'{OURS} less the best peer'], by_problem)}\n"
    )


def plot(results: pd.DataFrame, path: Path) -> None:
    """Draw each method's regret, averaged over the problems, beside its mean rank."""
    regrets = _regrets(results)
    ranks = _ranks(regrets.mean(axis="columns").unstack("method", sort=False))
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    for place, (method, row) in enumerate(ranks.iterrows()):
        curve = regrets.xs(method, level="method").mean()
        (line,) = left.plot(curve.index, curve, linewidth=3 if method == OURS else 1.4)
        margins = [[row["rank"] - row["low"]], [row["high"] - row["rank"]]]
        right.barh(place, row["rank"], xerr=margins, color=line.get_color(), ecolor="0.3")
    left.set(xlabel="real trials after the shared starts", ylabel="mean regret, %", ylim=(0, None))
    right.set_yticks(range(len(ranks)), list(ranks.index))
    right.set(xlabel="mean rank (1 is best)", ylim=(len(ranks) - 0.5, -0.5))
    for panel in (left, right):
        panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)
