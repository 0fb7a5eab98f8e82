"""Measured against simulated traces."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ax_priorbo.analysis.base import BLUE, INK, ORANGE, Place, text
from ax_priorbo.analysis.fit_card import FitCard
from ax_priorbo.analysis.fit_view import FitView
from ax_priorbo.analysis.slices import padded

_MOST_SIGNALS, _PANEL_HEIGHT = 6, 220
_LINES = {
    "before": {"color": ORANGE, "width": 1.5, "dash": "dot"},
    "measured": {"color": INK, "width": 2.5},
    "after": {"color": BLUE, "width": 1.5},
}


class TracePlot(FitCard):
    """A few runs' recorded signals, and the simulator's before and after its fit.

    Args:
        simulator: Its name. By default, the most trusted of those that are compared with traces.
    """

    title = "Measured and simulated traces"
    subtitle = (
        "Up to three runs, as recorded and as simulated. A gap that remains between the black and "
        "the blue line is noise, or an effect that the simulator lacks."
    )

    def _lack(self, view: FitView) -> str | None:
        return None if view.fit.comparisons else "No trace has been compared with the simulator's."

    def _draw(self, view: FitView) -> tuple[pd.DataFrame, go.Figure]:
        table, unexplained = _table(view), view.fit.unexplained
        signals, runs = [*table["signal"].unique()], [*table["run"].unique()]
        worst = sorted(signals, key=lambda name: -unexplained.get(name, 0))[:_MOST_SIGNALS]
        signals = [name for name in signals if name in worst]
        figure = make_subplots(
            len(signals),
            len(runs),
            shared_xaxes=True,
            vertical_spacing=0.12 / len(signals),
            horizontal_spacing=0.05,
        )
        names = {"measured": "measured", "after": "simulated"}
        if view.fit.bounds:
            names |= {"before": "before the fit (mid-range constants)", "after": "after the fit"}
        for (signal, run), rows in table[table["signal"].isin(signals)].groupby(["signal", "run"]):
            place = {"row": signals.index(signal) + 1, "col": runs.index(run) + 1}
            _add_panel(figure, place, rows, names)
        for row, signal in enumerate(signals, 1):
            figure.update_yaxes(title_text=text(view.units.label(signal)), row=row, col=1)
        for col, run in enumerate(runs, 1):
            figure.update_xaxes(title_text=f"time [s] in run {run}", row=len(signals), col=col)
        legend = {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"}
        return table, figure.update_layout(height=90 + _PANEL_HEIGHT * len(signals), legend=legend)


def _table(view: FitView) -> pd.DataFrame:
    parts = [
        pd.DataFrame(
            {
                "simulator": view.name,
                "trial": trial,
                "run": view.runs[trial],
                "signal": name,
                "time": measured.time,
                "measured": values,
                "before": before.signals[name],
                "after": after.signals[name],
            }
        )
        for trial, measured, before, after in view.fit.comparisons
        for name, values in measured.signals.items()
    ]
    return pd.concat(parts, ignore_index=True)


def _add_panel(figure: go.Figure, place: Place, rows: pd.DataFrame, names: dict[str, str]) -> None:
    is_first = not figure.data
    for column, line in _LINES.items():
        if column in names:
            look = {"name": names[column], "legendgroup": column, "showlegend": is_first}
            figure.add_scatter(
                x=rows["time"], y=rows[column], mode="lines", line=line, **look, **place
            )
    # A simulation that runs away must not flatten the recording.
    low, high = rows["measured"].min(), rows["measured"].max()
    reach = (high - low) or np.inf
    shown = rows[[*names]].clip(low - reach, high + reach).stack().dropna()
    if len(shown):
        figure.update_yaxes(range=padded(shown.tolist()), **place)
