"""Hyperparameter starts and bounds that follow from the data (Werth et al., section 4)."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from ax_priorbo.arrays import Array
from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.fitting.flat import FlatView
from ax_priorbo.models.fitting.likelihood import maximise
from ax_priorbo.models.kernels.base import squared_distance

GP = TypeVar("GP", bound=DenseGP)


class Range(NamedTuple):
    """A hyperparameter's bounds and start."""

    low: float
    start: float
    high: float


class DataBounds(NamedTuple):
    """As in the paper, `scale` and `noise` are variances of standardised targets."""

    length: Range
    scale: Range
    noise: Range


def data_bounds(
    X: Tensor, Y: Tensor, *, iterations: int = 100, categorical: Sequence[int] = ()
) -> DataBounds:
    """Return equations 3 to 11 for `n x d` inputs and `n x 1` targets.

    Replicates count as one point. A lone point takes the distances of the cube's opposite corners,
    and constant targets the spread of two standardised ones.

    Args:
        X: On the unit cube.
        Y: Standardised.
        iterations: How many the optimisation may take; the least noise is the most over this.
        categorical: Columns of `X` that hold category codes.

    Examples:
        >>> X = torch.linspace(0, 1, 8, dtype=torch.double).unsqueeze(-1)
        >>> bounds = data_bounds(X, torch.sin(6 * X), iterations=50)
    """
    points, size = X.unique(dim=0), X.shape[-1]
    if len(points) < 2:
        points = torch.stack([X.new_zeros(size), X.new_ones(size)])

    def distances(a: Tensor, b: Tensor) -> Tensor:
        return squared_distance(a, b, X.new_zeros(1, size), True, categorical).sqrt()

    pairs = distances(points[:, None], points[None])[~torch.eye(len(points), dtype=torch.bool)]
    shortest = float(pairs.view(len(points), -1).amin(dim=-1).max()) / 4
    longest = float(distances(points.amin(0, keepdim=True), points.amax(0, keepdim=True))) / 2
    varies = Y.max() > Y.min()
    span, deviation = (float(Y.max() - Y.min()), float(Y.std(correction=0))) if varies else (2, 1)
    most = (span + deviation) * float(pairs.max() / pairs.mean()) * (1 + size)
    return DataBounds(
        length=Range(shortest, (shortest + longest) / 2, longest),
        scale=Range(span / (2 * len(X)), span / 2, most),
        noise=Range(deviation / iterations, deviation, deviation),
    )


def fit_bounded(
    model: GP,
    *,
    start: DenseGP | Array | None = None,
    iterations: int = 100,
    evaluations: int = 100,
    categorical: Sequence[int] = (),
) -> GP:
    """Maximise the likelihood within `data_bounds`, which hold for each length-scale.

    Args:
        model: With standardised targets. It is returned.
        start: An earlier fit of the same kind of model, or its values, as a warm start.
        iterations: As for `data_bounds`.
        evaluations: The budget of likelihood evaluations, which restarts use up.
        categorical: Input columns that hold category codes.

    Examples:
        >>> X = torch.linspace(0, 1, 8, dtype=torch.double).unsqueeze(-1)
        >>> gp = fit_bounded(KrigingGP(X, torch.sin(6 * X)))
        >>> refitted = fit_bounded(KrigingGP(X, torch.sin(6 * X + 0.1)), start=gp)
    """
    view = FlatView(model, priors=False)
    targets = model.train_targets.unsqueeze(-1)
    ranges = data_bounds(model.train_X, targets, iterations=iterations, categorical=categorical)
    values, bounds = view.read(), view.bounds.copy()
    for columns, (low, middle, high) in (
        (view.columns("log_lengthscale"), np.log(ranges.length)),
        (view.columns("log_scale", "log_residual"), np.log(ranges.scale) / 2),
        (view.columns("log_noise"), np.log(ranges.noise) / 2),
    ):
        values[:, columns], bounds[columns] = middle, (low, high)
    start = FlatView(start).read() if isinstance(start, DenseGP) else start
    if start is not None and start.shape != values.shape:
        raise ValueError(f"Expected a start of shape {values.shape}, got {start.shape}.")
    maximise(view, values if start is None else start, bounds, evaluations)
    return model
