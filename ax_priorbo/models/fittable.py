"""What BoTorch asks of a `GPyTorchModel`, for models that are no `ExactGP`."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import torch
from botorch.models.gpytorch import GPyTorchModel
from botorch.models.model import FantasizeMixin, Model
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

    def get_fantasy_model(
        self, inputs: Tensor, targets: Tensor, noise: Tensor | None = None, **kwargs: Any
    ) -> Model:
        """Condition in GPyTorch's form, which is how `ModelListGP` conditions its models.

        Args:
            inputs: `... x q x d`, in the user's units.
            targets: `... x q`, after any outcome transform.
            noise: `... x q` variances, likewise.
            kwargs: As for `condition_on_observations`.
        """
        Y = self._untransformed(inputs, targets.unsqueeze(-1))
        known = {} if noise is None else {"noise": noise.unsqueeze(-1)}
        return self.condition_on_observations(inputs, Y, **known, **kwargs)

    def _untransformed(self, X: Tensor, Y: Tensor) -> Tensor:
        """Return `... x q x 1` targets in the user's units."""
        return Y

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
