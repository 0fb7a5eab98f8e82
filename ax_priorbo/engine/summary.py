"""What a study has learnt of its plant, as a table for the study of another unit."""

import pandas as pd
import torch
from torch import Tensor

from ax_priorbo.engine.candidates.allowed import domain_of
from ax_priorbo.engine.candidates.optimize import scattered
from ax_priorbo.engine.errors import ResultsNeededError
from ax_priorbo.engine.record.objectives import Quantity
from ax_priorbo.engine.study import Study
from ax_priorbo.engine.surrogates.surrogates import Surrogates

_ROWS = 500  # spread evenly; as many lie around the tested settings, and around the best of them
_REACHES = (0.01, 0.25)  # shares of each range
_CAUTION = 0.5  # deviations; a gain that no run has confirmed is often the model's error
_NEAR = 0.1  # of the results' range; units differ by more than that
_KNOWN = 0.15  # of each range: how far a run's correction is taken to hold


@torch.no_grad()
def learnt_table(study: Study) -> pd.DataFrame:
    """Return settings all over the space, most near the best tested ones, with their metrics."""
    surrogates = study.surrogates
    if not surrogates.can_predict:
        raise ResultsNeededError(
            "The earlier study has no result for its objective. Complete a trial in it, or pass "
            "its simulations themselves."
        )
    X, cube = _points(surrogates), surrogates.cube
    pinned = cube.space.pinned({})
    table = pd.DataFrame([cube.setting_at(x, pinned) for x in X])
    config = surrogates.config
    for quantity in (*config.inputs, *(q for q in config.quantities if q.formula is None)):
        for term in quantity.terms if surrogates.has_results(quantity) else ():
            if len(quantity.terms) == 1:
                table[term.name] = _values(surrogates, quantity, X).numpy()
            elif term.name not in table:
                table[term.name] = surrogates.model_of_metric(term.signature).predict(X)[0].numpy()
    return table


@torch.no_grad()
def explaining(study: Study) -> list[str]:
    """Return the sources that leave nothing to correct: no crash, no breach, and little error."""
    record, surrogates = study.record, study.surrogates
    if record.results.failures or any(map(record.breaks, record.outcomes)):
        return []
    names = [*study.options.simulations]
    for quantity in surrogates.config.quantities:
        sources, (X, Y, _) = surrogates.sources.get(quantity), surrogates.data(quantity).runs
        names = [name for name in names if sources and name in sources.names]
        if sources and quantity in surrogates.config.objectives:
            is_near = (sources.in_metric_units(X) - Y).abs().mean(dim=0) < _NEAR * (
                Y.max() - Y.min()
            )
            names = [name for name in names if is_near[sources.names.index(name)]]
    return names


def _points(surrogates: Surrogates) -> Tensor:
    domain = domain_of(surrogates.cube, surrogates.cube.space.pinned({}))
    data = surrogates.stable.data(surrogates.config.objective)
    feasible = surrogates.feasibility.log_met(data.X).exp()
    best = data.X[((data.Y[:, 0] - data.Y.min()) * feasible).argsort(descending=True)[:3]]
    centres = [rows[torch.arange(_ROWS) % len(rows)] for rows in (surrogates.tested, best)]
    near = [scattered(rows, _REACHES, seed) for seed, rows in enumerate(centres)]
    X = domain.permitted(domain.snap(torch.cat([surrogates.tested, *near])))
    return domain.settle(torch.cat([X, domain.sample(_ROWS, 0)])).unique(dim=0)


def _values(surrogates: Surrogates, quantity: Quantity, X: Tensor) -> Tensor:
    """Return the `n` values to expect, or the worst where a run would crash."""
    model, sign = surrogates.stable.judge(quantity), quantity.sign
    mean, variance = (m.flatten() for m in model.committee.moments(X.unsqueeze(-2)))
    if quantity.role == "two-sided input":
        return model.data.scale.restored(mean)
    losses = -sign * model.data.scale.restored(mean - _CAUTION * variance.sqrt())
    data = surrogates.data(quantity)
    worst = (-sign * data.runs.Y).max().maximum(losses.max())
    if data.sources and any(data.in_same_units):
        # A few good runs say little of how bad the plant can be far from them.
        said = -sign * data.sources.in_metric_units(X)[:, data.in_same_units]
        simulated = said.median(dim=-1).values
        squared = torch.cdist(X, surrogates.tested).amin(dim=-1).square() / X.shape[-1]
        unknown = -(-squared / _KNOWN**2).expm1()
        losses += unknown.square() * (simulated - losses).clamp_min(0)
        worst = worst.maximum(said.amax(dim=-1).quantile(0.98))  # not an emulator's spike
    feasibility, crashes = surrogates.feasibility, torch.zeros(len(X), dtype=torch.bool)
    if hazard := feasibility.hazards.get(quantity):
        crashes = hazard.chance(X) > 0.5
    is_optimised = any(quantity in (o, *o.inputs) for o in surrogates.config.objectives)
    if is_optimised and (fails := feasibility.fails(X)).any():
        crashes, worst = crashes | fails, 2 * worst - losses.min()
    return -sign * losses.where(~crashes, worst)
