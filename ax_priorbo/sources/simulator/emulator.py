"""A quick, smooth likeness of a simulator, for slopes, plots and the starts of a search."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ax_priorbo.arrays import Array
from ax_priorbo.sources.query import Input
from ax_priorbo.sources.table.emulators.base import features
from ax_priorbo.sources.table.emulators.gp_mean import GPMean, GPMeanStack, tuned

_DEVIATIONS = math.sqrt(12)  # in a uniform range, since a `GPMean` expects standardised features
_TO_TUNE = 128  # rows; fewer than for a table, since this is done for every suggestion
_LEAST_NOISE = (
    1e-3  # of the signal's variance; with less, a search's crowded rows make it overshoot
)


class Emulator:
    """A GP of the coordinates and the constants, so that rows from before a fit still serve.

    Args:
        inputs: The study's.
        X: The rows' `n x d` coordinates.
        constants: Their `n x k` constants, each from 0 to 1.
        y: Their `n` standardised values.
        fitted: The `k` constants at which to predict.

    Attributes:
        error: The root mean square of its errors at rows that are left out in turn.
    """

    def __init__(
        self, inputs: Sequence[Input], X: Array, constants: Array, y: Array, fitted: Array
    ) -> None:
        self._widths = [0 if spec.ordered else len(spec.categories) for spec in inputs]
        ends = [
            (0, len(spec.categories) - 1) if spec.categories else spec.bounds for spec in inputs
        ]
        scales = [
            1.0 if w else _DEVIATIONS / (high - low)
            for w, (low, high) in zip(self._widths, ends, strict=True)
        ]
        self._scales, self._fitted = torch.tensor(scales, dtype=torch.double), torch.tensor(fitted)
        groups = np.repeat(np.arange(len(inputs) + 1), [*np.maximum(self._widths, 1), len(fitted)])
        self._rows = self._features(torch.from_numpy(X), torch.from_numpy(constants))
        self._y = torch.from_numpy(y)
        some = np.random.default_rng(0).permutation(len(y))[:_TO_TUNE]
        lengths, noise = tuned(self._rows[some], self._y[some], torch.from_numpy(groups))
        self._tuning = lengths, max(noise, _LEAST_NOISE)
        self._fit()

    def learn(self, X: Array, y: Array) -> None:
        """Take in rows at the fitted constants, and keep the hyperparameters."""
        new = self._features(torch.from_numpy(X), self._fitted.expand(len(X), -1))
        self._rows, self._y = (
            torch.cat([self._rows, new]),
            torch.cat([self._y, torch.from_numpy(y)]),
        )
        self._fit()

    def __call__(self, X: Tensor) -> Tensor:
        """Map `n x d` coordinates to `n` values."""
        return self._stack(self._features(X, self._fitted.expand(len(X), -1))[None])[0]

    def _fit(self) -> None:
        mean, errors = GPMean.with_lengths(self._rows, self._y, *self._tuning)
        self._stack, self.error = GPMeanStack([mean]), float(errors.square().mean().sqrt())

    def _features(self, X: Tensor, constants: Tensor) -> Tensor:
        return torch.cat(
            [features(X * self._scales, self._widths), _DEVIATIONS * constants], dim=-1
        )
