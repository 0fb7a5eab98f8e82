"""What the cards share: their access to the study, and their look."""

import html
import math
import textwrap
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar, Generic, TypeVar

import pandas as pd
import plotly.graph_objects as go
from ax.adapter.base import Adapter
from ax.analysis.analysis import Analysis
from ax.analysis.plotly.plotly_analysis import PlotlyAnalysisCard, create_plotly_analysis_card
from ax.core import Experiment
from ax.exceptions.core import AxError, DataRequiredError, UserInputError
from ax.generation_strategy.generation_strategy import GenerationStrategy
from plotly.subplots import make_subplots

from ax_priorbo.analysis.view import View
from ax_priorbo.strategy.node import PriorNode, node_in

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, ORANGE, GREEN, RED, PINK, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
INK, GREY, SILVER = "#1c2630", "#767676", "#c4c9ce"
PALE_BLUE, PALE_GREY = "rgba(0, 114, 178, 0.18)", "rgba(0, 0, 0, 0.06)"
TABLE_COLOURS = (ORANGE, PINK, SKY)  # of the most trusted simulations, in every card
_PANEL_HEIGHT, _LETTERS_ACROSS, _WIDE_RATIO = 240, 120, 30.0

Seen = TypeVar("Seen")
Place = dict[str, int]
FIRST: Place = {"row": 1, "col": 1}  # the panel whose traces make the legend


def text(value: object) -> str:
    """Return a name as Plotly must get it, since Plotly interprets some HTML."""
    return html.escape(str(value), quote=False)


def panels(titles: Sequence[str], y_title: str, columns: int = 3) -> tuple[go.Figure, list[Place]]:
    """Return a figure with a panel for each title, and each panel's row and column."""
    columns = min(len(titles), columns)
    rows = math.ceil(len(titles) / columns)
    figure = make_subplots(
        rows, columns, shared_yaxes="all", vertical_spacing=0.3 / rows, horizontal_spacing=0.04
    )
    places = [{"row": i // columns + 1, "col": i % columns + 1} for i in range(len(titles))]
    for title, place in zip(titles, places, strict=True):
        lines = "<br>".join(map(text, textwrap.wrap(title, _LETTERS_ACROSS // columns)))
        figure.update_xaxes(title={"text": lines, "font_size": 13, "standoff": 4}, **place)
    figure.update_yaxes(title_text=text(y_title), col=1)
    legend = {"orientation": "h", "x": 0, "y": 1 + 0.04 / rows, "yanchor": "bottom"}
    return figure.update_layout(height=80 + rows * _PANEL_HEIGHT, legend=legend), places


def run_axis(title: str, runs: int) -> dict[str, object]:
    """Return an axis that has no tick between two runs."""
    return {"title": title, "zeroline": False} | (
        {"tickvals": [*range(1, runs + 1)]} if runs <= 20 else {}
    )


def scale(is_log: bool, values: Iterable[float]) -> dict[str, object]:
    """Return the scale of an axis that shows these values.

    Plotly's own log axis would call 20 and 200 both "2". Written out, its many labels collide.
    """
    if not is_log:
        return {"type": "linear"}
    shown = [value for value in values if value > 0]
    decades = math.log10(max(shown, default=1) / min(shown, default=1))
    ticks = {} if decades < 0.7 else {"dtick": "D2" if decades < 2.2 else math.ceil(decades / 5)}
    return {"type": "log", "tickformat": "~g", **ticks}


def is_wide(view: View, values: pd.Series) -> bool:
    """Whether a linear axis would let one crash flatten the good results, which are then low."""
    return view.quantity.sign < 0 and bool(0 < _WIDE_RATIO * values.min() < values.max())


def add_limits(figure: go.Figure, view: View) -> None:
    """Draw the limits on the view's quantity in every panel."""
    line = {"color": RED, "width": 2}
    for bound in view.bounds:
        figure.add_hline(bound, line=line)
    if view.bounds:
        figure.add_scatter(x=[None], y=[None], name="limit", mode="lines", line=line)


class StudyCard(Analysis, Generic[Seen]):
    """An analysis of a study that uses `prior_strategy`, drawn from some view of it."""

    title: ClassVar[str]
    subtitle: ClassVar[str]

    def validate_applicable_state(
        self,
        experiment: Experiment | None = None,
        generation_strategy: GenerationStrategy | None = None,
        adapter: Adapter | None = None,
    ) -> str | None:
        """Return why the card cannot be drawn yet, if more trials or a table would mend that."""
        try:
            self._check(self._view(node_in(generation_strategy)))
        except DataRequiredError as error:
            return str(error)
        except AxError:
            pass  # `compute` raises it again, which Ax turns into an error card
        return None

    def compute(
        self,
        experiment: Experiment | None = None,
        generation_strategy: GenerationStrategy | None = None,
        adapter: Adapter | None = None,
    ) -> PlotlyAnalysisCard:
        """Return the card. Its `df` has the numbers behind the figure."""
        node = node_in(generation_strategy)
        is_own = adapter is None or adapter is node.generation_strategy.adapter
        if experiment not in (None, node.experiment) or not is_own:
            raise UserInputError(
                "These cards show the strategy's own experiment and model. Pass no other."
            )
        return self._card(self._view(node))

    def _card(self, view: Seen) -> PlotlyAnalysisCard:
        self._check(view)
        table, figure = self._draw(view)
        figure.update_layout(template="plotly_white", margin={"l": 60, "r": 20, "t": 30, "b": 50})
        subtitle = " ".join([self.subtitle, *self._notes(view)])
        return create_plotly_analysis_card(type(self).__name__, self.title, subtitle, table, figure)

    @abstractmethod
    def _view(self, node: PriorNode) -> Seen:
        """Return what the card reads, or raise `DataRequiredError`."""

    def _notes(self, view: Seen) -> list[str]:
        """Return what the subtitle should add for this study."""
        return []

    def _check(self, view: Seen) -> None:
        """Raise `DataRequiredError` if the study lacks something that the card needs."""

    @abstractmethod
    def _draw(self, view: Seen) -> tuple[pd.DataFrame, go.Figure]:
        """Return the numbers and the figure."""


class Card(StudyCard[View]):
    """An analysis of one quantity of a study that uses `prior_strategy`.

    Args:
        metric: The objective, by default; or one of several, or a metric with a constraint.
    """

    def __init__(self, *, metric: str | None = None) -> None:
        self.metric = metric

    def _view(self, node: PriorNode) -> View:
        return View(node, self.metric)
