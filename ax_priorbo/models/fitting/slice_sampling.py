"""Slice sampling of hyperparameters, as in van der Herten et al., section 2.2."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from ax_priorbo.arrays import Array
from ax_priorbo.models.fitting.flat import FlatView
from ax_priorbo.models.fitting.particles import laplace_root
from ax_priorbo.models.kriging import KrigingGP
from ax_priorbo.models.local_gain import LocalGainGP

Copyable = TypeVar("Copyable", KrigingGP, LocalGainGP)

CHAINS = 10
_WIDTH = 4.0
_MOST_SHRINKS = 50


def slice_sample(
    log_density: Callable[[Array], Array], start: Array, steps: int, seed: int = 0
) -> Array:
    """Return `steps x C x p` draws of C chains that advance together from `C x p` starts.

    Each step puts a box of width 4 at random around the point, and shrinks it until a uniform draw
    from it lies in the slice. `log_density` maps `C x p` points to C values.
    """
    rng, point, draws = np.random.default_rng(seed), start.copy(), []
    height = log_density(point)
    for _ in range(steps):
        level = height - rng.exponential(size=len(point))
        low = point - _WIDTH * rng.random(point.shape)
        high, seeking = low + _WIDTH, np.ones(len(point), dtype=bool)
        for _ in range(_MOST_SHRINKS):
            trial = rng.uniform(low, high)
            reached = log_density(trial)
            low, high = np.where(trial < point, trial, low), np.where(trial < point, high, trial)
            found = seeking & (reached >= level)
            point[found], height[found] = trial[found], reached[found]
            if not (seeking := seeking & ~found).any():
                break
        draws.append(point.copy())
    return np.stack(draws)


def sample_hyperparameters(
    model: Copyable, count: int = 100, *, members: Tensor | None = None, thinning: int = 1
) -> Copyable:
    """Return one batch of `count` GPs, drawn in proportion to their likelihood within the bounds.

    Ten chains start from the maximum. They move in the coordinates of the Laplace approximation,
    because the scale and the length-scales are strongly correlated.

    Args:
        model: Fitted by `fit_ml`.
        count: Of the samples.
        members: For a model with several, the one that each of the ten chains samples. The result
            cycles through them.
        thinning: The steps of a chain for each sample that is kept.

    Examples:
        >>> X = torch.linspace(0, 1, 8, dtype=torch.double).unsqueeze(-1)
        >>> gps = sample_hyperparameters(fit_ml(KrigingGP(X, torch.sin(6 * X))), count=20)
        >>> gps.batch_shape
        torch.Size([20])
    """
    if count < 1:
        raise ValueError(f"count must be 1 or more, but is {count}.")
    if thinning < 1:
        raise ValueError(f"thinning must be 1 or more, but is {thinning}.")
    if members is None:
        members = torch.arange(CHAINS) % model.member_shape.numel()
    fitted, chains = FlatView(model, priors=False), FlatView(model.copies(members), priors=False)
    mode, root = fitted.read()[members.numpy()], laplace_root(fitted)[members.numpy()]

    def located(white: Array) -> Array:
        return mode + np.einsum("cij,...cj->...ci", root, white)

    def log_density(white: Array) -> Array:
        values = located(white)
        inside = values.clip(*chains.bounds.T)
        return np.where((values == inside).all(axis=1), chains.value(inside), -np.inf)

    # From a mode on several bounds most of a box is outside, so the chains start just within.
    margin = np.minimum(0.1, np.diff(chains.bounds).squeeze(-1) / 4)
    mode = mode.clip(chains.bounds[:, 0] + margin, chains.bounds[:, 1] - margin)
    steps = math.ceil(count / len(members))
    chain = slice_sample(log_density, np.zeros_like(mode), steps * thinning)
    values = located(chain[thinning - 1 :: thinning])
    samples = model.copies(members.repeat(steps)[:count])
    FlatView(samples).write(values.reshape(-1, mode.shape[1])[:count])
    return samples
