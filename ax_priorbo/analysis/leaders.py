"""The settings that could be the best."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from ax.exceptions.core import DataRequiredError

from ax_priorbo.analysis.base import BLUE, GREEN, Card, is_wide, scale, text
from ax_priorbo.analysis.digits import percent, spelt_setting
from ax_priorbo.analysis.view import View, runs_of

_MOST = 8


class LeadersPlot(Card):
    """The recommended setting and its closest rivals."""

    title = "The leading settings"
    subtitle = (
        "The expected objective with its 95 % interval; the recommended setting is green. The "
        "percentage is the chance that a setting meets the constraints and is within the tolerance "
        "of the best tested one, so several can be high."
    )

    def __init__(self) -> None:
        super().__init__()

    def _check(self, view: View) -> None:
        if view.config.is_multiple:
            raise DataRequiredError("Several objectives have no leader. Use FrontPlot.")
        if view.record.space.context:
            raise DataRequiredError("Each context has its own best setting. Use SchedulePlot.")

    def _draw(self, view: View) -> tuple[pd.DataFrame, go.Figure]:
        table, figure = leaders(view), go.Figure()
        for row in table.itertuples():
            values = spelt_setting(view.record.space, row.parameters)
            setting = (f"{name} = {value}" for name, value in values.items())
            figure.add_scatter(
                x=[row.mean],
                y=[f"{row.label}: {percent(row.confidence)}"],
                error_x={"array": [row.high - row.mean], "arrayminus": [row.mean - row.low]},
                hovertext="<br>".join(map(text, setting)),
                hoverinfo="x+text",
                mode="markers",
                marker={"color": GREEN if row.recommended else BLUE, "size": 10},
            )
        ends = table[["low", "high"]].stack()
        figure.update_layout(
            xaxis={"title": text(view.label), **scale(is_wide(view, ends), ends)},
            yaxis_autorange="reversed",
            showlegend=False,
            height=100 + 26 * len(table),
        )
        return table, figure


def leaders(view: View) -> pd.DataFrame:
    """Return a row for the pick, and then for each of its closest rivals."""
    assert view.pick is not None
    record, pick, selection = view.record, view.pick, view.pick.selection
    is_pick = np.arange(len(pick.settings)) == pick.place
    table = pd.DataFrame(
        {
            "arm": [None if n is None else record.arms[n] for n in pick.numbers],
            "mean": pick.draws.mean(axis=0),
            "low": np.quantile(pick.draws, 0.025, axis=0),
            "high": np.quantile(pick.draws, 0.975, axis=0),
            "runs": [0 if n is None else record.tally.counts[n] for n in pick.numbers],
            "confidence": selection.chances,
            "recommended": is_pick,
            "parameters": [*map(record.space.tidy, pick.settings)],
            "label": [runs_of(record, number) for number in pick.numbers],
            "feasibility": selection.feasibility,
        }
    )
    worth = selection.objective.draws.mean(axis=0)
    keys = worth, selection.feasibility >= 0.5, selection.chances, is_pick
    return table.iloc[np.lexsort(keys)[::-1][:_MOST]].reset_index(drop=True)
