"""One HTML file that explains a study, and opens offline."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from ax.analysis.plotly.plotly_analysis import PlotlyAnalysisCard
from ax.exceptions.core import DataRequiredError, UserInputError
from plotly.offline import get_plotlyjs

from ax_priorbo.analysis import (
    AgreementPlot,
    ConstantsPlot,
    FrontPlot,
    LeadersPlot,
    MismatchPlot,
    ProgressPlot,
    ResponsePlot,
    SchedulePlot,
    TracePlot,
    TrustPlot,
)
from ax_priorbo.analysis.base import Card
from ax_priorbo.analysis.edges import at_bounds, at_limits
from ax_priorbo.analysis.fit_view import FitView, fit_views
from ax_priorbo.analysis.fit_wording import cautions, summary
from ax_priorbo.analysis.front_wording import front_in_words
from ax_priorbo.analysis.grids import (
    constants_grid,
    front_grid,
    leaders_grid,
    runs_grid,
    schedule_grid,
    setting_grid,
)
from ax_priorbo.analysis.units import Units
from ax_priorbo.analysis.view import View
from ax_priorbo.analysis.wording import conditions, findings
from ax_priorbo.engine.record.objectives import OptimizationConfig
from ax_priorbo.engine.study import Study
from ax_priorbo.storage.files import replace_file
from ax_priorbo.strategy.clients import AnyClient, as_client, node_of
from ax_priorbo.strategy.results import fits_of, simulators_of, trust, why_unfitted

_NONE_WITHIN_LIMITS = (
    "No tested setting is likely to meet the constraints. Make more runs that report their "
    "metrics, or loosen a constraint."
)


def write_report(
    client: AnyClient, path: str | os.PathLike[str], *, units: Mapping[str, str] | None = None
) -> None:
    """Write the recommendation in plain words, the cards and all runs to one HTML file.

    `units` gives those of parameters, metrics, constants and signals by name, where the tables
    do not.

    Examples:
        >>> write_report(client, "report.html", units={"gain": "A/rad"})
    """
    client = as_client(client)
    experiment, weights, node = client._experiment, trust(client), node_of(client)
    study, views = node.study(), {}
    names = [*experiment.search_space.parameters, *experiment.metrics, *_simulated_names(study)]
    names = [*dict.fromkeys(names)]
    if unknown := [name for name in units or {} if name not in names]:
        raise UserInputError(f"units has the unknown names {unknown}. Choose among {names}.")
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
            cards=[*_cards(_on_the_plant(views, record.config), record.config)],
            simulators=[*_simulators(study, units)],
            is_run=bool(fits_of(study)),
            checks=[*_cards(_on_the_simulations(views, record.config), record.config)],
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
    view = views.get(config.objective.name)
    if view is None or view.picks is None:
        return {
            "sentences": ["No run inside the search space has a result for every objective yet."]
        }
    if (front := view.picks.front) is None:
        return {"sentences": [_NONE_WITHIN_LIMITS]}
    lead = "There is no single best setting, so choose among these."
    if len(front.settings) == 1:
        lead = "There is often no single best setting, but so far one stands for the whole front."
    at = bool(view.record.space.context)
    sentences = [f"{lead} The brackets are 95 % intervals of the average."]
    sentences += [conditions(view)] if view.surrogates.changes else []
    sentences += front_in_words(front, view.record, view.units, at=at)
    return {"front": front_grid(view, front), "sentences": sentences}


def _on_the_plant(views: Mapping[str, View], config: OptimizationConfig) -> list[tuple[Card, View]]:
    """Return the cards that an operator acts on."""
    objectives = [views[o.name] for o in config.objectives if o.name in views]
    return [
        *((FrontPlot(), view) for view in objectives[:1]),
        *((SchedulePlot(), view) for view in objectives),
        *((kind(), view) for kind in (ProgressPlot, ResponsePlot) for view in views.values()),
        *((LeadersPlot(), view) for view in objectives),
    ]


def _on_the_simulations(
    views: Mapping[str, View], config: OptimizationConfig
) -> list[tuple[Card, View]]:
    """Return the cards that the simulations' owner acts on."""
    objectives = [views[o.name] for o in config.objectives if o.name in views]
    return [(k(), view) for view in objectives for k in (TrustPlot, AgreementPlot, MismatchPlot)]


def _cards(wanted: list[tuple[Card, View]], config: OptimizationConfig) -> Iterator[dict[str, Any]]:
    for place, (analysis, view) in enumerate(wanted):
        try:
            card = analysis._card(view)
        except DataRequiredError:
            continue
        grid = leaders_grid(view) if isinstance(analysis, LeadersPlot) else None
        if isinstance(analysis, SchedulePlot):
            grid = schedule_grid(view, card.df)
        is_of_one = len(config.quantities) > 1 and not (grid or isinstance(analysis, FrontPlot))
        about = f": {view.units.bare(view.name)}" * is_of_one
        yield {
            "title": card.title + about,
            "subtitle": card.subtitle,
            "figure": _figure(card, place),
            "grid": grid,
        }


def _simulators(study: Study, units: Mapping[str, str] | None) -> Iterator[dict[str, Any]]:
    if reason := why_unfitted(study):
        yield from ({"name": name, "sentences": [reason]} for name in simulators_of(study))
    for place, view in enumerate(fit_views(study, units)):
        yield {
            "name": view.name,
            "sentences": summary(view),
            "cautions": cautions(view),
            "cards": [*_fit_cards(view, place)],
        }


def _fit_cards(view: FitView, place: int) -> Iterator[dict[str, Any]]:
    for analysis in TracePlot(), ConstantsPlot():
        try:
            card = analysis._card(view)
        except DataRequiredError:
            continue
        yield {
            "title": card.title,
            "subtitle": analysis.subtitle,  # without the sentences, which head the section
            "figure": _figure(card, place),
            "grid": constants_grid(view) if isinstance(analysis, ConstantsPlot) else None,
        }


def _figure(card: PlotlyAnalysisCard, place: int) -> str:
    return card.get_figure().to_html(
        full_html=False,
        include_plotlyjs=False,
        div_id=f"{card.name}-{place}",
        config={"displayModeBar": False},
    )


def _simulated_names(study: Study) -> Iterator[str]:
    """Yield the simulators' constants and the recorded signals, which may be given units too."""
    for simulator in simulators_of(study).values():
        yield from simulator._memory.fit.bounds
    for run in study.record.results.for_sources():
        yield from run.trace.signals if run.trace else ()
