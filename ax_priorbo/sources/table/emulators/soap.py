"""Adam in the eigenbasis of the gradients' second moments (SOAP; Vyas et al., 2024).

On small regression networks it needs a fraction of Adam's steps.
"""

import math

import torch
from torch import Tensor

_MOMENTUM, _SQUARES, _MOMENTS = 0.9, 0.99, 0.9  # how much of each running mean a step keeps
_MOMENTS_EVERY, _BASIS_EVERY, _EARLY_BASES = 4, 60, (5, 13, 29)


class Soap:
    """Updates a batch of `networks x i x o` matrices in place, each by its own gradients."""

    def __init__(self, matrices: Tensor) -> None:
        self._matrices, self._steps = matrices, 0
        count, *sizes = matrices.shape
        self._bases = [torch.eye(size, dtype=matrices.dtype).repeat(count, 1, 1) for size in sizes]
        self._moments = [torch.zeros_like(basis) for basis in self._bases]
        # These are held rotated and transposed: rows multiply faster than columns.
        self._momentum, self._squares = matrices.new_zeros(2, count, *sizes[::-1])

    def step(self, gradient: Tensor, rate: float) -> None:
        """Move against the gradient."""
        self._steps += 1
        if self._steps % _MOMENTS_EVERY == 1:
            for moment, side in zip(self._moments, (gradient, gradient.mT), strict=True):
                moment.baddbmm_(side, side.mT, beta=_MOMENTS)
        if self._steps % _BASIS_EVERY == 1 or self._steps in _EARLY_BASES:
            momentum = self._unrotated(self._momentum)
            # In single precision, the solver can fail on the first moments, which have low rank.
            self._bases = [torch.linalg.eigh(m.double())[1].float() for m in self._moments]
            self._momentum = self._rotated(momentum)
        rotated = self._rotated(gradient)
        self._momentum.lerp_(rotated, 1 - _MOMENTUM)
        self._squares.lerp_(rotated.square_(), 1 - _SQUARES)
        unbiased = math.sqrt(1 - _SQUARES**self._steps) / (1 - _MOMENTUM**self._steps)
        direction = (self._squares + 1e-14).rsqrt_().mul_(self._momentum)
        self._matrices.sub_(self._unrotated(direction), alpha=rate * unbiased)

    def _rotated(self, matrices: Tensor) -> Tensor:
        left, right = self._bases
        return right.mT.bmm(matrices.mT).bmm(left)

    def _unrotated(self, matrices: Tensor) -> Tensor:
        left, right = self._bases
        return right.bmm(matrices).bmm(left.mT).mT
