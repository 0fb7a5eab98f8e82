"""The weight of each simulation as the results came in."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ax_priorbo.analysis.base import GREY, SILVER, TABLE_COLOURS, Card, run_axis, text
from ax_priorbo.analysis.view import View
from ax_priorbo.engine.candidates.trust import NO_SIMULATION

_MOST_FITS = 12
_BY_FIT = "A simulator also earns it by matching the runs as they are."
_HINDSIGHT = "The earlier weights are in hindsight, with today's constants."


class TrustPlot(Card):
    """What `trust` would have said after some of the trials, given today's simulations."""

    title = "Trust in each simulation"
    subtitle = (
        "How much of the model's belief rests on each simulation. A table earns it when its shape "
        "explains the results; its level and scale do not matter."
    )

    def _notes(self, view: View) -> list[str]:
        return [_BY_FIT] * bool(view.simulators) + [_HINDSIGHT] * view.has_constants

    def _check(self, view: View) -> None:
        view.check_simulated()

    def _draw(self, view: View) -> tuple[pd.DataFrame, go.Figure]:
        names = list(view.ranking.index)
        runs = view.runs[
            (view.runs["status"] == "done") & view.runs["arm"].isin(view.results.index)
        ]
        last_runs, weights = runs.groupby("trial")["run"].max(), {}
        places = np.linspace(0, len(last_runs) - 1, _MOST_FITS).round().astype(int)
        for last in last_runs.index[np.unique(places)].tolist():
            then = view.study.until(last)
            if then.surrogates.has_results(view.quantity):
                weights[last] = then.generator.trust([view.quantity])["weight"]
        table = pd.DataFrame(weights).T[[*names, NO_SIMULATION]].rename_axis("trial")
        bands = [
            (n, table[n], colour) for n, colour in zip(view.leading, TABLE_COLOURS, strict=False)
        ]
        if minor := names[len(bands) :]:
            together = minor[0] if len(minor) == 1 else f"{len(minor)} other simulations"
            bands.append((together, table[minor].sum(axis=1), SILVER))
        figure = go.Figure()
        for name, band, colour in [*bands, (NO_SIMULATION, table[NO_SIMULATION], GREY)]:
            about = {"x": last_runs[table.index], "y": band, "name": text(name)}
            if len(table) > 1:
                figure.add_scatter(**about, stackgroup="all", mode="lines", line_color=colour)
            else:
                figure.add_bar(**about, marker_color=colour)
        figure.update_layout(
            xaxis=run_axis("after run", len(view.runs)),
            yaxis={"title": "trust", "tickformat": ".0%", "range": [0, 1]},
            barmode="stack",
            height=320,
        )
        long = table.stack().rename_axis(["trial", "simulation"]).reset_index(name="weight")
        return long.assign(run=long["trial"].map(last_runs)), figure
