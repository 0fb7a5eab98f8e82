"""Put a prior into the units of the observations."""

from dataclasses import dataclass
from typing import Protocol, Self, runtime_checkable

import torch
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from ax_priorbo.models.kernels.base import Prior

# Of the simulation's span. One that is flat at the tested points must not be blown up elsewhere.
_LEAST_SPREAD = 0.01


@dataclass(frozen=True, eq=False)
class ScaledPrior:
    """`offset + factor * prior(X)`, with J of each.

    Attributes:
        span: Each simulation's highest value less its lowest, as `PriorInformedKernel` takes it.
    """

    prior: Prior
    offset: Tensor
    factor: Tensor
    span: Tensor

    @classmethod
    @torch.no_grad()
    def matching(cls, prior: Prior, span: Tensor, X: Tensor, Y: Tensor) -> Self:
        """Give each simulation, at `n x d` points, the mean and deviation of `n x 1` results.

        If the results do not vary, only the mean is matched.
        """
        if X.ndim != 2 or not len(X) or Y.shape != (len(X), 1):
            shapes = [tuple(X.shape), tuple(Y.shape)]
            raise ValueError(f"Expected inputs of n x d and results of n x 1, got {shapes}.")
        values = prior(X)
        spread = values.std(dim=0, correction=0).maximum(_LEAST_SPREAD * span)
        factor = Y.std(correction=0) / spread if Y.max() > Y.min() else torch.ones_like(spread)
        offset = Y.mean() - factor * values.mean(dim=0)
        return cls(prior, offset, factor, span * factor.view_as(span))

    def __call__(self, X: Tensor) -> Tensor:
        """Map `... x n x d` points to `... x n x J` values."""
        return self.offset + self.factor * self.prior(X)


@runtime_checkable
class MetricPrior(Protocol):
    """A prior that knows parameters and its metric by name, and so can read Ax's data sets."""

    metric: str

    def for_dataset(self, dataset: SupervisedDataset) -> ScaledPrior:
        """Return the prior from the data set's inputs to the units of its observations."""
