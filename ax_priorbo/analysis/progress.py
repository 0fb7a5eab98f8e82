"""Every run in order."""

import math
from collections import defaultdict
from statistics import fmean

import pandas as pd
import plotly.graph_objects as go

from ax_priorbo.analysis.base import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PINK,
    RED,
    SKY,
    Card,
    add_limits,
    is_wide,
    run_axis,
    scale,
    text,
)
from ax_priorbo.analysis.view import View

_PHASES = {
    "attached": ("attached", GREY, "square"),
    "initial": ("initial", ORANGE, "triangle-up"),
    "search": ("search", BLUE, "circle"),
    "replicate": ("replicate", PINK, "diamond"),
    "identify": ("identification", SKY, "pentagon"),
}
_UNFINISHED = {
    "no result": {"color": RED, "symbol": "x"},
    "stopped early": {"color": GREY, "symbol": "triangle-down"},
}


class ProgressPlot(Card):
    """The result of each run, by the phase that suggested it."""

    title = "Progress"
    subtitle = (
        "Each run's result. A hollow mark broke a constraint, a dotted line joins the runs of one "
        "setting, and a mark at the bottom gave no result or was stopped early."
    )

    def _draw(self, view: View) -> tuple[pd.DataFrame, go.Figure]:
        runs, figure = view.runs.assign(best=_best_so_far(view)), go.Figure()
        done = runs[runs["status"] == "done"]
        if runs["best"].notna().any():
            line = {"color": INK, "width": 1.5, "shape": "hv"}
            figure.add_scatter(
                x=runs["run"], y=runs["best"], mode="lines", line=line, name="best so far"
            )
        _add_results(figure, done)
        if view.pick and view.pick.number is not None:
            picked = done[done["arm"] == view.record.arms[view.pick.number]]
            ring = {"color": GREEN, "symbol": "circle-open", "size": 18, "line_width": 2}
            figure.add_scatter(
                x=picked["run"], y=picked["value"], mode="markers", marker=ring, name="recommended"
            )
        for status, marker in _UNFINISHED.items():
            if len(of := runs[runs["status"] == status]):
                at = {"x": of["run"], "y": [0] * len(of), "yaxis": "y2", "cliponaxis": False}
                figure.add_scatter(
                    **at, name=status, mode="markers", marker=marker, hoverinfo="x+name"
                )
        add_limits(figure, view)
        shown = pd.Series([*done["value"], *view.bounds])
        figure.update_layout(
            xaxis=run_axis("run", len(runs)),
            yaxis={"title": text(view.label), **scale(is_wide(view, shown), shown)},
            yaxis2={"overlaying": "y", "range": [0, 1], "visible": False},
            height=340,
            showlegend=True,
        )
        return runs, figure


def _add_results(figure: go.Figure, done: pd.DataFrame) -> None:
    for _, same in done[done.duplicated("arm", keep=False)].groupby("arm"):
        line = {"color": GREY, "width": 1, "dash": "dot"}
        figure.add_scatter(
            x=same["run"],
            y=same["value"],
            mode="lines",
            line=line,
            showlegend=False,
            hoverinfo="skip",
        )
    for phase, (name, colour, symbol) in _PHASES.items():
        if len(of := done[done["phase"] == phase]):
            symbols = [symbol if feasible else f"{symbol}-open" for feasible in of["feasible"]]
            marker = {"color": colour, "symbol": symbols, "size": 9}
            figure.add_scatter(x=of["run"], y=of["value"], name=name, mode="markers", marker=marker)


def _best_so_far(view: View) -> list[float]:
    """Return after each run the best mean of a setting that may run and has broken no limit.

    It falls back when a repeat shows that a result was luck. On a plant that changes there is
    none, since it would only mark the best conditions.
    """
    sign, best, broken = view.quantity.sign, [], set()
    values: dict[str, list[float]] = defaultdict(list)
    counts = view.quantity in view.config.objectives and not view.surrogates.changes
    for run in view.runs.itertuples():
        if not run.feasible:
            broken.add(run.arm)
        if counts and run.status == "done" and run.arm in view.results.index:
            values[run.arm].append(sign * run.value)
        means = [fmean(own) for arm, own in values.items() if arm not in broken]
        best.append(sign * max(means, default=math.nan))
    return best
