"""The weight of each simulation as the results came in."""

from itertools import cycle, product

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ax_priorbo.analysis.base import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY, Card, text
from ax_priorbo.analysis.view import View
from ax_priorbo.engine.candidates.trust import NO_SIMULATION

_MOST_FITS = 12


class TrustPlot(Card):
    """What `trust` would have said after some of the trials, given today's simulations."""

    title = "Trust in each simulation"
    subtitle = (
        "How much of the model's belief rests on each table. A table earns it when its shape "
        "explains the results; its level and scale do not matter."
    )

    def _check(self, view: View) -> None:
        view.check_simulated()

    def _draw(self, view: View) -> tuple[pd.DataFrame, go.Figure]:
        order = [*view.ranking().index, NO_SIMULATION]
        runs = view.runs[
            (view.runs["status"] == "done") & view.runs["arm"].isin(view.results.index)
        ]
        trials, weights = runs["trial"].unique(), {}
        places = np.linspace(0, len(trials) - 1, _MOST_FITS).round().astype(int)
        for last in trials[np.unique(places)].tolist():
            then = view.study.until(last)
            if then.surrogates.has_results(view.quantity):
                weights[last] = then.generator.trust([view.quantity])["weight"]
        table, figure = pd.DataFrame(weights).T[order].rename_axis("trial"), go.Figure()
        looks = product(("", "/", ".", "x"), (BLUE, ORANGE, GREEN, PINK, SKY, RED))
        for name, (pattern, colour) in zip(order, cycle(looks)):
            figure.add_scatter(
                x=table.index,
                y=table[name],
                name=text(name),
                stackgroup="all",
                fillpattern={"shape": "" if name == NO_SIMULATION else pattern, "size": 5},
                mode="lines" if len(table) > 1 else "markers",
                line={"color": GREY if name == NO_SIMULATION else colour, "width": 1},
            )
        figure.update_layout(
            xaxis_title="after trial",
            yaxis={"title": "weight", "tickformat": ".0%", "range": [0, 1]},
            height=380,
        )
        return table.stack().rename_axis(["trial", "simulation"]).reset_index(name="weight"), figure
