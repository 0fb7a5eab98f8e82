"""The logarithm of a standard normal's expected improvement, with its slope in closed form."""

from typing import Any

import torch
from botorch.acquisition.analytic import _log_ei_helper
from torch import Tensor
from torch.special import log_ndtr

_FAR = -1e3  # below it the two logarithms cancel, and the series is exact to twelve digits


class _LogEI(torch.autograd.Function):
    """Going back through the branches of BoTorch's function takes a sixth of a search's time."""

    @staticmethod
    def forward(context: Any, u: Tensor) -> Tensor:
        context.save_for_backward(u, value := _log_ei_helper(u))
        return value

    @staticmethod
    def backward(context: Any, outer: Tensor) -> Tensor:
        u, value = context.saved_tensors
        is_near, far = u > _FAR, u.clamp_max(_FAR)
        log_slope = (log_ndtr(u.clamp_min(_FAR)) - value).where(is_near, 0.0)
        return outer * log_slope.exp().where(is_near, -far - 2 / far)


def log_standard_ei(u: Tensor) -> Tensor:
    """Return `log h(u)` elementwise, where `h(u) = φ(u) + u Φ(u)` and so `h'(u) = Φ(u)`."""
    return _LogEI.apply(u)
