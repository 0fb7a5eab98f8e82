"""Where a simulation is wrong."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from ax.core import ChoiceParameter, RangeParameter, SearchSpace
from ax.exceptions.core import UserInputError
from scipy.stats import siegelslopes

from ax_priorbo.analysis.base import BLUE, GREY, PALE_BLUE, Card, panels, text
from ax_priorbo.analysis.view import View

_STEPS = 40


class MismatchPlot(Card):
    """Reality less a simulation, along each parameter through the best predicted setting.

    Args:
        simulation: Its name. By default, the most trusted.
        metric: As for the other cards.
    """

    title = "Where the mismatch lies"
    subtitle = (
        "Reality less the table, once its level and scale are fitted. The line, with its 95 % "
        "band, varies one parameter of the best setting. The dots are all tested settings."
    )

    def __init__(self, *, simulation: str | None = None, metric: str | None = None) -> None:
        super().__init__(metric=metric)
        self.simulation = simulation

    def _check(self, view: View) -> None:
        view.check_simulated()

    def _draw(self, view: View) -> tuple[pd.DataFrame, go.Figure]:
        names, settings, space = (
            list(view.ranking().index),
            view.settings,
            view.node.experiment.search_space,
        )
        name = names[0] if self.simulation is None else self.simulation
        if name not in names:
            raise UserInputError(
                f"No simulation of {view.name!r} is named {name!r}. Choose one of {names}."
            )
        simulated, real = view.simulated(settings)[name].to_numpy(), view.results.to_numpy()
        # By medians, or a local mismatch would tilt the fit and seem to be everywhere.
        gain = siegelslopes(real, simulated).slope if len(np.unique(simulated)) > 2 else 1.0
        offset = np.median(real - gain * simulated)
        feasible = view.runs.groupby("arm")["feasible"].all()[view.results.index].to_numpy()
        worth = view.quantity.sign * view.predicted(settings)["mean"].to_numpy()
        best = settings[np.lexsort((worth, feasible))[-1]]
        varied = [parameter for parameter in space.tunable_parameters if parameter in best]
        figure, places = panels(varied, f"mismatch in {view.name}")
        tables = []
        for parameter, place in zip(varied, places, strict=True):
            values = _values(space, parameter)
            line = [{**best, parameter: value} for value in values]
            model = view.predicted(line)
            gap = model["mean"] - offset - gain * view.simulated(line)[name]
            table = pd.DataFrame(
                {"value": values, "mismatch": gap, "margin": 1.96 * model["deviation"]}
            )
            tables.append(table.assign(simulation=name, parameter=parameter))
            tested = pd.DataFrame(
                {"value": [setting.get(parameter) for setting in settings]}, dtype=object
            )
            _add_panel(
                figure,
                place,
                space[parameter],
                table,
                tested.assign(mismatch=real - offset - gain * simulated).dropna(),
            )
        figure.update_layout(title={"text": text(name), "font_size": 13, "x": 0.5})
        return pd.concat(tables, ignore_index=True), figure


def _values(space: SearchSpace, name: str) -> list[Any]:
    parameter = space[name]
    if isinstance(parameter, ChoiceParameter):
        return list(parameter.values)
    assert isinstance(parameter, RangeParameter)
    spread = np.geomspace if parameter.log_scale else np.linspace
    return list(
        dict.fromkeys(
            map(parameter.cast, spread(parameter.lower, parameter.upper, _STEPS).tolist())
        )
    )


def _add_panel(
    figure: go.Figure,
    place: dict[str, int],
    parameter: object,
    line: pd.DataFrame,
    dots: pd.DataFrame,
) -> None:
    if isinstance(parameter, RangeParameter):
        x, at = line["value"].tolist(), dots["value"].tolist()
        band = [*(line["mismatch"] + line["margin"]), *(line["mismatch"] - line["margin"])[::-1]]
        figure.add_scatter(
            x=x + x[::-1],
            y=band,
            fill="toself",
            fillcolor=PALE_BLUE,
            mode="none",
            hoverinfo="skip",
            **place,
        )
        figure.add_scatter(x=x, y=line["mismatch"], mode="lines", line_color=BLUE, name="", **place)
        figure.update_xaxes(type="log" if parameter.log_scale else "linear", **place)
    else:
        x, at = [*map(text, line["value"])], [*map(text, dots["value"])]
        figure.add_scatter(
            x=x,
            y=line["mismatch"],
            error_y_array=line["margin"],
            mode="markers",
            marker_color=BLUE,
            name="",
            **place,
        )
        figure.update_xaxes(type="category", **place)
    figure.add_scatter(
        x=at,
        y=dots["mismatch"],
        mode="markers",
        marker={"color": GREY, "size": 5},
        name="",
        **place,
    )
