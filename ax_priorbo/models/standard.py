"""The standard GP of Lenz's methods, and the two others that share its kernel."""

import math
from collections.abc import Sequence
from typing import Self

from gpytorch.means import ConstantMean
from torch import Tensor

from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.hyperparameters import BoundedNormal
from ax_priorbo.models.kernels.base import Prior, lengthscale_prior
from ax_priorbo.models.kernels.stationary import SquaredExponentialKernel
from ax_priorbo.models.means import SimulationMean, WeightedPriorMean


def constant_mean(value: Tensor) -> ConstantMean:
    """Return a constant mean for each entry of `value`, starting there."""
    mean = ConstantMean(batch_shape=value.shape).to(value)
    mean.raw_constant.data.copy_(value)
    return mean


class StandardGP(DenseGP):
    """A constant mean and a squared-exponential kernel. The arguments are `LocalGainGP`'s."""

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        categorical: Sequence[int] = (),
    ) -> None:
        kernel = SquaredExponentialKernel(train_X.shape[-1], categorical=categorical)
        mean = constant_mean(train_Y.mean())
        super().__init__(train_X, train_Y, train_Yvar, mean_module=mean, covar_module=kernel)


class MismatchGP(DenseGP):
    """A standard GP of `d = f(x) - y` for each simulation (Lenz, equations 3.16 and 3.17).

    It takes the real observations y, also in `given`, and predicts d.

    Args:
        train_X: `n x d` inputs on the unit cube.
        train_Y: `n x 1` standardised observations.
        train_Yvar: `n x 1` noise variances, if known.
        prior: The simulations, in the units of `train_Y`.
        batch_shape: `(J,)` for J simulations, or `()` for one.
        categorical: Input columns that hold category codes.
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        prior: Prior,
        batch_shape: tuple[int, ...] = (),
        categorical: Sequence[int] = (),
    ) -> None:
        simulated = SimulationMean(prior, batch_shape)
        mismatch = simulated(train_X).detach().unsqueeze(-1) - train_Y
        # A mismatch can be of any size, so its own spread centres the prior.
        spread = mismatch.std(dim=(-2, -1), correction=0).clamp_min(0.1)
        kernel = SquaredExponentialKernel(
            train_X.shape[-1],
            batch_shape=batch_shape,
            categorical=categorical,
            scale=BoundedNormal(spread.log(), 1.0, low=-3.0, high=30.0),
        )
        mean = constant_mean(mismatch.mean(dim=(-2, -1)))
        super().__init__(train_X, mismatch, train_Yvar, mean_module=mean, covar_module=kernel)
        self.simulated = simulated

    def given(self, X: Tensor, Y: Tensor, Yvar: Tensor | None = None) -> Self:
        """Return the model with the same hyperparameters that has seen only these results."""
        return super().given(X, self.simulated(X).detach().unsqueeze(-1) - Y, Yvar)

    def corrected(self, X: Tensor) -> Tensor:
        """Return `f(x) - μ_mis(x)` (equation 3.28) as a prior does: `... x n x J`."""
        members = X.unsqueeze(-3)
        return (self.simulated(members) - self.expected(members)).mT


class PriorMeanGP(DenseGP):
    """`GP(β f, k_SE)` for each simulation (Lenz, equation 3.6). The arguments are `MismatchGP`'s.

    Where a simulation matches the results so far, plain fitting sends the kernel's scale to zero
    and its length-scales to infinity, and the search stops exploring (section 3.2.2). Here the
    scale is at least 0.1 and no length-scale exceeds the cube's edge.
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        prior: Prior,
        batch_shape: tuple[int, ...] = (),
        categorical: Sequence[int] = (),
    ) -> None:
        kernel = SquaredExponentialKernel(
            train_X.shape[-1],
            batch_shape=batch_shape,
            categorical=categorical,
            lengthscales=lengthscale_prior(train_X.shape[-1], longest=1.0),
            scale=BoundedNormal(0.0, 1.0, low=math.log(0.1), high=3.0),
        )
        mean = WeightedPriorMean(prior, batch_shape)
        super().__init__(train_X, train_Y, train_Yvar, mean_module=mean, covar_module=kernel)
