"""Kriging with a Matérn kernel, interpolating or with a nugget (Moosbauer, section 4.1)."""

import math
from collections.abc import Sequence

from torch import Tensor

from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.kernel_base import per_member, squared_distance
from ax_priorbo.models.noise import UnknownNoise
from ax_priorbo.models.standard import SquaredExponentialKernel, constant_mean


class Matern32Kernel(SquaredExponentialKernel):
    """`σ² (1 + √3 r) exp(-√3 r)`, with the arguments of `SquaredExponentialKernel`."""

    def between(self, a: Tensor, b: Tensor, diag: bool = False) -> Tensor:
        """Return the covariance of two sets of features."""
        squared = squared_distance(a, b, self.log_lengthscale, diag, self._categorical)
        reach = math.sqrt(3) * squared.clamp_min(1e-30).sqrt()
        return per_member((2 * self.log_scale).exp(), diag) * (1 + reach) * (-reach).exp()


class KrigingGP(DenseGP):
    """A constant mean and a Matérn 3/2 kernel. The data and `noise` are as for `DenseGP`.

    Args:
        nugget: Whether the results are noisy. Without it, the model passes through each of them,
            whatever `train_Yvar` says, so replicates must have been averaged.
        categorical: Input columns that hold category codes.
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        nugget: bool = True,
        noise: UnknownNoise | None = None,
        categorical: Sequence[int] = (),
    ) -> None:
        super().__init__(
            train_X,
            train_Y,
            train_Yvar,
            mean_module=constant_mean(train_Y.mean()),
            covar_module=Matern32Kernel(train_X.shape[-1], categorical=categorical),
            noise=noise,
        )
        self._nugget = nugget

    def _noise(self) -> Tensor:
        variances = super()._noise()
        return variances if self._nugget else 0 * variances
