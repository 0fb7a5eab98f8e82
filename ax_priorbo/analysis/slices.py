"""Vary one parameter of a setting, and tell how far the runs bear on the result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ax_priorbo.analysis.base import BLUE, FIRST, INK, PALE_BLUE, PALE_GREY, Place, scale, text
from ax_priorbo.analysis.view import View
from ax_priorbo.arrays import Mask
from ax_priorbo.engine.record.parameters import Range, Tunable

_STEPS = 61
_ON, _NEAR, _REACH, _BEYOND = 0.02, 0.25, 0.15, 0.02  # shares of a parameter's range


class Slice:
    """The line through the view's centre along one parameter.

    Attributes:
        values: The parameter's, in order; `settings` has the whole setting for each.
        on: Which of the view's tested settings lie as good as on the line.
        supported: Which values lie among the tested settings near the line, and close to one.
    """

    def __init__(self, view: View, parameter: Tunable) -> None:
        self.view, self.parameter, self.name = view, parameter, parameter.name
        cube, axis = view.surrogates.cube, [*view.record.space.tunable].index(self.name)
        tested, centre = cube.points(view.settings).numpy(), cube.points([view.centre]).numpy()
        apart = np.abs(np.delete(tested - centre, axis, axis=1)).max(axis=1, initial=0)
        self._tested = np.array([s.get(self.name) for s in view.settings], dtype=object)
        self._near = (apart <= _NEAR) & pd.notna(self._tested)
        self.on = self._near & (apart <= _ON)
        self.values = _values(parameter, [view.centre[self.name], *self._tested[self._near]])
        self.settings = [{**view.centre, self.name: value} for value in self.values]
        x, runs = cube.points(self.settings).numpy()[:, axis, None], tested[self._near, axis]
        among = (x >= runs - _BEYOND).any(axis=1) & (x <= runs + _BEYOND).any(axis=1)
        self.supported = among & (np.abs(x - runs) <= _REACH).any(axis=1)

    @property
    def is_curve(self) -> bool:
        """Whether the values are numbers in order, and not labels."""
        return not self.parameter.input.categories

    def x(self, values: list[Any] | None = None) -> list[Any]:
        """Return these values, or all, as Plotly must get them."""
        values = self.values if values is None else values
        return values if self.is_curve else [*map(text, values)]

    def draw_model(self, figure: go.Figure, place: Place, model: pd.DataFrame, name: str) -> None:
        """Draw `mean`, `low` and `high` where they are supported, and shade the rest."""
        x, first = np.array(self.x(), dtype=object), place == FIRST
        look = {"name": f"{name}, with its 95 % interval", "legendgroup": "model", **place}
        if not self.is_curve:
            part = model[self.supported]
            bars = {"array": part["high"] - part["mean"], "arrayminus": part["mean"] - part["low"]}
            points = {"x": x[self.supported], "y": part["mean"], "error_y": bars, "mode": "markers"}
            figure.add_scatter(**points, marker_color=BLUE, showlegend=first, **look)
            figure.update_xaxes(type="category", categoryarray=x, **place)
            return
        for start, end in _stretches(self.supported):
            part, at = model[start:end], x[start:end].tolist()
            band = {"x": at + at[::-1], "y": [*part["high"], *part["low"][::-1]]}
            style = {"fill": "toself", "fillcolor": PALE_BLUE, "hoverinfo": "skip"}
            figure.add_scatter(**band, **style, mode="none", showlegend=False, **look)
        y, line = model["mean"].where(self.supported), {"color": BLUE, "width": 3}
        figure.add_scatter(x=x, y=y, mode="lines", line=line, showlegend=first, **look)
        for start, end in _stretches(~self.supported):
            ends = x[max(start - 1, 0)], x[min(end, len(x) - 1)]
            figure.add_vrect(*ends, fillcolor=PALE_GREY, line_width=0, layer="below", **place)
        figure.update_xaxes(scale(self.parameter.scale == "log", self.values), **place)

    def draw_runs(self, figure: go.Figure, place: Place, heights: pd.Series, floor: float) -> None:
        """Draw a dot for each tested setting on the line, and a tick for each other near it.

        The others' heights would show the effects of the other parameters.
        """
        for name, chosen, y, marker in (
            ("runs", self.on, heights.to_numpy(), {"size": 6}),
            ("runs nearby", self._near & ~self.on, floor, {"symbol": "line-ns-open", "size": 16}),
        ):
            is_new = all(trace.name != name for trace in figure.data)
            if chosen.any():
                figure.add_scatter(
                    x=self.x(self._tested[chosen].tolist()),
                    y=np.broadcast_to(y, chosen.shape)[chosen],
                    text=np.array(self.view.names)[chosen],
                    hoverinfo="x+text",
                    mode="markers",
                    marker={"color": INK, **marker},
                    name=name,
                    legendgroup=name,
                    showlegend=is_new,
                    **place,
                )


def slices(view: View) -> list[Slice]:
    """Return one for each parameter that the view's centre has."""
    return [Slice(view, p) for name, p in view.record.space.tunable.items() if name in view.centre]


def padded(values: Sequence[float]) -> tuple[float, float]:
    """Return the ends of an axis that shows these values."""
    low, high = min(values), max(values)
    margin = 0.1 * ((high - low) or abs(high) or 1.0)
    return low - margin, high + margin


def _stretches(chosen: Mask) -> list[list[int]]:
    """Return the start and the end of each unbroken stretch."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
    return edges.reshape(-1, 2).tolist()


def _values(parameter: Tunable, included: list[Any]) -> list[Any]:
    if not isinstance(parameter, Range):
        values = [*map(parameter.tidy, parameter.values)]
        return values if parameter.input.categories else sorted(values)
    grid = map(parameter.value_at, np.linspace(*parameter.input.bounds, _STEPS).tolist())
    return sorted({*grid, *included})
