"""The Matérn correlation, for the kriging kernel and for the tables' emulators."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable


def matern(t: Tensor, nu: float = 2.5) -> Tensor:
    """Return the correlation at `t = √(2 nu) r`, for `nu` of 1.5 or 2.5 and r in length-scales."""
    return (1 + t if nu == 1.5 else 1 + t * (1 + t / 3)) * (-t).exp()


def matern_between(a: Tensor, b: Tensor) -> Tensor:
    """Return the `... x n x m` Matérn 5/2 correlations of points given in length-scales."""
    return matern(_distance(a, b))


def matern_sum(X: Tensor, centres: Tensor, coefficients: Tensor) -> Tensor:
    """Return `matern_between(X, centres) @ coefficients` as `... x n`, differentiable in `X` alone.

    Args:
        X: `... x n x d`.
        centres: `... x m x d`.
        coefficients: `... x m x 1`.
    """
    return _KernelSum.apply(X, centres, coefficients)


class _KernelSum(torch.autograd.Function):
    """`Σ_i c_i k(x, centre_i)`, with its slope in closed form.

    Autograd would keep a dozen `n x m` arrays, and a search would spend most of its time on them.
    """

    @staticmethod
    def forward(context: Any, X: Tensor, centres: Tensor, coefficients: Tensor) -> Tensor:
        r = _distance(X, centres)
        decay = r.neg().exp_()
        falloff = decay.addcmul(decay, r)  # dk/dx is 5/3 of this, times centre - x
        weight = falloff @ coefficients
        if context.needs_input_grad[0]:
            context.save_for_backward(5 / 3 * (falloff @ (coefficients * centres) - weight * X))
        return (weight + decay.mul_(r.square_()) @ coefficients / 3).squeeze(-1)

    @staticmethod
    @once_differentiable
    def backward(context: Any, outer: Tensor) -> tuple[Tensor, None, None]:
        return outer.unsqueeze(-1) * context.saved_tensors[0], None, None


def _distance(a: Tensor, b: Tensor) -> Tensor:
    """Return √5 times the `... x n x m` distances."""
    squared = a.square().sum(-1, keepdim=True) + b.square().sum(-1).unsqueeze(-2)
    return squared.sub_(2 * a @ b.mT).mul_(5).clamp_min_(1e-20).sqrt_()
