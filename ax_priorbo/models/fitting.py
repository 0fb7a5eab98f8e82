"""Maximum a posteriori hyperparameters for all members of a model at once."""

from typing import TypeVar

import numpy as np
import torch
from botorch.optim.batched_lbfgs_b import fmin_l_bfgs_b_batched
from gpytorch import Module
from gpytorch.constraints import Interval
from numpy.typing import NDArray

from ax_priorbo.models.dense_gp import DenseGP

Array = NDArray[np.float64]
GP = TypeVar("GP", bound=DenseGP)


def fit_map(model: GP, *, max_iterations: int = 60) -> GP:
    """Maximise each member's `log_posterior` by its own L-BFGS-B run; return the model.

    The runs start from the current values and advance in step, so that one batched evaluation
    serves them all. The result is deterministic.
    """
    members = model.batch_shape.numel()
    free = [(p, c) for _, p, c in Module.named_parameters_and_constraints(model) if p.requires_grad]
    parameters = [parameter for parameter, _ in free]
    if any(p.shape[: len(model.batch_shape)] != model.batch_shape for p in parameters):
        raise ValueError(
            "The members share a hyperparameter, so they cannot be fitted one by one. For a "
            "WeightedMixtureGP, fit its models first; it needs no fitting itself."
        )
    sizes = [parameter.numel() // members for parameter in parameters]

    def flat(tensors: list[torch.Tensor]) -> Array:
        return torch.cat([t.detach().reshape(members, -1) for t in tensors], 1).double().numpy()

    def assign(values: Array) -> None:
        for parameter, part in zip(parameters, torch.tensor(values).split(sizes, 1), strict=True):
            parameter.data.copy_(part.reshape(parameter.shape))

    current = flat(parameters)

    def loss(values: Array, batch_indices: list[int]) -> tuple[Array, Array]:
        current[batch_indices] = values
        assign(current)
        with torch.enable_grad():
            losses = -model.log_posterior().reshape(members)
            gradients = flat(list(torch.autograd.grad(losses.sum(), parameters)))
        return losses.detach().double().numpy()[batch_indices], gradients[batch_indices]

    bounds = [
        _bounds(constraint)
        for (_, constraint), size in zip(free, sizes, strict=True)
        for _ in range(size)
    ]
    best, _, _ = fmin_l_bfgs_b_batched(
        loss,
        current.copy(),
        bounds=bounds,
        factr=1e11,
        pgtol=1e-2,
        maxiter=max_iterations,
        pass_batch_indices=True,
    )
    assign(best)
    return model


def _bounds(constraint: Interval | None) -> tuple[float, float]:
    if constraint is None or constraint.enforced:  # by a transform of the raw parameter
        return -np.inf, np.inf
    return float(constraint.lower_bound), float(constraint.upper_bound)
