"""Trained emulators, and their evaluation as one differentiable function."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ax_priorbo.simulations import network
from ax_priorbo.simulations.columns import Array, Input


@dataclass(frozen=True, eq=False, kw_only=True)
class Emulator:
    """A network that predicts one metric of a table, in the table's deviations from its mean.

    Attributes:
        weights: The network's, flat.
        centre: Of each feature, as is `scale`; the network sees them standardised.
        reach: The `2 x features` box, standardised, outside which the prediction stays level.
        mean: Of the metric in the table, as is `deviation`.
        held_out_r2: Share of the metric's variance explained on rows kept out of training.
        lowest: The `k x d` rows with the lowest predictions; `highest` likewise.
    """

    inputs: tuple[Input, ...]
    metric: str
    weights: NDArray[np.float32]
    centre: Array
    scale: Array
    reach: Array
    mean: float
    deviation: float
    held_out_r2: float
    lowest: Array
    highest: Array


def features(X: Tensor, inputs: Sequence[Input]) -> Tensor:
    """Expand the unordered columns of `... x d` coordinates into one-hot columns."""
    if all(spec.ordered for spec in inputs):
        return X
    columns = [
        x if spec.ordered else (x.round() == torch.arange(len(spec.categories))).to(X)
        for x, spec in zip(X.split(1, dim=-1), inputs, strict=True)
    ]
    return torch.cat(columns, dim=-1)


class EmulatorStack(torch.nn.Module):
    """Emulators with the same inputs, as a map from `... x d` coordinates to `... x J` values."""

    def __init__(self, emulators: Sequence[Emulator]) -> None:
        super().__init__()

        def stacked(field: str) -> Tensor:
            return torch.from_numpy(np.stack([getattr(e, field) for e in emulators])).double()

        self._inputs = emulators[0].inputs
        self._centre, self._scale = stacked("centre")[:, None], stacked("scale")[:, None]
        self._low, self._high = stacked("reach").split(1, dim=1)
        self._layers = [
            (matrix.contiguous(), bias)
            for matrix, bias in network.layers(stacked("weights"), self._centre.shape[-1])
        ]

    def forward(self, X: Tensor) -> Tensor:
        """Return each emulator's standardised prediction."""
        rows = features(X.reshape(-1, X.shape[-1]), self._inputs)
        standardised = ((rows - self._centre) / self._scale).clamp(self._low, self._high)
        values = network.evaluate(self._layers, standardised)
        return values.T.reshape(*X.shape[:-1], len(values))
