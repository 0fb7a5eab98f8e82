"""Draw hyperparameters from their posterior, for probabilities that allow for their doubt."""

import warnings

import numpy as np
import torch
from linear_operator.utils.cholesky import psd_safe_cholesky
from linear_operator.utils.warnings import NumericalWarning
from torch import Tensor

from ax_priorbo.arrays import Array
from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.fitting.flat import FlatView

_PERSISTENCE = 0.7
_LEAST_CURVATURE = 0.4  # about that of the widest prior


def spread(fitted: DenseGP, copies: DenseGP, members: Tensor, *, steps: int = 8) -> None:
    """Move each member of `copies` to a draw from the posterior of its original in `fitted`.

    Each runs a Metropolis chain from the mode. Its Crank-Nicolson proposals leave the Laplace
    approximation invariant, so they are always accepted where that is exact, and few steps do.

    Args:
        fitted: A model at its maximum a posteriori.
        copies: A model of the same data whose member i is member `members[i]` of `fitted`.
        members: `P` indices.
        steps: Of each chain.
    """
    original, view, rng = FlatView(fitted), FlatView(copies), np.random.default_rng(0)
    mode, root = original.read()[members.numpy()], laplace_root(original)[members.numpy()]

    def located(white: Array) -> tuple[Array, Array]:
        values = mode + np.einsum("pij,pj->pi", root, white)
        inside = values.clip(*view.bounds.T)
        # A value beyond a bound acts as the bound. Otherwise a mode on one would stall its chain.
        log_density = view.value(inside) - np.square(values - inside).sum(axis=1) / 2
        return inside, log_density + np.square(white).sum(axis=1) / 2

    white = np.zeros_like(mode)
    values, log_ratio = located(white)
    for _ in range(steps):
        moved = _PERSISTENCE * white + np.sqrt(1 - _PERSISTENCE**2) * rng.normal(size=mode.shape)
        moved_values, moved_ratio = located(moved)
        taken = moved_ratio - log_ratio > -rng.exponential(size=len(mode))
        white[taken], values[taken] = moved[taken], moved_values[taken]
        log_ratio[taken] = moved_ratio[taken]
    view.write(values)


def laplace_root(view: FlatView) -> Array:
    """Return `members x p x p` roots of the inverse Hessian."""
    curvatures, directions = np.linalg.eigh(view.hessian())
    return directions / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE))[:, None]


@torch.no_grad()
def joint_draws(model: DenseGP, X: Tensor, each: int, seed: int) -> Tensor:
    """Return `(members * each) x q` draws at `q x d` points, in mirrored pairs and shuffled."""
    generator = torch.Generator().manual_seed(seed)
    mean, covariance = model.moments(X)
    normal = torch.randn(len(mean), each // 2, len(X), generator=generator, dtype=X.dtype)
    departures = normal @ root_for_draws(covariance).mT
    draws = (mean.unsqueeze(-2) + torch.cat([departures, -departures], dim=-2)).flatten(end_dim=-2)
    return draws[torch.randperm(len(draws), generator=generator)]


def root_for_draws(covariance: Tensor) -> Tensor:
    """Return the `... x q x q` Cholesky factor, with whatever jitter close points need."""
    jitter = 1e-9 * torch.eye(covariance.shape[-1]).to(covariance)
    with warnings.catch_warnings(action="ignore", category=NumericalWarning):
        return psd_safe_cholesky(covariance + jitter, max_tries=6)
