"""The README's picture: every trial of one cart-pole study, by `auto` and by stock Ax.

python -m benchmarks.front_page
"""

import logging
from pathlib import Path

import pandas as pd
from ax.utils.common.logger import set_ax_logger_levels
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ax_priorbo.analysis.base import BLUE, GREY, INK, RED
from benchmarks.controllers import cases
from benchmarks.controllers.run import Tuning
from benchmarks.methods import STOCK_AX

PROBLEM, SEED, TRIALS = "cartpole-bracket", 0, 20
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "cartpole.png"
_TITLES = {"auto": "ax_priorbo, with three wrong models", STOCK_AX: "stock Ax"}


def _draw(axes: Axes, title: str, trials: pd.DataFrame, optimum: float) -> None:
    trial, cost, bad = trials["evaluation"], trials["cost"], trials["bad"] == 1
    axes.plot(trial[~bad], cost[~bad], "o", color=BLUE, zorder=3, label="trial")
    axes.plot(trial[bad], cost[bad], "X", color=RED, ms=8, label="bad: over 3 times the optimum")
    axes.step(trial, cost.cummin(), where="post", color=INK, linewidth=1, label="best so far")
    axes.axhline(optimum, color=GREY, linestyle="--", linewidth=1, label="optimum")
    outcome = f"{bad.sum()} of {len(trials)} trials bad"
    outcome += f"; the best is {trials['excess'].min():.1f} % above the optimum"
    axes.set_title(f"{title}\n", fontweight="bold", loc="left")
    axes.text(0, 1.03, outcome, transform=axes.transAxes)
    axes.set(xlabel="trial on the plant", xticks=[1, *range(5, TRIALS + 1, 5)], yscale="log")
    axes.spines[["top", "right"]].set_visible(False)


def figure_of(runs: dict[str, pd.DataFrame], optimum: float) -> Figure:
    """Return a panel for each method's trials."""
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    panels = figure.subplots(1, len(runs), sharey=True)
    for axes, (method, trials) in zip(panels, runs.items(), strict=True):
        _draw(axes, _TITLES[method], trials, optimum)
    ticks = [0.5, 1, 2, 5, 10, 20, 40]
    panels[0].set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    panels[0].set_ylabel("cost of the control loop")
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=4, frameon=False)
    return figure


def main() -> None:
    """Run both studies as the suite `controllers` does, print their costs and draw them."""
    set_ax_logger_levels(logging.ERROR)
    runs = {method: Tuning(PROBLEM, method, SEED, TRIALS).execute() for method in _TITLES}
    print(pd.DataFrame({method: trials["cost"] for method, trials in runs.items()}))
    figure_of(runs, cases.make(PROBLEM, SEED, None).problem.best).savefig(PICTURE, dpi=120)


if __name__ == "__main__":
    main()
