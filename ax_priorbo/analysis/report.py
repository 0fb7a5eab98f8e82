"""One HTML file that explains a study, and opens offline."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from ax.exceptions.core import DataRequiredError, UserInputError
from plotly.offline import get_plotlyjs

from ax_priorbo.analysis import (
    AgreementPlot,
    LeadersPlot,
    MismatchPlot,
    ProgressPlot,
    ResponsePlot,
    SchedulePlot,
    TrustPlot,
)
from ax_priorbo.analysis.base import Card
from ax_priorbo.analysis.edges import at_bounds, at_limits
from ax_priorbo.analysis.grids import (
    front_grid,
    leaders_grid,
    runs_grid,
    schedule_grid,
    setting_grid,
)
from ax_priorbo.analysis.units import Units
from ax_priorbo.analysis.view import View
from ax_priorbo.analysis.wording import findings
from ax_priorbo.engine.record.objectives import OptimizationConfig
from ax_priorbo.storage.files import replace_file
from ax_priorbo.strategy.clients import AnyClient, as_client, node_of
from ax_priorbo.strategy.results import trust

_NONE_WITHIN_LIMITS = (
    "No tested setting is likely to meet the constraints. Make more runs that report their "
    "metrics, or loosen a constraint."
)


def write_report(
    client: AnyClient, path: str | os.PathLike[str], *, units: Mapping[str, str] | None = None
) -> None:
    """Write the recommendation in plain words, the cards and all runs to one HTML file.

    `units` gives those of parameters and metrics by name, where the tables do not.
    """
    client = as_client(client)
    experiment, weights, node = client._experiment, trust(client), node_of(client)
    names = [*experiment.search_space.parameters, *experiment.metrics]
    if unknown := [name for name in units or {} if name not in names]:
        raise UserInputError(f"units has the unknown names {unknown}. Choose among {names}.")
    study, views = node.study(), {}
    record, config, labels = study.record, study.record.config.strict(), Units(study, units)
    for quantity in record.config.quantities:
        with suppress(DataRequiredError):
            views[quantity.name] = View(node, quantity.name, units)
    weights = weights.sort_values("weight", ascending=False, kind="stable")
    metrics = {metric.signature: name for name, metric in experiment.metrics.items()}
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page = (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(template)
        .render(
            name=experiment.name if experiment.has_name else "Study",
            aims=[
                f"{'Maximise' if o.sign > 0 else 'Minimise'} {labels.label(o.name)}"
                for o in config.objectives
            ],
            constraints=[limit.expression for limit in config.limits],
            weights=[(name, row["weight"], row["emulator_r2"]) for name, row in weights.iterrows()],
            cards=[*_cards(views, record.config)],
            runs=runs_grid(record, metrics, labels),
            running=int(record.pending.sum()),
            plotly=get_plotlyjs(),
            **(_trade_offs if config.is_multiple else _verdict)(views, config),
        )
    )
    replace_file(Path(path).resolve(), page)


def _verdict(views: Mapping[str, View], config: OptimizationConfig) -> dict[str, Any]:
    view = views.get(name := config.objective.name)
    if view is None or view.pick is None:
        return {"sentences": [f"No run inside the search space has a result for {name} yet."]}
    if view.pick.best is None:
        return {"sentences": [_NONE_WITHIN_LIMITS]}
    limited = {other.quantity.terms: other for other in views.values() if other.bounds}
    limits = [*map(at_limits, limited.values())]
    return {
        "setting": setting_grid(view),
        "sentences": findings(view) + [sentence for sentence, is_close in limits if not is_close],
        "cautions": [sentence for sentence, is_close in limits if is_close] + at_bounds(view),
    }


def _trade_offs(views: Mapping[str, View], config: OptimizationConfig) -> dict[str, Any]:
    if not (front := front_grid(views, config)):
        return {"sentences": ["No tested setting is known to be a good trade-off yet."]}
    return {
        "front": front,
        "sentences": [
            "With several objectives there is no single best setting. No tested setting is "
            "expected to beat any of these in all objectives at once."
        ],
    }


def _cards(views: Mapping[str, View], config: OptimizationConfig) -> Iterator[dict[str, Any]]:
    """Yield first what an operator acts on, and then what the simulator's owner does."""
    objectives = [views[o.name] for o in config.objectives if o.name in views]
    wanted: list[tuple[Card, View]] = [
        *((SchedulePlot(), view) for view in objectives),
        *((kind(), view) for kind in (ProgressPlot, ResponsePlot) for view in views.values()),
        *((LeadersPlot(), view) for view in objectives),
        *((k(), view) for view in objectives for k in (TrustPlot, AgreementPlot, MismatchPlot)),
    ]
    for place, (analysis, view) in enumerate(wanted):
        try:
            card = analysis._card(view)
        except DataRequiredError:
            continue
        figure = card.get_figure().to_html(
            full_html=False,
            include_plotlyjs=False,
            div_id=f"figure-{place}",
            config={"displayModeBar": False},
        )
        grid = leaders_grid(view) if isinstance(analysis, LeadersPlot) else None
        if isinstance(analysis, SchedulePlot):
            grid = schedule_grid(view, card.df)
        about = f": {view.units.bare(view.name)}" * (len(config.quantities) > 1 and not grid)
        yield {
            "title": card.title + about,
            "subtitle": card.subtitle,
            "figure": figure,
            "grid": grid,
        }
