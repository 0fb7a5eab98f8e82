"""What BoTorch asks of a `GPyTorchModel`, for models that are no `ExactGP`."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import torch
from botorch.models.gpytorch import GPyTorchModel
from botorch.models.model import FantasizeMixin
from gpytorch.mlls import MarginalLogLikelihood
from gpytorch.models import GP
from torch import Tensor

from ax_priorbo.models.gaussian import GaussianModel
from ax_priorbo.models.likelihood import ModelLikelihood

_MANY_POINTS = 512


class FittableModel(GaussianModel, GPyTorchModel, FantasizeMixin, GP):  # type: ignore[misc]
    """A `GaussianModel` for `fit_gpytorch_mll` and `ModelListGP`, that can `fantasize`.

    It has no `forward`: predictions come from `posterior`, in either mode.
    """

    @property
    def likelihood(self) -> ModelLikelihood:
        """A view of `noise`, as in `ExactMarginalLogLikelihood(model.likelihood, model)`."""
        return ModelLikelihood(self.noise)

    @abstractmethod
    def noise(self) -> Tensor:
        """Return the observations' noise variances: `batch_shape x n`, or `x 1` for them all."""

    @abstractmethod
    def custom_fit(self, mll: MarginalLogLikelihood, **options: Any) -> MarginalLogLikelihood:
        """Fit the model and return `mll`. `fit_gpytorch_mll` hands its arguments over to this."""

    def load_state_dict(  # type: ignore[override]
        self, state_dict: Mapping[str, Any], strict: bool = True, assign: bool = False
    ) -> Any:
        """Load hyperparameters and transforms, which then apply to the model's own data."""
        return torch.nn.Module.load_state_dict(self, state_dict, strict, assign)

    def _set_transformed_inputs(self) -> None:
        """Swap nothing where the mode changes, since the inputs are kept in both forms."""

    def _is_too_many(self, X: Tensor, observation_noise: bool | Tensor) -> bool:
        """Ax's sensitivity analysis passes thousands of points, and reads only the diagonal."""
        return X.shape[-2] > _MANY_POINTS and observation_noise is False and not self.batch_shape
