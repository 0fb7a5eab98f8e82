"""Simulation against reality."""

import math

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import torch

from ax_priorbo.analysis.base import (
    BLUE,
    GREY,
    TABLE_COLOURS,
    Card,
    Place,
    is_wide,
    panels,
    scale,
    text,
)
from ax_priorbo.analysis.view import View
from ax_priorbo.engine.surrogates.training_data import Runs

_MOST_FOLDS, _FEWEST_SETTINGS = 20, 3
_FLATTERED = (
    "A simulator's constants were fitted to these same runs, which flatters both its panel and the "
    "model's."
)


class AgreementPlot(Card):
    """The real results against the model's forecasts, and against the most trusted simulations."""

    title = "Simulation against reality"
    subtitle = (
        "The model shifts, rescales and blends the simulations, so one that looks poor may serve. "
        "Its panel shows how well it then foretells each result from the other runs. The rest show "
        "the most trusted simulations as they are. On the grey line a value is exactly right."
    )

    def _notes(self, view: View) -> list[str]:
        return [_FLATTERED] * view.has_constants

    def _check(self, view: View) -> None:
        view.check_simulated()

    def _draw(self, view: View) -> tuple[pd.DataFrame, go.Figure]:
        simulated, real = view.simulated(view.settings).set_axis(view.results.index), view.results
        forecasts = _forecasts(view)
        shown = [
            (view.with_trust(name), simulated[name], colour)
            for name, colour in zip(view.major, TABLE_COLOURS, strict=False)
        ]
        if forecasts.notna().any():
            shown.insert(0, ("the model, from the simulations and the other runs", forecasts, BLUE))
        titles, columns = [title for title, *_ in shown], 2 if len(shown) == 4 else 3
        figure, places = panels(titles, f"real {view.label}", columns)
        for (_, values, colour), place in zip(shown, places, strict=True):
            _add_panel(figure, place, view, values, colour)
        figure.update_yaxes(scale(is_wide(view, real), real)).update_layout(showlegend=False)
        table = simulated.stack().rename_axis(["arm", "simulation"]).reset_index(name="simulated")
        arms = table["arm"]
        return table.assign(real=arms.map(real), forecast=arms.map(forecasts)), figure


def _add_panel(figure: go.Figure, place: Place, view: View, x: pd.Series, colour: str) -> None:
    real = view.results
    # Only where both overlap, or a table in other units would squash the points.
    ends = [max(real.min(), x.min()), min(real.max(), x.max())]
    if ends[0] < ends[1]:
        figure.add_scatter(x=ends, y=ends, mode="lines", line_color=GREY, hoverinfo="skip", **place)
    labels = [*map(text, view.names)]
    figure.add_scatter(
        x=x, y=real, text=labels, name="", mode="markers", marker_color=colour, **place
    )
    figure.update_xaxes(scale(is_wide(view, real) and x.min() > 0, x), **place)


@torch.no_grad()
def _forecasts(view: View) -> pd.Series:
    """Predict each tested setting without its own runs, but with today's hyperparameters."""
    forecasts = pd.Series(math.nan, index=view.results.index)
    if len(forecasts) < _FEWEST_SETTINGS:
        return forecasts
    surrogates, quantity = view.surrogates, view.quantity
    tested, model = surrogates.cube.points(view.settings), surrogates.model(quantity)
    X, Y, Yvar = model.data.runs
    assert Yvar is not None
    for fold in range(min(len(tested), _MOST_FOLDS)):
        left_out = np.arange(fold, len(tested), _MOST_FOLDS)
        kept = (X[:, None] != tested[left_out]).any(dim=-1).all(dim=-1)
        others = model.given(Runs(X[kept], Y[kept], Yvar[kept]))
        forecasts.iloc[left_out] = others.predict(tested[left_out])[0].numpy()
    return forecasts
