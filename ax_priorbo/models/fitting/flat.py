"""A model's hyperparameters as one row of numbers for each member."""

from typing import Protocol

import numpy as np
import torch
from botorch.optim.closures import BatchedNDarrayOptimizationClosure
from gpytorch import Module
from gpytorch.constraints import Interval
from numpy.typing import NDArray

from ax_priorbo.arrays import Array

_FINITE_STEP = 1e-4


class Fittable(Protocol):
    """A GPyTorch module, such as a `DenseGP`, whose members each have their own objective."""

    member_shape: torch.Size

    def log_posterior(self) -> torch.Tensor: ...  # noqa: D102
    def log_marginal_likelihood(self) -> torch.Tensor: ...  # noqa: D102


class FlatView:
    """Reads and writes `members x p` arrays of the hyperparameters that are free to be fitted.

    Args:
        model: Whose hyperparameters they are.
        priors: Whether `value` and `loss` are of the log posterior, or the log likelihood alone.

    Attributes:
        bounds: `p x 2`.
    """

    def __init__(self, model: Fittable, *, priors: bool = True) -> None:
        self._members = model.member_shape.numel()
        objective = model.log_posterior if priors else model.log_marginal_likelihood
        self._objective = objective
        free = [
            row for row in Module.named_parameters_and_constraints(model) if row[1].requires_grad
        ]
        self._parameters = [parameter for _, parameter, _ in free]
        if any(p.shape[: len(model.member_shape)] != model.member_shape for p in self._parameters):
            raise ValueError(
                "The members share a hyperparameter, so they cannot be fitted one by one. For a "
                "WeightedMixtureGP, fit its models first; it needs no fitting itself. For a batch "
                "of fantasies, fit the model that they came from."
            )
        self._closure = BatchedNDarrayOptimizationClosure(
            lambda: -objective(), {name: p for name, p, _ in free}, model.member_shape
        )
        sizes = [parameter.numel() // self._members for parameter in self._parameters]
        self.bounds = np.repeat([_bounds(limits) for *_, limits in free], sizes, axis=0)
        self._names = np.repeat([name.rpartition(".")[2] for name, *_ in free], sizes)

    def columns(self, *names: str) -> NDArray[np.bool_]:
        """Return the mask of the hyperparameters with these names."""
        return np.isin(self._names, names)

    def read(self) -> Array:
        """Return the present values."""
        return self._closure.state

    def write(self, values: Array) -> None:
        """Give the model these values."""
        self._closure.state = values

    @torch.no_grad()
    def value(self, values: Array) -> Array:
        """Write the values, and return each member's objective."""
        self.write(values)
        return self._objective().reshape(self._members).double().numpy()

    def loss(self, values: Array) -> tuple[Array, Array]:
        """Write the values, and return each member's negative objective and its gradient."""
        # Calling the closure is as fast, but its `backward` would add to the gradients of a
        # network that serves as prior, and it returns NaN where callers count on an error.
        self.write(values)
        with torch.enable_grad():
            losses = -self._objective().reshape(self._members)
            gradients = torch.autograd.grad(losses.sum(), self._parameters)
        rows = torch.cat([gradient.reshape(self._members, -1) for gradient in gradients], dim=1)
        return losses.detach().double().numpy(), rows.double().numpy()

    def hessian(self) -> Array:
        """Return the loss's `members x p x p` Hessians here, from differences of the gradient."""
        here = self.read()
        moved = [self.loss(here + step)[1] for step in _FINITE_STEP * np.eye(here.shape[1])]
        hessian = (np.stack(moved, axis=1) - self.loss(here)[1][:, None]) / _FINITE_STEP
        return (hessian + hessian.mT) / 2


def _bounds(constraint: Interval | None) -> tuple[float, float]:
    if constraint is None or constraint.enforced:  # by a transform of the raw parameter
        return -np.inf, np.inf
    return float(constraint.lower_bound), float(constraint.upper_bound)
