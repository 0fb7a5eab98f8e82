"""Kernels that measure distance between simulated results (Lenz, section 3.3)."""

import math
from typing import Self

import torch
from torch import Tensor

from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.hyperparameters import BoundedNormal
from ax_priorbo.models.kernels.base import Prior
from ax_priorbo.models.kernels.stationary import SquaredExponentialKernel
from ax_priorbo.models.means import SimulationMean
from ax_priorbo.models.standard import MismatchGP, constant_mean

# Features are divided by their span, which makes 1 the bound of section 3.3.1.
_LENGTHSCALES = BoundedNormal(math.log(0.5), 1.0, low=math.log(0.02), high=0.0)


class PriorInformedKernel(SquaredExponentialKernel):
    """`σ² exp(-(f(x) - f(x'))² / 2 l²)` (equation 3.14), with l at most f's span.

    With `mismatch`, the predicted mismatch is a second feature with a length-scale of its own
    (equation 3.19). Gradients reach x through both. Neither `prior` nor `mismatch` is fitted
    along with the kernel.

    Args:
        prior: The simulations.
        span: Each simulation's highest value less its lowest. A number makes one kernel for one
            simulation; a tensor of J makes a batch, with kernel j on simulation j.
        mismatch: A fitted model of the same simulations' mismatch.
    """

    span: Tensor

    def __init__(
        self, prior: Prior, span: float | Tensor, mismatch: MismatchGP | None = None
    ) -> None:
        span = torch.as_tensor(span, dtype=torch.double)
        if not (span > 0).all():
            raise ValueError(f"span is the highest value less the lowest, so positive, not {span}.")
        if mismatch is not None and mismatch.batch_shape != span.shape:
            raise ValueError(
                f"Expected a mismatch model of batch shape {tuple(span.shape)}, like span, "
                f"got {tuple(mismatch.batch_shape)}."
            )
        features = 1 if mismatch is None else 2
        super().__init__(features, batch_shape=span.shape, lengthscales=_LENGTHSCALES)
        self.simulated = SimulationMean(prior, span.shape)
        self.register_buffer("span", span[..., None, None])
        # A tuple keeps it out of the parameters.
        self._mismatch: tuple[MismatchGP, ...] = () if mismatch is None else (mismatch,)

    @property
    def depends_on_data(self) -> bool:
        """Whether there is a mismatch model."""
        return bool(self._mismatch)

    def given(self, X: Tensor, Y: Tensor, Yvar: Tensor | None = None) -> Self:
        """Return the kernel whose mismatch model has seen only these results."""
        return self._variant(_mismatch=tuple(model.given(X, Y, Yvar) for model in self._mismatch))

    def embed(self, X: Tensor) -> Tensor:
        """Return `g(x) / span` (equation 3.18): `... x n x 1`, or `x 2` with the mismatch."""
        features = [self.simulated(X), *(model.expected(X) for model in self._mismatch)]
        return torch.stack(features, dim=-1) / self.span


class PriorInformedGP(DenseGP):
    """`GP(c, k_NN)` (equation 3.15). The data are as for `DenseGP`, the rest as for the kernel.

    Settings with one simulated value look alike to this model, and all that tells them apart in
    reality has to pass as noise. So it expects more noise, and fits some even beside known SEMs.

    At a tested setting, f less the predicted mismatch is the result itself, so a fit would find
    any simulation flawless. The likelihood therefore takes each mismatch as predicted from the
    other results.
    """

    noise_prior = BoundedNormal(-1.5, 1.5, low=-7.0, high=1.0)

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        prior: Prior,
        span: float | Tensor,
        mismatch: MismatchGP | None = None,
    ) -> None:
        kernel = PriorInformedKernel(prior, span, mismatch)
        mean = constant_mean(train_Y.mean().expand(kernel.batch_shape))
        super().__init__(train_X, train_Y, train_Yvar, mean_module=mean, covar_module=kernel)
        if mismatch is not None:
            if not torch.equal(mismatch.train_X, train_X):
                raise ValueError("The mismatch model has other inputs. Fit it to the same train_X.")
            features = [self._features[..., 0], mismatch.left_out_means() / kernel.span[..., 0]]
            self._features_for_fitting = torch.stack(features, dim=-1)

    def noise(self) -> Tensor:
        """Return each observation's noise variance, `batch_shape x n`."""
        return self.train_variances.nan_to_num() + (2 * self.log_noise).exp()
