"""Every run in order."""

import pandas as pd
import plotly.graph_objects as go

from ax_priorbo.analysis.base import BLUE, GREEN, GREY, ORANGE, PINK, RED, Card, text
from ax_priorbo.analysis.view import View

_PHASES = {
    "attached": ("attached", GREY, "square"),
    "initial": ("initial", ORANGE, "triangle-up"),
    "search": ("search", BLUE, "circle"),
    "replicate": ("replicate", PINK, "diamond"),
    "identify": ("identification", GREEN, "star"),
}
_UNFINISHED = {
    "no result": {"color": RED, "symbol": "x"},
    "stopped early": {"color": GREY, "symbol": "triangle-down"},
}


class ProgressPlot(Card):
    """The result of each trial, by the phase that suggested it."""

    title = "Progress"
    subtitle = (
        "Each run's result. A hollow mark broke a constraint, a dotted line joins the runs of one "
        "setting, and a mark at the bottom gave no result or was stopped early."
    )

    def _draw(self, view: View) -> tuple[pd.DataFrame, go.Figure]:
        runs, figure = view.runs, go.Figure()
        done = runs[runs["status"] == "done"]
        for _, same in done[done.duplicated("arm", keep=False)].groupby("arm"):
            line = {"color": GREY, "width": 1, "dash": "dot"}
            figure.add_scatter(
                x=same["trial"],
                y=same["value"],
                mode="lines",
                line=line,
                showlegend=False,
                hoverinfo="skip",
            )
        for phase, (name, colour, symbol) in _PHASES.items():
            if len(of := done[done["phase"] == phase]):
                symbols = [symbol if feasible else f"{symbol}-open" for feasible in of["feasible"]]
                figure.add_scatter(
                    x=of["trial"],
                    y=of["value"],
                    text=[f"arm {text(arm)}" for arm in of["arm"]],
                    name=name,
                    mode="markers",
                    marker={"color": colour, "symbol": symbols, "size": 9},
                )
        bottom = done["value"].min() - 0.08 * (done["value"].max() - done["value"].min())
        for status, marker in _UNFINISHED.items():
            if len(of := runs[runs["status"] == status]):
                figure.add_scatter(
                    x=of["trial"],
                    y=[bottom] * len(of),
                    name=status,
                    mode="markers",
                    marker=marker,
                    hoverinfo="x+name",
                )
        for limit in view.config.limits:
            if limit.quantity.terms == view.quantity.terms and pd.notna(limit.bound):
                figure.add_hline(
                    limit.bound, line={"color": RED, "dash": "dash"}, annotation_text="limit"
                )
        figure.update_layout(
            xaxis_title="trial", yaxis_title=text(view.name), height=360, showlegend=True
        )
        return runs, figure
