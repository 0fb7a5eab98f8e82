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
_EMULATED = (
    "A simulator's curve is only an emulator's guess from its past calls, and can be far off. Run "
    "the simulator before you act on it."
)
_LEFT_OUT = (
    "A simulator is not run for this plot, and one whose past calls do not foretell its curve is "
    "left out. The plant's line rests on it too, so trust that only at the runs."
)
_LEAST_R2 = 0.5  # of an emulator, below which its curve would mislead more than it tells


class ResponsePlot(Card):
    """The model along each parameter through the recommended setting, beside the simulations."""

    title = "What each parameter does"
    subtitle = (
        "One parameter of the best setting is varied at a time. No run was made near the grey "
        "parts. The simulations' curves are moved to meet the plant's at the star, and rescaled if "
        "the results call for it."
    )

    def _notes(self, view: View) -> list[str]:
        poor = _poorly_emulated(view)
        is_drawn = any(name in view.simulators and name not in poor for name in view.major)
        return [_EMULATED] * is_drawn + [_LEFT_OUT] * bool(poor)

    def _draw(self, view: View) -> tuple[pd.DataFrame, go.Figure]:
        lines, centre = slices(view), view.predicted([view.centre])["mean"][0]
        figure, places = panels([view.units.label(line.name) for line in lines], view.label)
        gains = pd.Series({name: level_and_gain(view, name)[1] for name in view.major})
        tables, shown = [], [centre, *view.bounds]
        for line, place in zip(lines, places, strict=True):
            model, curves = view.predicted(line.settings, smooth=True), pd.DataFrame()
            if view.major:
                along = view.simulated(line.settings, smooth=True)
                change = along - view.simulated([view.centre]).iloc[0]
                curves = centre + gains * change[view.major]
                curves = curves.drop(columns=_poorly_emulated(view))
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
        # The worst of the simulations' curves would flatten all that the runs show.
        worth = view.quantity.sign * table["mean"][table["simulation"].notna()]
        ends = padded([*shown, *(view.quantity.sign * worth.quantile([0.3, 1]).dropna())])
        for line, place in zip(lines, places, strict=True):
            line.draw_runs(figure, place, view.results, ends[0])
            _add_star(figure, place, line, centre)
        figure.update_yaxes(range=ends)
        add_limits(figure, view)
        return table[_COLUMNS], figure


def _poorly_emulated(view: View) -> list[str]:
    """Return the trusted simulators whose emulators cannot stand in for them."""
    if not (names := [name for name in view.major if name in view.simulators]):
        return []
    sources = view.surrogates.sources[view.quantity]
    predictors = dict(zip(sources.names, sources.predictors, strict=True))
    return [name for name in names if predictors[name].held_out_r2 < _LEAST_R2]


def _add_curves(figure: go.Figure, place: Place, line: Slice, curves: pd.DataFrame) -> None:
    colours = dict(zip(line.view.major, TABLE_COLOURS, strict=False))
    for name, curve in curves.items():
        colour = colours[name]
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
