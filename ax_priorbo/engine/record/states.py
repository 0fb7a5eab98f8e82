"""What counts of a trial's readings, for each state that it may be in.

Only a completed run has results. But a breach of a limit is a fact whenever it was measured, and
so is a bound. A run that was stopped early is a hint that its setting is poor.
"""

import math
import statistics
from collections.abc import Collection, Sequence

import numpy as np

from ax_priorbo.arrays import Array
from ax_priorbo.engine.record.objectives import Limit, OptimizationConfig, Quantity
from ax_priorbo.engine.record.trials import Outcome, Status, Trial

_Values = dict[str, tuple[float, float]]


def measured(trials: Sequence[Trial], config: OptimizationConfig, *, safe: bool) -> list[_Values]:
    """Return the values that count of each trial: its results, its bounds, and any breach.

    A reading within a limit says nothing until the run is complete, since it might have broken the
    limit later. For `safe` limits a run's worst reading decides, and otherwise its last.
    """
    outcomes = [dict(trial.result()) for trial in trials]
    histories = [[values for _, values in t.history()][0 if safe else -1 :] for t in trials]
    for trial, outcome, history in zip(trials, outcomes, histories, strict=True):
        if history and trial.status in (Status.STOPPED, Status.FAILED):
            for quantity in config.quantities:
                outcome |= _part(history[-1], quantity) if quantity.is_bound_in(history[-1]) else {}
    for limit in config.limits:
        for outcome, history in zip(outcomes, histories, strict=True):
            if breaches := [values for values in history if limit.margin_in(values) < 0]:
                outcome |= _part(min(breaches, key=limit.margin_in), limit.quantity)
        _bound_infinite_breaches(limit, outcomes)
    return outcomes


def _part(values: Outcome, quantity: Quantity) -> _Values:
    """Return the values of a quantity's metrics, and the finite ones of its inputs."""
    known = [part for part in quantity.inputs if math.isfinite(part.of(values)[0])]
    return {t.signature: values[t.signature] for part in (quantity, *known) for t in part.terms}


def _bound_infinite_breaches(limit: Limit, outcomes: list[_Values]) -> None:
    """Put them one range beyond the limit and all finite values, where a model can take them."""
    margins = [*map(limit.margin_in, outcomes)]
    finite = [0.0, *filter(math.isfinite, margins)]
    depth = (max(finite) - min(finite) or abs(limit.bound) or 1.0) - min(finite)
    for outcome, margin in zip(outcomes, margins, strict=True):
        if margin == -math.inf:
            terms = [t for t in limit.quantity.terms if math.isinf(outcome[t.signature][0])]
            outcome |= {term.signature: (0.0, math.nan) for term in terms}
            shift = -limit.quantity.sign * (depth + limit.margin_in(outcome))
            outcome[terms[0].signature] = (shift / terms[0].weight, math.nan)


def estimated(
    trials: Sequence[Trial], stopped: Collection[int], config: OptimizationConfig
) -> list[_Values]:
    """Return what the trials at the `stopped` places are taken to have reached in the objectives.

    A run's last reading moves by as much as completed runs did from that step on, but not beyond
    their best. If none of them tells how far that is, it is at best their median: a cost that adds
    up over a run would otherwise look the better, the sooner the run was stopped.

    A formula gets no estimate, since a stop does not say which of its inputs was off, or which way.
    """
    estimates: list[_Values] = [{} for _ in trials]
    for objective in config.objectives if stopped else ():
        for _, metric, weight in () if objective.formula else objective.terms:
            sign = math.copysign(1, objective.sign * weight)
            completed = [_curve(t, metric, sign) for t in trials if metric in t.result()]
            for place in stopped:
                value = _final_value(_curve(trials[place], metric, sign), completed)
                estimates[place] |= {} if value is None else {metric: (sign * value, math.nan)}
    return estimates


def _curve(trial: Trial, metric: str, sign: float) -> Array:
    """Return `2 x n` ascending steps, and finite values of which more is better."""
    readings = [r for r in trial.readings if r.metric == metric and math.isfinite(r.mean)]
    return np.reshape(sorted((r.step, sign * r.mean) for r in readings), (-1, 2)).T


def _final_value(own: Array, completed: list[Array]) -> float | None:
    finals = [float(values[-1]) for _, values in completed]
    if not own.size:
        return statistics.median(finals) if finals else None
    step, value = own[:, -1].tolist()
    comparable = [(steps, values) for steps, values in completed if steps[0] <= step < math.inf]
    if not comparable:
        return min(value, statistics.median(finals or [value]))
    changes = [values[-1] - np.interp(step, steps, values) for steps, values in comparable]
    return min(value + float(statistics.median(changes)), max(finals))
