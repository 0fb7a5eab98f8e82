"""Simulation against reality."""

import pandas as pd
import plotly.graph_objects as go

from ax_priorbo.analysis.base import BLUE, GREY, Card, panels, text
from ax_priorbo.analysis.view import View

_MOST_PANELS = 6


class AgreementPlot(Card):
    """The real results against the values of the most trusted simulations."""

    title = "Simulation against reality"
    subtitle = (
        "Each tested setting's result, against what the most trusted tables say of it. On the grey "
        "line a table is exactly right; on any straight line it is just as useful."
    )

    def _check(self, view: View) -> None:
        view.check_simulated()

    def _draw(self, view: View) -> tuple[pd.DataFrame, go.Figure]:
        simulated, real = view.simulated(view.settings), view.results
        shown = list(view.ranking().index[:_MOST_PANELS])
        figure, places = panels(shown, f"real {view.name}")
        for name, place in zip(shown, places, strict=True):
            # Only where both overlap, or a table in other units would squash the points.
            ends = [max(real.min(), simulated[name].min()), min(real.max(), simulated[name].max())]
            if ends[0] < ends[1]:
                figure.add_scatter(
                    x=ends, y=ends, mode="lines", line_color=GREY, hoverinfo="skip", **place
                )
            labels = [f"arm {text(arm)}" for arm in real.index]
            figure.add_scatter(
                x=simulated[name],
                y=real,
                text=labels,
                name="",
                mode="markers",
                marker_color=BLUE,
                **place,
            )
        table = (
            simulated.set_axis(real.index)
            .stack()
            .rename_axis(["arm", "simulation"])
            .reset_index(name="simulated")
        )
        return table.assign(real=table["arm"].map(real)), figure
