"""A simulator's constants with their intervals."""

import math

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ax_priorbo.analysis.base import BLUE, GREY, PALE_GREY, RED, scale, text
from ax_priorbo.analysis.fit_card import FitCard
from ax_priorbo.analysis.fit_view import FitView
from ax_priorbo.sources.simulator.fit import Fit

_ROW_HEIGHT = 52


class ConstantsPlot(FitCard):
    """Each constant's estimate and 95 % interval, within the range that it was given.

    Args:
        simulator: Its name. By default, the most trusted of those with fitted constants.
    """

    title = "The fitted constants"
    subtitle = (
        "Each estimate with its 95 % interval, across the range that it was given. Grey ones are "
        "not determined by the runs, and red ones sit at a bound. A simulator that lacks an effect "
        "bends its constants to make up for it, so they need not be the plant's."
    )

    def _lack(self, view: FitView) -> str | None:
        is_fitted = view.fit.bounds and view.fit.basis != "nothing"
        return None if is_fitted else "No constant has been fitted."

    def _draw(self, view: FitView) -> tuple[pd.DataFrame, go.Figure]:
        table = view.fit.table().reset_index()
        figure = make_subplots(len(table), 1, vertical_spacing=0.6 / len(table))
        for place, row in enumerate(table.itertuples(), 1):
            colour = RED if row.at_bound else BLUE if row.determined else GREY
            figure.add_scatter(
                x=[row.estimate],
                y=[text(view.units.label(row.constant))],
                error_x={
                    "array": [row.high - row.estimate],
                    "arrayminus": [row.estimate - row.low],
                },
                hoverinfo="x",
                mode="markers",
                marker={"color": colour, "size": 10},
                cliponaxis=False,
                row=place,
                col=1,
            )
            figure.update_xaxes(_axis(view.fit, row.constant), row=place, col=1)
        figure.update_yaxes(type="category", showgrid=False, ticksuffix="  ")
        height = 50 + _ROW_HEIGHT * len(table)
        figure.update_layout(height=height, showlegend=False, plot_bgcolor=PALE_GREY)
        table.insert(0, "simulator", view.name)
        return table, figure


def _axis(fit: Fit, name: str) -> dict[str, object]:
    """Return an axis across the constant's range, on the scale on which it is fitted."""
    ends, middle = fit.bounds[name], Fit.prior(fit.bounds).values()[name]
    is_log = ends[0] > 0 and not math.isclose(middle, sum(ends) / 2)
    shown = [*map(math.log10, ends)] if is_log else ends
    return {"tickformat": "~g", **scale(is_log, ends), "range": shown, "zeroline": False}
