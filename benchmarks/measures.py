"""Figures computed from one method's runs on one problem, and their 95 % intervals."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ax_priorbo.arrays import Array
from benchmarks.problems.hartmann import GLOBAL_BASIN

Curves = Mapping[str, Array]
"""Each column of the tidy table as `seeds x evaluations`."""

_RESAMPLES = 2000


@dataclass(frozen=True)
class Measure:
    """A named figure. Infinity means that a level was never reached."""

    name: str
    of: Callable[[Curves], float]
    decimals: int = 1

    def resampled(self, curves: Curves) -> Array:
        """Return the figure on bootstrap samples of the seeds."""
        draws = resamples(len(curves["accuracy"]))
        return np.array([self.of({k: v[rows] for k, v in curves.items()}) for rows in draws])


def resamples(seeds: int) -> NDArray[np.int64]:
    """Return bootstrap samples of the seeds; every method gets the same, which pairs them."""
    return np.random.default_rng(0).integers(seeds, size=(_RESAMPLES, seeds))


def curves_of(runs: pd.DataFrame) -> Curves:
    """Reshape the tidy rows of one method on one problem."""
    wide = runs.pivot(index="seed", columns="evaluation")
    return {c: wide[c].to_numpy(float) for c in ("value", "accuracy", "distance")}


def interval(resampled: Array) -> tuple[float, float]:
    """Return the central 95 % of bootstrap values."""
    low, high = np.quantile(resampled, [0.025, 0.975], method="inverted_cdf")
    return float(low), float(high)


def evaluations_to(percent: int) -> Measure:
    """Where the accuracy, averaged over seeds, reaches a level."""

    def crossing(curves: Curves) -> float:
        reached = curves["accuracy"].mean(axis=0) >= percent / 100
        return float(reached.argmax() + 1) if reached.any() else math.inf

    return Measure(f"to {percent} %", crossing, decimals=0)


def own_evaluations_to(percent: int) -> Measure:
    """The mean of each run's own count; a run that never gets there counts one past its end."""
    return Measure(
        f"mean run to {percent} %", lambda c: (c["accuracy"] < percent / 100).sum(axis=1).mean() + 1
    )


def accuracy_at(evaluation: int) -> Measure:
    """The mean accuracy of the best result so far, in percent."""
    return Measure(f"% at {evaluation}", lambda c: 100 * c["accuracy"][:, evaluation - 1].mean())


def closeness_at(evaluation: int) -> Measure:
    """Lenz's accuracy in parameter space (equation 4.2), for the six-dimensional unit cube."""

    def closeness(curves: Curves) -> float:
        best = curves["accuracy"][:, :evaluation].argmax(axis=1)
        return 100 * (1 - curves["distance"][np.arange(len(best)), best].mean() / math.sqrt(6))

    return Measure(f"% in x at {evaluation}", closeness)


def regret_over(first: int, last: int) -> Measure:
    """The mean of 100 % less the accuracy, over a stretch of evaluations."""
    return Measure(
        f"% regret, {first} to {last}",
        lambda c: 100 * (1 - c["accuracy"][:, first - 1 : last].mean()),
    )


IN_BASIN = Measure(
    "% in global basin", lambda c: 100 * (c["value"].min(axis=1) < GLOBAL_BASIN).mean(), decimals=0
)
