"""The settings that could be the best."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from ax.exceptions.core import DataRequiredError

from ax_priorbo.analysis.base import BLUE, GREEN, Card, text
from ax_priorbo.analysis.view import View
from ax_priorbo.analysis.wording import percent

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
            raise DataRequiredError(
                "Several objectives have no leader. Call client.get_pareto_frontier()."
            )

    def _draw(self, view: View) -> tuple[pd.DataFrame, go.Figure]:
        record, best_arm = view.record, view.study.best_arm(view.study.options.tolerance)
        selection, tested = best_arm.selection, best_arm.settings.tolist()
        draws = view.quantity.sign * selection.objective.draws
        is_pick = np.arange(len(tested)) == selection.pick
        is_pick &= selection.feasibility >= selection.least
        table = pd.DataFrame(
            {
                "arm": [record.arms[number] for number in tested],
                "mean": draws.mean(axis=0),
                "low": np.quantile(draws, 0.025, axis=0),
                "high": np.quantile(draws, 0.975, axis=0),
                "runs": record.tally.counts[tested],
                "confidence": selection.chances,
                "recommended": is_pick,
                "parameters": [record.space.tidy(record.setting(number)) for number in tested],
            }
        )
        keys = (
            selection.objective.draws.mean(axis=0),
            selection.feasibility >= 0.5,
            selection.chances,
            is_pick,
        )
        table = table.iloc[np.lexsort(keys)[::-1][:_MOST]].reset_index(drop=True)
        figure = go.Figure()
        for row in table.itertuples():
            runs = f"{row.runs} run{'s' * (row.runs > 1)}"
            figure.add_scatter(
                x=[row.mean],
                y=[f"arm {text(row.arm)}, {runs}: {percent(row.confidence)}"],
                error_x={"array": [row.high - row.mean], "arrayminus": [row.mean - row.low]},
                hovertext="<br>".join(text(f"{k} = {v}") for k, v in row.parameters.items()),
                hoverinfo="x+text",
                mode="markers",
                marker={"color": GREEN if row.recommended else BLUE, "size": 10},
            )
        figure.update_layout(
            xaxis_title=text(view.name),
            yaxis_autorange="reversed",
            showlegend=False,
            height=110 + 32 * len(table),
        )
        return table, figure
