"""What each parameter does to the result."""

import pandas as pd
import plotly.graph_objects as go

from ax_priorbo.analysis.base import (
    FIRST,
    GREEN,
    TABLE_COLOURS,
    Card,
    Place,
    add_limits,
    panels,
    text,
)
from ax_priorbo.analysis.calibration import level_and_gain
from ax_priorbo.analysis.slices import Slice, padded, slices
from ax_priorbo.analysis.view import View

_COLUMNS = ["parameter", "value", "simulation", "mean", "low", "high", "supported"]


class ResponsePlot(Card):
    """The model along each parameter through the recommended setting, beside the tables' curves."""

    title = "What each parameter does"
    subtitle = (
        "One parameter of the best setting is varied at a time. No run was made near the grey "
        "parts. The tables' curves are moved to meet the plant's at the star, and rescaled if the "
        "results call for it."
    )

    def _draw(self, view: View) -> tuple[pd.DataFrame, go.Figure]:
        lines, centre = slices(view), view.predicted([view.centre])["mean"][0]
        figure, places = panels([view.units.label(line.name) for line in lines], view.label)
        gains = pd.Series({name: level_and_gain(view, name)[1] for name in view.major})
        tables, shown = [], [centre, *view.bounds]
        for line, place in zip(lines, places, strict=True):
            model, curves = view.predicted(line.settings), pd.DataFrame()
            if view.major:
                change = view.simulated(line.settings) - view.simulated([view.centre]).iloc[0]
                curves = centre + gains * change[view.major]
            _add_curves(figure, place, line, curves)
            line.draw_model(figure, place, model, "the plant")
            shown += [*model[line.supported].to_numpy().flat, *view.results[line.on]]
            about = {"parameter": line.name, "value": line.values, "supported": line.supported}
            tables.append(model.assign(**about, simulation=None))
            tables += [
                pd.DataFrame({"mean": curve, **about, "simulation": name})
                for name, curve in curves.items()
            ]
        table = pd.concat(tables, ignore_index=True)
        # The worst of the tables' curves would flatten all that the runs show.
        worth = view.quantity.sign * table["mean"][table["simulation"].notna()]
        ends = padded([*shown, *(view.quantity.sign * worth.quantile([0.3, 1]).dropna())])
        for line, place in zip(lines, places, strict=True):
            line.draw_runs(figure, place, view.results, ends[0])
            _add_star(figure, place, line, centre)
        figure.update_yaxes(range=ends)
        add_limits(figure, view)
        return table[_COLUMNS], figure


def _add_curves(figure: go.Figure, place: Place, line: Slice, curves: pd.DataFrame) -> None:
    for (name, curve), colour in zip(curves.items(), TABLE_COLOURS, strict=False):
        figure.add_scatter(
            x=line.x(),
            y=curve,
            mode="lines" if line.is_curve else "markers",
            line={"color": colour, "width": 1.5, "dash": "dash"},
            marker={"color": colour, "symbol": "diamond-open"},
            name=text(line.view.with_trust(name)),
            legendgroup=f"table {name}",
            showlegend=place == FIRST,
            **place,
        )


def _add_star(figure: go.Figure, place: Place, line: Slice, height: float) -> None:
    pick = line.view.pick
    figure.add_scatter(
        x=line.x([line.view.centre[line.name]]),
        y=[height],
        mode="markers",
        marker={"color": GREEN, "symbol": "star", "size": 13},
        name="recommended" if pick and pick.best else "best tested",
        legendgroup="centre",
        showlegend=place == FIRST,
        cliponaxis=False,
        **place,
    )
