"""Markdown tables of the runs' figures, with 95 % bootstrap intervals."""

import numpy as np
import pandas as pd

from ax_priorbo.arrays import Array
from benchmarks.league import OURS
from benchmarks.measures import interval, resamples
from benchmarks.methods import STOCK_AX
from benchmarks.report import markdown

TRIALS, LIMITED_TRIALS = 20, 30
_COSTS = ("% at 5", "% at 10", "% at 20", "% bad", f"summed excess / {STOCK_AX}'s")


def _shown(value: float, resampled: Array, decimals: int) -> str:
    if len(set(resampled.tolist())) == 1:
        return f"{value:.{decimals}f}"
    low, high = interval(resampled)
    return f"{value:.{decimals}f} ({low:.{decimals}f} to {high:.{decimals}f})"


def ratio(above: pd.Series, below: pd.Series, decimals: int = 1) -> str:
    """Return the ratio of two sums over the entries that both have."""
    pairs = pd.concat([above, below], axis="columns").dropna().to_numpy(float)
    if not pairs[:, 1].any():
        return ""
    sums = pairs[resamples(len(pairs))].sum(axis=1)
    sums = sums[sums[:, 1] > 0]
    return _shown(pairs[:, 0].sum() / pairs[:, 1].sum(), sums[:, 0] / sums[:, 1], decimals)


def mean(values: pd.Series, decimals: int = 1) -> str:
    """Return the mean of the values that are not NaN."""
    return ratio(values, pd.Series(1, values.index), decimals)


def _geometric_mean(ratios: pd.Series) -> str:
    logs = np.log(ratios.dropna().to_numpy(float))
    if not len(logs):
        return ""
    return _shown(np.exp(logs.mean()), np.exp(logs[resamples(len(logs))].mean(axis=1)), 2)


def _against_stock(figures: pd.DataFrame) -> pd.DataFrame:
    """Add stock Ax's summed excess on the same seed. A shorter run has no sum to compare."""
    figures = figures.assign(summed=figures["summed"].where(figures["trials"] == TRIALS))
    stock = figures[figures["method"] == STOCK_AX].set_index(["problem", "seed"])["summed"]
    return figures.join(stock.rename("stock"), on=["problem", "seed"])


def _league(figures: pd.DataFrame) -> str:
    """Rank the methods' mean results on each problem that all of them ran."""
    means = figures.pivot_table("at_10", "problem", "method").dropna()
    ranks = means.round(2).rank(axis="columns")
    sums = figures.dropna(subset=["summed", "stock"]).groupby(["method", "problem"])
    ratios = sums["summed"].sum() / sums["stock"].sum()
    rows = [
        [
            method,
            mean(ranks[method], 2),
            _geometric_mean(ratios[ratios.index.get_level_values("method") == method]),
        ]
        for method in ranks.mean().sort_values().index
    ]
    header = ["method", f"mean rank at 10, {len(ranks)} problems", f"summed excess / {STOCK_AX}'s"]
    return markdown(header, rows)


def _beside_the_best_peer(figures: pd.DataFrame) -> str:
    rows = []
    for problem, runs in figures.groupby("problem", sort=False):
        is_ours = runs["method"] == OURS
        peers = runs[~is_ours].groupby("method")["at_10"].mean()
        if is_ours.any() and len(peers):
            best = f"{peers.min():.1f} (`{peers.idxmin()}`)"
            rows.append([problem, *_costs(runs[is_ours]), best])
    return markdown(["problem", *_COSTS, "best peer's % at 10"], rows)


def _costs(runs: pd.DataFrame) -> list[str]:
    return [
        *(mean(runs[f"at_{stop}"]) for stop in (5, 10, 20)),
        ratio(100 * runs["bad"], runs["trials"], 0),
        ratio(runs["summed"], runs["stock"], 2),
    ]


def costs(figures: pd.DataFrame) -> str:
    """Return the league, with intervals over problems; then our figures, and every method's."""
    figures = _against_stock(figures)
    rows = [
        [*cell, f"{len(of)} x {of['planned'].min()}", *_costs(of), mean(of["summed"])]
        for cell, of in figures.groupby(["problem", "method"], sort=False)
    ]
    header = ["problem", "method", "runs x trials", *_COSTS, "summed excess, in optima"]
    return f"{_league(figures)}\n\n{_beside_the_best_peer(figures)}\n\n{markdown(header, rows)}\n"


def limits(figures: pd.DataFrame) -> str:
    """Return the breaches, the studies that ended early, and the best trials within the limit."""
    rows = []
    for cell, of in figures.groupby(["problem", "method"], sort=False):
        best, trials = of[f"at_{LIMITED_TRIALS}"], of["trials"]
        counts = (trials == 0, (trials > 0) & (trials < of["planned"]), np.isinf(best))
        rows.append(
            [
                *cell,
                str(len(of)),
                ratio(100 * of["breaches"], trials),
                *(str(count.sum()) for count in counts),
                mean(best[np.isfinite(best)]),
            ]
        )
    header = ["problem", "method", "runs", "% breaches", "refused", "cut short", "no safe trial"]
    return markdown([*header, f"% at {LIMITED_TRIALS}"], rows) + "\n"
