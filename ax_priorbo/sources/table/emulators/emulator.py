"""The built-in emulators, and their evaluation as one differentiable function."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ax_priorbo.sources.table.emulators import network
from ax_priorbo.sources.table.emulators.base import TablePredictor, features
from ax_priorbo.sources.table.emulators.coverage import extrapolation
from ax_priorbo.sources.table.emulators.gp_mean import GPMean, GPMeanStack

_AT_ONCE = 4096  # predictions; more would outgrow the processor's cache


@dataclass(frozen=True, eq=False, kw_only=True)
class Emulator(TablePredictor):
    """A network, or a GP's mean.

    Attributes:
        weights: The network's, flat; empty if it is a GP instead.
        expansion: That GP's mean, or None. Saved studies have it under this name.
    """

    weights: NDArray[np.float32]
    expansion: GPMean | None

    def predict(self, X: Tensor) -> Tensor:
        """Map `... x d` coordinates to `...` standardised values."""
        return EmulatorStack([self])(X)[..., 0]

    @classmethod
    def stacked(cls, predictors: Sequence[Self]) -> "EmulatorStack":
        """Return them as one batch."""
        return EmulatorStack(predictors)


class EmulatorStack(torch.nn.Module):
    """Emulators with the same inputs, as a map from `... x d` coordinates to `... x J` values."""

    def __init__(self, emulators: Sequence[Emulator]) -> None:
        super().__init__()

        def stacked(field: str, among: Sequence[Emulator] = emulators) -> Tensor:
            return torch.from_numpy(np.stack([getattr(e, field) for e in among])).double()

        # Those with networks come first here, and `_places` restores the order.
        order = sorted(range(len(emulators)), key=lambda i: emulators[i].expansion is not None)
        grouped, self._places = [emulators[i] for i in order], torch.tensor(order).argsort()
        self._widths, self._coverages = emulators[0].widths, [e.coverage for e in emulators]
        self._centre, self._scale = (stacked(f, grouped)[:, None] for f in ("centre", "scale"))
        self._low, self._high = stacked("reach", grouped).split(1, dim=1)
        self._shift, self._stretch = stacked("shift"), stacked("stretch")
        gp_means = [e.expansion for e in grouped if e.expansion is not None]
        self._gp_means = GPMeanStack(gp_means) if gp_means else None
        self._neural = len(emulators) - len(gp_means)
        if self._neural:
            weights = stacked("weights", grouped[: self._neural])
            layers = network.layers(weights, self._centre.shape[-1])
            self._layers = [(matrix.contiguous(), bias) for matrix, bias in layers]

    def forward(self, X: Tensor) -> Tensor:
        """Return each emulator's standardised prediction."""
        rows = features(X.reshape(-1, X.shape[-1]), self._widths)
        chunks = rows.split(max(_AT_ONCE // len(self._places), 1))
        return torch.cat([*map(self._predict, chunks)]).reshape(*X.shape[:-1], len(self._places))

    def _predict(self, rows: Tensor) -> Tensor:
        standardised = ((rows - self._centre) / self._scale).clamp(self._low, self._high)
        parts = []
        if self._neural:
            parts.append(network.evaluate(self._layers, standardised[: self._neural]))
        if self._gp_means is not None:
            parts.append(self._gp_means(standardised[self._neural :]))
        return (torch.cat(parts)[self._places].T - self._shift) / self._stretch

    def extrapolation(self, X: Tensor) -> Tensor:
        """Return how far each prediction is an extrapolation, from 0 to 1."""
        rows = features(X.reshape(-1, X.shape[-1]), self._widths)
        return extrapolation(rows, self._coverages).reshape(*X.shape[:-1], len(self._coverages))
