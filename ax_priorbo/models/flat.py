"""A model's hyperparameters as one row of numbers for each member."""

import numpy as np
import torch
from gpytorch import Module
from gpytorch.constraints import Interval
from numpy.typing import NDArray
from torch import Tensor

from ax_priorbo.models.dense_gp import DenseGP

Array = NDArray[np.float64]


class FlatView:
    """Reads and writes `members x p` arrays of the hyperparameters that are free to be fitted.

    Attributes:
        bounds: `p x 2`.
    """

    def __init__(self, model: DenseGP) -> None:
        self.model, self._members = model, model.batch_shape.numel()
        named = Module.named_parameters_and_constraints(model)
        free = [(parameter, limits) for _, parameter, limits in named if parameter.requires_grad]
        self._parameters = [parameter for parameter, _ in free]
        if any(p.shape[: len(model.batch_shape)] != model.batch_shape for p in self._parameters):
            raise ValueError(
                "The members share a hyperparameter, so they cannot be fitted one by one. For a "
                "WeightedMixtureGP, fit its models first; it needs no fitting itself."
            )
        self._sizes = [parameter.numel() // self._members for parameter in self._parameters]
        self.bounds = np.repeat([_bounds(limits) for _, limits in free], self._sizes, axis=0)

    def read(self) -> Array:
        """Return the present values."""
        return self._flat(self._parameters)

    def write(self, values: Array) -> None:
        """Give the model these values."""
        parts = torch.tensor(values).split(self._sizes, dim=1)
        for parameter, part in zip(self._parameters, parts, strict=True):
            parameter.data.copy_(part.reshape(parameter.shape))

    @torch.no_grad()
    def log_posterior(self, values: Array) -> Array:
        """Write the values, and return each member's log posterior."""
        self.write(values)
        return self.model.log_posterior().reshape(self._members).double().numpy()

    def loss(self, values: Array) -> tuple[Array, Array]:
        """Write the values, and return each member's negative log posterior and its gradient."""
        self.write(values)
        with torch.enable_grad():
            losses = -self.model.log_posterior().reshape(self._members)
            gradients = self._flat(list(torch.autograd.grad(losses.sum(), self._parameters)))
        return losses.detach().double().numpy(), gradients

    def _flat(self, tensors: list[Tensor]) -> Array:
        rows = [tensor.detach().reshape(self._members, -1) for tensor in tensors]
        return torch.cat(rows, dim=1).double().numpy()


def _bounds(constraint: Interval | None) -> tuple[float, float]:
    if constraint is None or constraint.enforced:  # by a transform of the raw parameter
        return -np.inf, np.inf
    return float(constraint.lower_bound), float(constraint.upper_bound)
