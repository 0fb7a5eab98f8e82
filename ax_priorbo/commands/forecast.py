"""Tell a person what a suggested run changes, and what to expect of it."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor

from ax_priorbo.analysis.digits import rounded
from ax_priorbo.commands.results_sheet import Entry
from ax_priorbo.engine.candidates.safe_region import UNMODELLED, risks
from ax_priorbo.engine.record.objectives import Limit, Quantity
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.study import Study
from ax_priorbo.engine.surrogates.surrogate import Surrogate

_FEWEST_RESULTS = 3  # for a model to have any idea of how far they scatter
_QUANTILES = (-2.776, 0.0, 2.776)  # of Student's t with four degrees of freedom, as in `risks`


def typed(value: object) -> str:
    """Return a parameter's value with all its digits, since fewer could break a rule."""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def changes(setting: Setting, before: Setting, row: int) -> str:
    """Return what to change after the run in that row."""
    moved = [
        f"{name} from {typed(before[name])} to {typed(value)}"
        for name, value in setting.items()
        if value != before[name]
    ]
    rest = " Keep the rest." * (0 < len(moved) < len(setting))
    return f"After row {row}, change {', '.join(moved) or 'nothing'}.{rest}"


def from_recording(run: Entry) -> str:
    """Return the metrics that a row's recording gave, which the sheet does not show."""
    pairs = {name: run.metrics[name] for name in run.computed}
    found = [
        f"{n} {'>' if sem == math.inf else '='} {mean:.4g}" for n, (mean, sem) in pairs.items()
    ]
    return f"Row {run.row} has {', '.join(found)}, from {run.file}."


def expectations(study: Study, setting: Setting, units: Mapping[str, str]) -> list[str]:
    """Return a line for each objective and each limit."""
    bands, chances = _forecast(study, setting)
    config, lines = study.record.config, []
    for quantity in config.objectives:
        if quantity not in bands:
            lines.append(f"There are too few results to say what {quantity.name} to expect.")
            continue
        low, median, high = band = bands[quantity]
        # A band may be lopsided by decades, so its nearer end sets the digits.
        width = 2 * min(median - low, high - median)
        ends = [rounded(value, max(width, abs(value - median))) for value in band]
        unit = f" {units[quantity.name]}" if quantity.name in units else ""
        lines.append(
            f"Expect {quantity.name} near {ends[1]}{unit} (95 % interval: {ends[0]} to {ends[2]})."
        )
    for limit in config.limits:
        chance = _percent(chances[limit]) if limit in chances else "unknown until it is measured"
        lines.append(f"The chance of breaking {limit.expression} is {chance}.")
    return lines


@torch.no_grad()
def _forecast(
    study: Study, setting: Setting
) -> tuple[dict[Quantity, list[float]], dict[Limit, float]]:
    """Return one run's objectives with their 95 % intervals, and its chances of a breach."""
    surrogates = study.surrogates
    X, feasibility = surrogates.cube.points([setting]), surrogates.feasibility
    bands = {
        quantity: _band(surrogates.judge(quantity), X)
        for quantity in surrogates.config.objectives
        if len(surrogates.ages(quantity)) >= _FEWEST_RESULTS
        and not surrogates.data(quantity).is_flat
    }
    chances = risks(feasibility, X, UNMODELLED)[:, 0].tolist() if feasibility.measured else []
    return bands, dict(zip(feasibility.measured, chances, strict=True))


def _band(surrogate: Surrogate, X: Tensor) -> list[float]:
    """A search goes where its model errs, so the surrogate's own `band` would be too narrow."""
    means, variances, weights = surrogate.next_run(X)
    mean = weights @ means
    deviation = (weights @ (variances + (means - mean).square())).sqrt()
    return sorted(
        surrogate.data.scale.restored(mean + deviation * X.new_tensor(_QUANTILES)).tolist()
    )


def _percent(chance: float) -> str:
    """Round a risk up, and never to a certainty."""
    if not 0.01 <= chance <= 0.99:
        return "under 1 %" if chance < 0.01 else "over 99 %"
    return f"{math.ceil(100 * chance)} %"
