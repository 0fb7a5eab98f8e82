"""Keep one outlier from ruining the models.

An outlier that looks good may be a glitch or a discovery, so it is set aside until its setting has
repeated it. Any other may be a real disaster, so it stays, but is drawn in towards the rest.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ax_priorbo.engine.record.objectives import OptimizationConfig
from ax_priorbo.engine.record.trials import Outcome
from ax_priorbo.simulations.outliers import tame_range
from ax_priorbo.simulations.query import Array

_FACTOR, _FACTOR_OF_FEW, _ENOUGH = 20.0, 1000.0, 6  # `_ENOUGH` other settings make a fair range


class Outlier(NamedTuple):
    """A value far from all others.

    Attributes:
        run: Its place among the outcomes.
        replacement: The mean and SEM for the models, or None if it is set aside.
    """

    run: int
    metric: str
    mean: float
    replacement: tuple[float, float] | None

    def warning(self, trial: int) -> str:
        """Say what becomes of it."""
        fate = "The models take it as an extreme result, but not at face value."
        if self.replacement is None:
            fate = "It is set aside, unless another run of that setting confirms it."
        found = f"Trial {trial} has {self.metric} = {self.mean:.4g}"
        return f"{found}, far from all other results. {fate}"


def find_outliers(
    outcomes: Sequence[Outcome], settings: Sequence[int], config: OptimizationConfig
) -> list[Outlier]:
    """Return the outliers among some runs, given the number of each one's setting."""
    return [o for m in config.signatures for o in _of_metric(m, outcomes, settings, config)]


def ordinary_range(values: Array, settings: int) -> tuple[float, float]:
    """Return the lowest and highest of so many settings' results that are no outliers."""
    if (spare := settings - _ENOUGH) < -2:
        return float(values.min()), float(values.max())
    return tame_range(
        values,
        factor=_FACTOR if spare > 1 else _FACTOR_OF_FEW,
        most=max(min(max(len(values) // 10, 2), spare), 1 + (len(values) > settings)),
    )


def _of_metric(
    metric: str, outcomes: Sequence[Outcome], settings: Sequence[int], config: OptimizationConfig
) -> Iterator[Outlier]:
    runs = {run: outcome[metric] for run, outcome in enumerate(outcomes) if metric in outcome}
    if not runs:
        return
    means = np.array([mean for mean, _ in runs.values()])
    low, high = ordinary_range(means, len({settings[run] for run in runs}))
    better, span = _better_side(metric, config), high - low
    for side, edge in ((-1, low), (1, high)):
        far = {run: value for run, value in runs.items() if side * (value[0] - edge) > 0}
        repeated = any(count > 1 for count in Counter(settings[run] for run in far).values())
        if side == better and (repeated or any(sem == 0 for _, sem in far.values())):
            continue
        ordinary = {settings[run] for run in runs.keys() - far.keys()}
        for run, (mean, sem) in far.items():
            if side == better or (better and settings[run] in ordinary):
                yield Outlier(run, metric, mean, None)
            elif side == _warped_side(metric, config):
                yield Outlier(run, metric, mean, (mean, sem))
            else:
                drawn_in = _drawn_in(metric, mean, edge + side * span, span, config)
                yield Outlier(run, metric, mean, (drawn_in, min(sem, span)))


def _better_side(metric: str, config: OptimizationConfig) -> float:
    """Return 1 or -1 for a metric that is only optimised, and 0 if it has a limit."""
    if any(t.signature == metric for limit in config.limits for t in limit.quantity.terms):
        return 0.0
    weights = [
        q.sign * t.weight for q in config.objectives for t in q.terms if t.signature == metric
    ]
    return math.copysign(1, weights[0])


def _warped_side(metric: str, config: OptimizationConfig) -> float:
    """Return the side on which the models' own warp draws the metric in, or 0 if there is none."""
    first, *others = [q for q in config.quantities if any(t.signature == metric for t in q.terms)]
    limits = config.limits_on(first)
    plain = (
        len(first.terms) == 1 and len(limits) < 2 and not any(math.isnan(c.bound) for c in limits)
    )
    return -first.sign if plain and not others else 0.0


def _drawn_in(
    metric: str, value: float, target: float, span: float, config: OptimizationConfig
) -> float:
    """Move `value` towards `target`, but keep it on its own side of every limit."""
    for limit in config.strict().limits:
        if any(term.signature == metric for term in limit.quantity.terms):
            if len(limit.quantity.terms) > 1:
                return value
            beyond = limit.bound + math.copysign(span, value - limit.bound)
            if limit.margin(value) * limit.margin(target) <= 0:
                target = min(beyond, value, key=lambda x: abs(x - limit.bound))
    return target
