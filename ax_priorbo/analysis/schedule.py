"""The gain schedule: the best setting as a function of the context."""

from contextlib import suppress
from itertools import product
from statistics import median_low
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from ax.exceptions.core import DataRequiredError
from plotly.subplots import make_subplots

from ax_priorbo.analysis.base import BLUE, FIRST, INK, Card, scale, text
from ax_priorbo.analysis.digits import spelt
from ax_priorbo.analysis.view import View
from ax_priorbo.engine.errors import EngineError
from ax_priorbo.engine.recommendation import best_in
from ax_priorbo.engine.record.parameters import Setting, Tunable

_POINTS, _PANEL_HEIGHT = 7, 200


class SchedulePlot(Card):
    """The best value of each parameter against each context parameter, with the tested points."""

    title = "The gain schedule"
    subtitle = (
        "The best setting over the conditions that have been tested. Where several parameters are "
        "equally good, the line can jump between them. A gap means that no setting is known to be "
        "allowed and safe there."
    )

    def __init__(self) -> None:
        super().__init__()

    def _check(self, view: View) -> None:
        if not view.record.space.context:
            raise DataRequiredError("A schedule needs prior_strategy(context=[...]).")
        if view.config.is_multiple:
            raise DataRequiredError("Several objectives have no single best setting to schedule.")

    def _draw(self, view: View) -> tuple[pd.DataFrame, go.Figure]:
        space, tested = view.record.space, pd.DataFrame(view.settings)
        tuned = [name for name in space.tunable if name not in (*space.context, *space.held)]
        rows = [row for name in space.context for row in _along(view, name)]
        table = pd.DataFrame(rows, columns=["varied", *space.tunable])
        figure = make_subplots(len(tuned), len(space.context), shared_xaxes=True, shared_yaxes=True)
        for (row, y), (col, x) in product(enumerate(tuned, 1), enumerate(space.context, 1)):
            place, best = {"row": row, "col": col}, table[table["varied"] == x]
            both = pd.concat([best, tested])
            is_curve = not space.tunable[x].input.categories
            look: dict[str, Any] = {"mode": "lines+markers" if is_curve else "markers"}
            look |= {"marker": {"color": BLUE, "symbol": "diamond", "size": 8}}
            runs = {"mode": "markers", "marker": {"color": INK, "size": 5}, "text": view.names}
            for name, points, style in (("best setting", best, look), ("runs", tested, runs)):
                figure.add_scatter(
                    x=_shown(points, space.tunable[x]),
                    y=_shown(points, space.tunable[y]),
                    **{"name": name, "legendgroup": name, "showlegend": place == FIRST},
                    **style | place,
                )
            figure.update_xaxes(_axis(space.tunable[x], both), **place)
            figure.update_yaxes(_axis(space.tunable[y], both), **place)
            figure.update_xaxes(title_text=_title(view, x), row=len(tuned), col=col)
            figure.update_yaxes(title_text=text(view.units.label(y)), row=row, col=1)
        legend = {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"}
        return table, figure.update_layout(height=100 + _PANEL_HEIGHT * len(tuned), legend=legend)


def _usual(view: View) -> Setting:
    """Return the median of the tested values of each context parameter."""
    return {name: median_low(s[name] for s in view.settings) for name in view.record.space.context}


def _along(view: View, name: str) -> list[dict[str, Any]]:
    """Return the best settings as one context parameter varies, and the others are as usual."""
    space, rows = view.record.space, []
    parameter = space.tunable[name]
    seen = sorted({parameter.coordinate(setting[name]) for setting in view.settings})
    places = seen if parameter.input.categories else np.linspace(seen[0], seen[-1], _POINTS)
    for value in dict.fromkeys(map(parameter.value_at, map(float, places))):
        best = pinned = space.pinned(_usual(view) | {name: value})
        with suppress(EngineError):  # nothing is allowed or safe there
            best = best_in(view.study, pinned)
        rows.append({"varied": name, **space.tidy(best)})
    return rows


def _title(view: View, name: str) -> str:
    others = [f"{view.units.bare(n)} = {spelt(v)}" for n, v in _usual(view).items() if n != name]
    return text(view.units.label(name) + f", with {', '.join(others)}" * bool(others))


def _axis(parameter: Tunable, points: pd.DataFrame) -> dict[str, object]:
    if parameter.input.categories:
        return {"type": "category"}
    return scale(parameter.scale == "log", _shown(points, parameter))


def _shown(points: pd.DataFrame, parameter: Tunable) -> pd.Series:
    values = points.reindex(columns=[parameter.name])[parameter.name]  # it may be switched off
    return values.map(text, na_action="ignore") if parameter.input.categories else values
