"""The standard GP of Lenz's methods, and the two others that share its kernel."""

import math
from collections.abc import Sequence
from typing import Self

from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from gpytorch.means import ConstantMean
from torch import Tensor

from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.hyperparameters import BoundedNormal
from ax_priorbo.models.kernels.base import Prior, lengthscale_prior
from ax_priorbo.models.kernels.stationary import SquaredExponentialKernel
from ax_priorbo.models.means import CorrectedMean, SimulationMean, WeightedPriorMean
from ax_priorbo.models.members import MultiMemberGP
from ax_priorbo.models.transforms import Transforms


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
        input_transform: InputTransform | None = None,
        outcome_transform: OutcomeTransform | None = None,
    ) -> None:
        data = train_X, train_Y, train_Yvar
        transforms = Transforms(input_transform, outcome_transform)
        X, Y, _ = transforms.fit(*data, categorical, learnable=True)
        kernel = SquaredExponentialKernel(X.shape[-1], categorical=categorical)
        mean = constant_mean(Y.mean())
        super().__init__(*data, mean_module=mean, covar_module=kernel, **transforms._asdict())


class MismatchGP(MultiMemberGP):
    """A standard GP of `d = f(x) - y` for each simulation (Lenz, equations 3.16 and 3.17).

    It takes the real observations y, also in `given`, and predicts d.

    Args:
        train_X: `n x d` inputs on the unit cube.
        train_Y: `n x 1` standardised observations.
        train_Yvar: `n x 1` noise variances, if known.
        prior: The simulations, in the units of `train_Y`.
        batch_shape: `(J,)` for J simulations, or `()` for one.
        categorical: Input columns that hold category codes.
        predicts_results: Whether to predict y, as `f(x) - d`, in place of d. Only then is it a
            model to optimise.
        as_committee: Whether J members predict as one, weighed by their `score`.
        input_transform: As for `DenseGP`.
        outcome_transform: Likewise; it needs `predicts_results`.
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
        predicts_results: bool = False,
        as_committee: bool = False,
        input_transform: InputTransform | None = None,
        outcome_transform: OutcomeTransform | None = None,
    ) -> None:
        if outcome_transform is not None and not predicts_results:
            raise ValueError(
                "An outcome transform is for results, not for their mismatch. Pass "
                "predicts_results=True, or standardise the results beforehand."
            )
        transforms = Transforms(input_transform, outcome_transform)
        X, Y, _ = transforms.fit(train_X, train_Y, train_Yvar, categorical)
        simulated = SimulationMean(prior, batch_shape)
        mismatch = simulated(X).detach().unsqueeze(-1) - Y
        # A mismatch can be of any size, so its own spread centres the prior.
        spread = mismatch.std(dim=(-2, -1), correction=0).clamp_min(0.1)
        kernel = SquaredExponentialKernel(
            X.shape[-1],
            batch_shape=batch_shape,
            categorical=categorical,
            scale=BoundedNormal(spread.log(), 1.0, low=-3.0, high=30.0),
        )
        mean = constant_mean(mismatch.mean(dim=(-2, -1)))
        super().__init__(
            train_X,
            train_Y if predicts_results else mismatch,
            train_Yvar,
            mean_module=CorrectedMean(simulated, mean) if predicts_results else mean,
            covar_module=kernel,
            as_committee=as_committee,
            **transforms._asdict(),
        )
        self.simulated, self.predicts_results = simulated, predicts_results

    def given(self, X: Tensor, Y: Tensor, Yvar: Tensor | None = None) -> Self:
        """Return the model with the same hyperparameters that has seen only these results."""
        if not self.predicts_results:
            Y = self.simulated(self.transforms.of_data(X, Y, None)[0]).detach().unsqueeze(-1) - Y
        return super().given(X, Y, Yvar)

    def corrected(self, X: Tensor) -> Tensor:
        """Return `f(x) - μ_mis(x)` (equation 3.28) as a prior does: `... x n x J`."""
        members = X.unsqueeze(-3)
        if self.predicts_results:
            return self.expected(members).mT
        return (self.simulated(self.transforms.of_points(members)) - self.expected(members)).mT

    def check_is_plain(self, user: str) -> None:
        """Refuse to serve a `user` that needs the mismatch itself, on the unit cube."""
        if self.predicts_results or not self.transforms.are_absent:
            raise ValueError(
                f"{user} needs a MismatchGP without transforms or predicts_results. Build it on "
                "the transformed data."
            )


class PriorMeanGP(MultiMemberGP):
    """`GP(β f, k_SE)` for each simulation (Lenz, equation 3.6). See `MismatchGP` for arguments.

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
        as_committee: bool = False,
        input_transform: InputTransform | None = None,
        outcome_transform: OutcomeTransform | None = None,
    ) -> None:
        data = train_X, train_Y, train_Yvar
        transforms = Transforms(input_transform, outcome_transform)
        size = transforms.fit(*data, categorical)[0].shape[-1]
        kernel = SquaredExponentialKernel(
            size,
            batch_shape=batch_shape,
            categorical=categorical,
            lengthscales=lengthscale_prior(size, longest=1.0),
            scale=BoundedNormal(0.0, 1.0, low=math.log(0.1), high=3.0),
        )
        super().__init__(
            *data,
            mean_module=WeightedPriorMean(prior, batch_shape),
            covar_module=kernel,
            as_committee=as_committee,
            **transforms._asdict(),
        )
