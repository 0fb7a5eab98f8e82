"""Notice a plant that drifts in a study that takes it to be steady."""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from scipy.special import stdtr
from torch import Tensor

from ax_priorbo.engine.surrogates.surrogates import Surrogates

# A study looks after each trial, and should seldom be alarmed by chance in all its life.
_LEVEL_OF_REPLICATES, _LEVEL_OF_RESIDUALS = 1e-3, 1e-4
_LEAST_DEGREES, _LEAST_RUNS, _MOST_RUNS = 2, 10, 150


class Slope(NamedTuple):
    """A trend in standardised results for each trial, and its two-sided p-value."""

    value: float
    p_value: float


@torch.no_grad()
def trend_warning(surrogates: Surrogates, *, by_model: bool) -> str | None:
    """Return what to say if the objective has a trend over the trials.

    Args:
        surrogates: The models.
        by_model: Whether to look at the residuals of `auto` too, which needs its fit.
    """
    objective = surrogates.config.objective
    if len(ages := surrogates.ages(objective)) < _LEAST_DEGREES + 2:
        return None
    pooled, recent = surrogates.data(objective), slice(-_MOST_RUNS, None)
    runs = replace(pooled, aggregate=False, given_scale=pooled.scale)  # which fits no second warp
    X, y, times = runs.X[recent], runs.Y[recent, 0], -ages[recent]
    slope, evidence = among_replicates(X, y, times), "Repeated runs of the same settings"
    is_clear = slope.p_value < _LEVEL_OF_REPLICATES
    if not is_clear and by_model and len(X) >= _LEAST_RUNS:
        residuals = surrogates.judge(objective).residuals(runs, recent)
        slope, evidence = in_residuals(*residuals, times) if residuals else slope, "The results"
        is_clear = slope.p_value < _LEVEL_OF_RESIDUALS
    if not is_clear:
        return None
    return (
        f"{evidence} show a trend: {objective.name!r} changes by about "
        f"{slope.value * runs.scale.factor:+.2g} with each trial. Old results then mislead both "
        "the search and `recommend`. If the plant drifts, call revise(client, drift=True). If you "
        "can measure the cause, make it a `context`."
    )


def among_replicates(X: Tensor, y: Tensor, times: Tensor) -> Slope:
    """Regress `n` results on their times, with a free level for each of the `n x d` settings."""
    settings, group, counts = X.unique(dim=0, return_inverse=True, return_counts=True)

    def centred(values: Tensor) -> Tensor:
        return (
            values - (values.new_zeros(len(settings)).index_add(0, group, values) / counts)[group]
        )

    return _through_origin(centred(times), centred(y), degrees=len(X) - len(settings) - 1)


def in_residuals(residuals: Tensor, covariance: Tensor, times: Tensor) -> Slope:
    """Regress `n` departures from a GP's prior mean on time, by generalised least squares."""
    columns = torch.stack([times - times.mean(), residuals], dim=-1)
    white = torch.linalg.solve_triangular(torch.linalg.cholesky(covariance), columns, upper=False)
    return _through_origin(white[:, 0], white[:, 1], degrees=len(times) - 2)


def _through_origin(x: Tensor, y: Tensor, degrees: int) -> Slope:
    """Return the slope, with the two-sided p-value of Student's test."""
    if degrees < _LEAST_DEGREES or not x.any() or y.abs().max() < 1e-9:
        return Slope(0.0, 1.0)
    slope = float(x @ y / (x @ x))
    error = math.sqrt(float((y - slope * x).square().sum() / (x @ x)) / degrees)
    return Slope(slope, 2 * float(stdtr(degrees, -abs(slope) / max(error, 1e-300))))
