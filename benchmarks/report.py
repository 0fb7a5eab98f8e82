"""Turn a suite's tidy table into Markdown tables and a plot."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from ax_priorbo.arrays import Array
from benchmarks.measures import Curves, Measure, curves_of, interval, resamples


def _by_cell(results: pd.DataFrame) -> dict[tuple[str, str], Curves]:
    groups = results.groupby(["problem", "method"], sort=False)
    return {cell: curves_of(runs) for cell, runs in groups}


def _cell(value: float, resampled: Array, decimals: int, curves: Curves) -> str:
    never = f">{curves['accuracy'].shape[1]}"
    middle, low, high = (
        never if math.isinf(number) else f"{number:.{decimals}f}"
        for number in (value, *interval(resampled))
    )
    return middle if low == high == middle else f"{middle} ({low} to {high})"


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return a table."""
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _comparison(measure: Measure, curves: Curves, baseline: Curves) -> list[str]:
    ours, theirs = measure.resampled(curves), measure.resampled(baseline)
    value, reference = measure.of(curves), measure.of(baseline)
    return [
        _cell(value - reference, ours - theirs, measure.decimals, curves),
        _cell(value / reference, ours / theirs, 2, curves),
    ]


def summary(
    results: pd.DataFrame,
    measures: Sequence[Measure],
    baselines: Sequence[str],
    paired: Sequence[Measure] = (),
) -> str:
    """Return the figures, then the `paired` ones against each baseline method, seed by seed."""
    cells = _by_cell(results)
    figures = [
        [*cell, *(_cell(m.of(c), m.resampled(c), m.decimals, c) for m in measures)]
        for cell, c in cells.items()
    ]
    text = markdown(["problem", "method", *(m.name for m in measures)], figures)
    for baseline in baselines:
        comparisons = [
            [problem, method, m.name, *_comparison(m, curves, cells[problem, baseline])]
            for (problem, method), curves in cells.items()
            if method not in baselines and (problem, baseline) in cells
            for m in paired
        ]
        if comparisons:
            header = ["problem", "method", "measure", f"less {baseline}", "ratio"]
            text += "\n\n" + markdown(header, comparisons)
    return text + "\n"


def plot(results: pd.DataFrame, path: Path) -> None:
    """Draw the mean regret of each method, with its 95 % band, in one panel for each problem."""
    problems, methods = list(results["problem"].unique()), list(results["method"].unique())
    figure = Figure(figsize=(3.4 * len(problems) + 1.6, 3.6), layout="constrained")
    panels = figure.subplots(1, len(problems), sharey=True, squeeze=False)[0]
    palette = colormaps["tab10" if len(methods) <= 10 else "tab20"]
    lines = {}
    for (problem, method), curves in _by_cell(results).items():
        panel, colour = panels[problems.index(problem)], palette(methods.index(method))
        steps = range(1, curves["accuracy"].shape[1] + 1)
        regret = 100 * (1 - curves["accuracy"])
        low, high = np.transpose([*map(interval, regret[resamples(len(regret))].mean(axis=1).T)])
        (lines[method],) = panel.plot(steps, regret.mean(axis=0), color=colour)
        panel.fill_between(steps, low, high, color=colour, alpha=0.15, linewidth=0)
        panel.set(title=problem, xlabel="evaluations", yscale="log", ylim=(0.05, 100))
    panels[0].set_ylabel("regret, % of the range")
    figure.legend(list(lines.values()), list(lines), loc="outside right upper", fontsize="small")
    figure.savefig(path, dpi=110)
