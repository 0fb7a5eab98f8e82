"""Find the outliers among the values of each objective and each limit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ax_priorbo.engine.outcomes.outliers import Fate, outliers
from ax_priorbo.engine.record.objectives import OptimizationConfig, Quantity
from ax_priorbo.engine.record.trials import Outcome


class Outlier(NamedTuple):
    """A value of the run at this place among the trials."""

    run: int
    quantity: Quantity
    value: float
    fate: Fate


def screened(
    outcomes: Sequence[Outcome], settings: Sequence[int], config: OptimizationConfig
) -> list[Outlier]:
    """Return the outliers of runs with these outcomes, given the number of each run's setting."""
    found, limited = [], {metric for c in config.limits for metric in c.quantity.signatures}
    for quantity in config.quantities:
        means, sems = np.reshape([*map(quantity.of, outcomes)], (-1, 2)).T
        means[np.isinf(sems)] = math.nan  # a bound cannot be too good to believe
        is_limited = not limited.isdisjoint(quantity.signatures)
        fates = outliers(
            -quantity.sign * means, np.array(settings), sems == 0, is_limited=is_limited
        )
        found += [Outlier(run, quantity, means[run], fate) for run, fate in fates.items()]
    return found
