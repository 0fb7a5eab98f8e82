"""A model's noise as a GPyTorch likelihood, which a `MarginalLogLikelihood` needs."""

from collections.abc import Callable

import torch
from gpytorch.likelihoods import _GaussianLikelihoodBase
from linear_operator.operators import DiagLinearOperator
from torch import Tensor


class ModelLikelihood(_GaussianLikelihoodBase):
    """A view of the noise that a model holds itself. It has no parameters of its own.

    Args:
        variances: Returns the `batch_shape x n` noise variances of the observations.
    """

    def __init__(self, variances: Callable[[], Tensor]) -> None:
        super().__init__(noise_covar=self._covariance)
        self._variances = variances

    @property
    def noise(self) -> Tensor:
        """The observations' noise variances."""
        return self._variances()

    def _covariance(self, *_: Tensor, shape: torch.Size) -> DiagLinearOperator:
        noise = self.noise
        if noise.shape[-1] not in (1, shape[-1]):
            raise ValueError(
                f"The likelihood is that of the {noise.shape[-1]} observations, not of "
                f"{shape[-1]} points. Use model.posterior(X, observation_noise=True)."
            )
        return DiagLinearOperator(noise.expand(*noise.shape[:-1], shape[-1]))
