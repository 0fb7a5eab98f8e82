"""The mean of a Gaussian process, as a sum of kernels on a bounded number of centres."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from ax_priorbo.arrays import Array
from ax_priorbo.models.gaussian import covariance_gradient
from ax_priorbo.models.kernels.matern import matern_between, matern_sum
from ax_priorbo.sources.table.emulators.coverage import spread_out
from ax_priorbo.sources.table.emulators.held_out import tuning_effect

_TO_TUNE, _CENTRES, _MOST_ROWS = 300, 400, 4000
_LEVEL_VARIANCE = 4.0
_LENGTH_SPREAD, _NOISE_SPREAD = 1.2, 4.0  # of the priors on their logarithms
_AT_ONCE = 1024  # predictions, each with a distance to every centre


@dataclass(frozen=True, eq=False, kw_only=True)
class GPMean:
    """`level + Σ_i coefficients[i] k(x / lengths, centres[i])`, with a Matérn 5/2 kernel.

    Attributes:
        lengths: Of each feature.
        centres: `m x features`, in those lengths.
    """

    lengths: Array
    centres: Array
    coefficients: Array
    level: float

    @classmethod
    def of(cls, X: Tensor, y: Tensor, groups: Sequence[int]) -> tuple[Self, Tensor, Tensor]:
        """Fit standardised rows, in random order, whose features share lengths in these `groups`.

        Returns:
            The fit; the error at each row used of a fit without that row; and that error if the
            row had been left out of the tuning too.
        """
        X, y = X[:_MOST_ROWS], y[:_MOST_ROWS]
        tuning = X[:_TO_TUNE], y[:_TO_TUNE], torch.tensor(groups)
        lengths, noise = tuned(*tuning)
        fit, left_out = cls.with_lengths(X, y, lengths, noise)
        untuned = left_out.clone()
        untuned[:_TO_TUNE] += _tuning_effect(*tuning, lengths, noise)
        return fit, left_out, untuned

    @classmethod
    def with_lengths(
        cls, X: Tensor, y: Tensor, lengths: Tensor, noise: float
    ) -> tuple[Self, Tensor]:
        """Return the fit with `tuned` hyperparameters, and its errors at rows left out in turn."""
        X = X / lengths
        centres = X if len(X) <= _CENTRES else torch.from_numpy(spread_out(X.numpy(), _CENTRES)[0])
        # Ridge regression on Nyström features, which is the exact GP if every row is a centre.
        root = torch.linalg.cholesky(_covariance(centres, centres) + 1e-9 * torch.eye(len(centres)))
        basis = torch.linalg.solve_triangular(root, _covariance(centres, X), upper=False)
        normal = torch.linalg.cholesky(basis @ basis.T + noise * torch.eye(len(centres)))
        white = torch.linalg.solve_triangular(normal, basis, upper=False)
        left_out = (y - white.T @ (white @ y)) / (1 - white.square().sum(dim=0))
        solved = torch.linalg.solve_triangular((root @ normal).T, white @ y[:, None], upper=True)
        fit = cls(
            lengths=lengths.numpy(),
            centres=centres.numpy(),
            coefficients=solved[:, 0].numpy(),
            level=_LEVEL_VARIANCE * float(solved.sum()),
        )
        return fit, left_out


class GPMeanStack:
    """Expansions of the same features, as a map from `J x n x features` to `J x n`."""

    def __init__(self, means: Sequence[GPMean]) -> None:
        def padded(field: str) -> Tensor:
            arrays = [torch.tensor(getattr(mean, field)) for mean in means]
            return torch.nn.utils.rnn.pad_sequence(arrays, batch_first=True)

        self._lengths, self._centres = padded("lengths")[:, None], padded("centres")
        self._coefficients = padded("coefficients").unsqueeze(-1)
        self._levels = self._centres.new_tensor([[mean.level] for mean in means])

    def __call__(self, X: Tensor) -> Tensor:
        """Return each mean's values at its own points."""
        chunks = (X / self._lengths).split(max(_AT_ONCE // len(X), 1), dim=1)
        sums = [matern_sum(chunk, self._centres, self._coefficients) for chunk in chunks]
        return self._levels + torch.cat(sums, dim=1)


def _covariance(a: Tensor, b: Tensor) -> Tensor:
    return _LEVEL_VARIANCE + matern_between(a, b)


def tuned(X: Tensor, y: Tensor, groups: Tensor) -> tuple[Tensor, float]:
    """Return the most probable lengths, and ratio of the noise's variance to the signal's."""
    count = int(groups.max()) + 1
    # A uniform feature spans 3.5 of its deviations, and distances grow as the root of the count.
    mode = X.new_tensor([math.log(count) / 2 + 0.5] * count + [-8.0])
    spread = X.new_tensor([_LENGTH_SPREAD] * count + [_NOISE_SPREAD])

    def loss(values: Array) -> tuple[float, Array]:
        with torch.enable_grad():
            logs = torch.tensor(values, requires_grad=True)
            scaled = X / logs[groups].exp()
            K = _covariance(scaled, scaled) + logs[-1].exp() * torch.eye(len(X))
            penalty = ((logs - mode) / spread).square().sum() / 2
        # The likelihood, with the signal's variance at its best, and its gradient in closed form.
        root = torch.linalg.cholesky(K.detach())
        inverse = torch.cholesky_inverse(root)
        solved = inverse @ y
        variance = (y @ solved + 1e-9) / len(y)
        slope = -covariance_gradient(solved[:, None], inverse, variance)
        (gradient,) = torch.autograd.grad([K, penalty], logs, [slope, torch.ones_like(penalty)])
        value = len(y) * variance.log() / 2 + root.diagonal().log().sum() + penalty.detach()
        return float(value), gradient.numpy()

    start = np.append(mode[:-1].numpy() - 1, -4.0)
    bounds = [(-3.0, 6.0)] * count + [(-15.0, 5.0)]
    found = minimize(loss, start, jac=True, bounds=bounds, options={"maxiter": 40, "ftol": 1e-4})
    return torch.tensor(found.x)[groups].exp(), math.exp(found.x[-1])


def _tuning_effect(X: Tensor, y: Tensor, groups: Tensor, lengths: Tensor, noise: float) -> Tensor:
    """Return `tuning_effect` at the `n x features` rows that these hyperparameters come from."""
    X, diagonal = X / lengths, noise * torch.eye(len(X), dtype=X.dtype)
    parts = [X[:, groups == group] for group in groups.unique()]
    squares = torch.stack([torch.cdist(part, part).square() for part in parts])
    t = (5 * squares.sum(dim=0)).sqrt()
    # By the logarithm of each length, and of the noise.
    slopes = torch.cat([5 / 3 * (1 + t) * (-t).exp() * squares, diagonal[None]])
    spread = X.new_tensor([_LENGTH_SPREAD] * len(parts) + [_NOISE_SPREAD])
    return tuning_effect(_covariance(X, X) + diagonal, slopes, spread**-2, y)
