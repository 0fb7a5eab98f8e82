"""Where a simulation is wrong."""

import pandas as pd
import plotly.graph_objects as go
from ax.exceptions.core import UserInputError

from ax_priorbo.analysis.base import GREY, Card, panels, text
from ax_priorbo.analysis.calibration import level_and_gain
from ax_priorbo.analysis.slices import padded, slices
from ax_priorbo.analysis.view import View


class MismatchPlot(Card):
    """Reality less a simulation, along each parameter through the recommended setting.

    Args:
        simulation: Its name. By default, the most trusted.
        metric: As for the other cards.
    """

    title = "Where the mismatch lies"
    subtitle = (
        "The plant less the simulation, once its level and scale are fitted, as one parameter of "
        "the best setting is varied. No run was made near the grey parts, so nothing is known "
        "there."
    )

    def __init__(self, *, simulation: str | None = None, metric: str | None = None) -> None:
        super().__init__(metric=metric)
        self.simulation = simulation

    def _check(self, view: View) -> None:
        view.check_simulated()

    def _draw(self, view: View) -> tuple[pd.DataFrame, go.Figure]:
        names = list(view.ranking.index)
        name = names[0] if self.simulation is None else self.simulation
        if name not in names:
            raise UserInputError(
                f"No simulation of {view.name!r} is named {name!r}. Choose one of {names}."
            )
        (level, gain), lines, tables = level_and_gain(view, name), slices(view), []
        dots = view.results - level - gain * view.simulated(view.settings)[name].to_numpy()
        shown = [0.0]
        titles = [view.units.label(line.name) for line in lines]
        figure, places = panels(titles, f"mismatch in {view.label}")
        for line, place in zip(lines, places, strict=True):
            fitted = level + gain * view.simulated(line.settings, smooth=True)[name]
            gap = view.predicted(line.settings, smooth=True).sub(fitted, axis=0)
            zero = {"x": line.x(), "y": [0] * len(gap), "line": {"color": GREY, "width": 1}}
            figure.add_scatter(**zero, mode="lines", hoverinfo="skip", showlegend=False, **place)
            line.draw_model(figure, place, gap, f"the plant less {text(name)}")
            shown += [*gap[line.supported].to_numpy().flat, *dots[line.on]]
            margin = (gap["high"] - gap["low"]) / 2
            table = pd.DataFrame({"value": line.values, "mismatch": gap["mean"], "margin": margin})
            tables.append(table[line.supported].assign(simulation=name, parameter=line.name))
        for line, place in zip(lines, places, strict=True):
            line.draw_runs(figure, place, dots, padded(shown)[0])
        figure.update_yaxes(range=padded(shown))
        return pd.concat(tables, ignore_index=True), figure
