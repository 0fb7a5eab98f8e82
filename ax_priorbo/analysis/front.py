"""The trade-off between several objectives."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import pandas as pd
import plotly.graph_objects as go
from ax.exceptions.core import DataRequiredError
from plotly.subplots import make_subplots

from ax_priorbo.analysis.base import (
    FIRST,
    GREEN,
    GREY,
    ORANGE,
    RED,
    SILVER,
    Card,
    Place,
    scale,
    text,
)
from ax_priorbo.analysis.digits import percent, spelt_setting
from ax_priorbo.analysis.view import View, name_of
from ax_priorbo.engine.recommendation import TradeOff
from ax_priorbo.engine.record.objectives import Quantity

_COLUMNS, _PANEL_HEIGHT, _MOST_LABELS = 2, 380, 12
_WIDE_RATIO = 8.0  # of an axis's ends, from which it is logarithmic
_PADDING = 0.12  # of an axis


class _Mark(NamedTuple):
    figures: TradeOff
    label: str
    recommended: bool
    baseline: bool

    @property
    def is_feasible(self) -> bool:
        return all(standing.chance >= 0.5 for standing in self.figures.constraints)


class FrontPlot(Card):
    """The tested settings by each pair of objectives, with the front and the baseline."""

    title = "The trade-off"
    subtitle = (
        "Each setting's expected objectives, with their 95 % intervals. The green ones are those "
        "to choose from, and a percentage is the chance of being on the front. A hollow mark "
        "probably breaks a limit."
    )

    def __init__(self) -> None:
        super().__init__()

    def _check(self, view: View) -> None:
        if not view.config.is_multiple:
            raise DataRequiredError("One objective has no trade-off. Use LeadersPlot.")
        if view.picks is None:
            raise DataRequiredError("Complete a trial that reports every objective first.")

    def _notes(self, view: View) -> list[str]:
        marks = _marks(view)
        windows = {o.name: _window(view, marks, o)[0] for o in view.config.objectives}
        hidden = sum(
            any(not low <= mark.figures.mean[name] <= high for name, (low, high) in windows.items())
            for mark in marks
        )
        notes = [f"The picture leaves out {hidden} of the poorest."] * bool(hidden)
        return notes + ["It is for the latest run's conditions."] * bool(view.record.space.context)

    def _draw(self, view: View) -> tuple[pd.DataFrame, go.Figure]:
        marks, pairs = _marks(view), [*combinations(view.config.objectives, 2)]
        columns = min(len(pairs), _COLUMNS)
        figure = make_subplots(rows := math.ceil(len(pairs) / columns), columns)
        for number, (x, y) in enumerate(pairs):
            place = {"row": number // columns + 1, "col": number % columns + 1}
            _add_marks(figure, view, marks, (x, y), place)
            figure.update_xaxes(_axis(view, marks, x), **place)
            figure.update_yaxes(_axis(view, marks, y), **place)
            for add, quantity in ((figure.add_vline, x), (figure.add_hline, y)):
                for bound in _bounds(view, quantity):
                    add(bound, line={"color": RED, "width": 2}, **place)
        if any(_bounds(view, objective) for objective in view.config.objectives):
            figure.add_scatter(x=[None], y=[None], name="limit", mode="lines", line_color=RED)
        legend = {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"}
        figure.update_layout(height=80 + rows * _PANEL_HEIGHT, legend=legend, showlegend=True)
        return _table(view, marks), figure


def _marks(view: View) -> list[_Mark]:
    """Return one for each setting that is compared, and the baseline's; by the first objective."""
    assert view.picks is not None
    (front, compared), first = view.picks, view.config.objective
    listed = [each.parameters for each in front.settings] if front else []
    marks = [
        _Mark(compared.described(s), name_of(view.record, s), s in listed, s == compared.baseline)
        for s in compared.drawn
    ]
    return sorted(marks, key=lambda mark: -first.sign * mark.figures.mean[first.name])


def _table(view: View, marks: Sequence[_Mark]) -> pd.DataFrame:
    """Return a row for each setting and objective."""
    rows = [
        {"label": label, "objective": name, "mean": each.mean[name], "low": low, "high": high}
        | {"runs": each.runs, "chance": each.chance, "recommended": recommended}
        | {"baseline": baseline, "parameters": view.record.space.tidy(each.parameters)}
        for each, label, recommended, baseline in marks
        for name, (low, high) in each.interval.items()
    ]
    return pd.DataFrame(rows)


def _add_marks(
    figure: go.Figure, view: View, marks: Sequence[_Mark], pair: Sequence[Quantity], place: Place
) -> None:
    listed = [mark for mark in marks if mark.recommended]
    # With a third objective, neighbours in the picture need not be neighbours on the front.
    mode = "markers" + "+lines" * (len(view.config.objectives) == 2)
    looks: dict[str, tuple[list[_Mark], dict[str, Any]]] = {
        "other settings": (
            [mark for mark in marks if not mark.recommended],
            {"marker": {"color": GREY, "size": 7}, "mode": "markers"},
        ),
        "the front": (
            listed,
            {
                "marker": {"color": GREEN, "size": 10},
                "mode": mode + "+text" * (len(listed) <= _MOST_LABELS),
                "line": {"color": GREEN, "width": 1, "dash": "dot", "shape": "hv"},
                "text": [percent(m.figures.chance).replace("over ", text(">")) for m in listed],
                "cliponaxis": False,
                # On the good side, where no other setting lies.
                "textposition": f"{'top' if pair[1].sign > 0 else 'bottom'} "
                + ("right" if pair[0].sign > 0 else "left"),
            },
        ),
    }
    for name, (own, look) in looks.items():
        if own:
            look["marker"]["symbol"] = ["circle" if m.is_feasible else "circle-open" for m in own]
            colour = GREEN if own is listed else SILVER
            figure.add_scatter(
                **_points(own, pair, colour),
                **{"name": name, "legendgroup": name, "showlegend": place == FIRST},
                **{"hovertext": [_hover(view, mark) for mark in own], "hoverinfo": "x+y+text"},
                **look | place,
            )
    for mark in (mark for mark in marks if mark.baseline):
        x, y = ([mark.figures.mean[objective.name]] for objective in pair)
        ring = {"color": ORANGE, "symbol": "diamond-open", "size": 18, "line_width": 2}
        legend = {"name": "baseline", "legendgroup": "baseline", "showlegend": place == FIRST}
        figure.add_scatter(
            x=x, y=y, mode="markers", marker=ring, hoverinfo="skip", **legend, **place
        )


def _points(marks: Sequence[_Mark], pair: Sequence[Quantity], colour: str) -> dict[str, Any]:
    points: dict[str, Any] = {}
    for axis, name in zip("xy", (objective.name for objective in pair), strict=True):
        ends = [(mark.figures.mean[name], *mark.figures.interval[name]) for mark in marks]
        points[axis] = [mean for mean, _, _ in ends]
        points[f"error_{axis}"] = {
            "array": [high - mean for mean, _, high in ends],
            "arrayminus": [mean - low for mean, low, _ in ends],
            **{"color": colour, "thickness": 1, "width": 0},
        }
    return points


def _hover(view: View, mark: _Mark) -> str:
    values = spelt_setting(view.record.space, mark.figures.parameters)
    lines = [f"{mark.label}: {percent(mark.figures.chance)}"]
    return "<br>".join(map(text, [*lines, *(f"{n} = {value}" for n, value in values.items())]))


def _bounds(view: View, objective: Quantity) -> list[float]:
    return [c.bound for c in view.config.limits_on(objective) if not math.isnan(c.bound)]


def _window(view: View, marks: Sequence[_Mark], objective: Quantity) -> tuple[list[float], bool]:
    """Return an axis's ends, and whether it is logarithmic. A crash must not flatten the front."""
    name = objective.name
    shown = [mark.figures for mark in marks if mark.recommended] or [m.figures for m in marks]
    shown += [mark.figures for mark in marks if mark.baseline]
    means = [*(each.mean[name] for each in shown), *_bounds(view, objective)]
    span = max(means) - min(means)
    near = (mark.figures.mean[name] for mark in marks)
    means += [m for m in near if not span or min(means) - span / 2 <= m <= max(means) + span / 2]
    ends = [*means, *(end for each in shown for end in each.interval[name])]
    low, high = min(ends), max(ends)
    if objective.sign < 0 < low and _WIDE_RATIO * min(means) < max(means):
        return [low * (low / high) ** _PADDING, high * (high / low) ** (_PADDING / 2)], True
    padding = _PADDING * (high - low or abs(high) or 1.0)
    return [low - padding, high + padding], False


def _axis(view: View, marks: Sequence[_Mark], objective: Quantity) -> dict[str, object]:
    ends, is_log = _window(view, marks, objective)
    better = "higher" if objective.sign > 0 else "lower"
    return scale(is_log, ends) | {
        "title": f"{text(view.units.label(objective.name))}; {better} is better",
        "range": [*map(math.log10, ends)] if is_log else ends,
        "zeroline": False,
    }
