"""One HTML file that explains a study, and opens offline."""

import os
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from ax import Client
from ax.exceptions.core import DataRequiredError
from plotly.offline import get_plotlyjs

from ax_priorbo.analysis import AgreementPlot, LeadersPlot, MismatchPlot, ProgressPlot, TrustPlot
from ax_priorbo.analysis.base import Card
from ax_priorbo.analysis.wording import in_words, spelt
from ax_priorbo.engine.record.objectives import OptimizationConfig
from ax_priorbo.engine.record.record import TrialRecord
from ax_priorbo.storage.files import replace_file
from ax_priorbo.strategy.clients import AnyClient, as_client, node_of
from ax_priorbo.strategy.results import recommend, trust

MARK = '<meta name="generator" content="ax_priorbo">'


def write_report(client: AnyClient, path: str | os.PathLike[str]) -> None:
    """Write the recommendation in plain words, the cards and all trials to one HTML file."""
    client = as_client(client)
    experiment, weights, record = client._experiment, trust(client), node_of(client).study().record
    config = record.config.strict()
    weights = weights.sort_values("weight", ascending=False, kind="stable")
    trials = client.summarize() if experiment.trials else pd.DataFrame()
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page = (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(template)
        .render(
            mark=MARK,
            name=experiment.name if experiment.has_name else "Study",
            aims=[
                f"{'Maximise' if o.sign > 0 else 'Minimise'} {o.name}" for o in config.objectives
            ],
            constraints=[limit.expression for limit in config.limits],
            weights=[(name, row["weight"], row["emulator_r2"]) for name, row in weights.iterrows()],
            cards=_cards(client, record.config),
            trials=_cells(trials.drop(columns="generation_node", errors="ignore"), record),
            plotly=get_plotlyjs(),
            **_verdict(client, record),
        )
    )
    replace_file(Path(path).resolve(), page)


def _verdict(client: Client, record: TrialRecord) -> dict[str, Any]:
    try:
        if not record.config.is_multiple:
            best = recommend(client)
            return {
                "setting": _cells(pd.DataFrame([best.parameters]), record),
                "sentences": in_words(best, client),
            }
    except DataRequiredError as error:
        return {"sentences": [str(error)]}
    if not (front := client._generation_strategy.adapter and client.get_pareto_frontier()):
        return {"sentences": ["No tested setting is known to be a good trade-off yet."]}
    rows = [{**setting, **{k: v[0] for k, v in outcome.items()}} for setting, outcome, *_ in front]  # type: ignore[index]
    return {
        "front": _cells(pd.DataFrame(rows), record),
        "sentences": [
            "With several objectives there is no single best setting. No tested setting is "
            "expected to beat any of these in all objectives at once."
        ],
    }


def _cards(client: Client, config: OptimizationConfig) -> list[dict[str, str]]:
    strategy = client._generation_strategy
    analyses: list[Card] = [
        LeadersPlot(),
        *(ProgressPlot(metric=q.name) for q in config.quantities),
    ]
    for objective in config.objectives:
        analyses += [
            kind(metric=objective.name) for kind in (TrustPlot, AgreementPlot, MismatchPlot)
        ]
    cards = []
    for place, analysis in enumerate(analyses):
        if analysis.validate_applicable_state(generation_strategy=strategy) is None:
            card = analysis.compute(generation_strategy=strategy)
            figure = card.get_figure().to_html(
                full_html=False,
                include_plotlyjs=False,
                div_id=f"figure-{place}",
                config={"displayModeBar": False},
            )
            about = f": {analysis.metric}" if analysis.metric and len(config.quantities) > 1 else ""
            cards.append({"title": card.title + about, "subtitle": card.subtitle, "figure": figure})
    return cards


def _cells(table: pd.DataFrame, record: TrialRecord) -> list[list[str]]:
    """Return the header and the rows, as text."""
    rows = table.astype(object).where(table.notna(), "").to_dict("records")
    tidy = [record.space.tidy(row).values() for row in rows]
    return [[*map(spelt, row)] for row in (table.columns, *tidy)]
