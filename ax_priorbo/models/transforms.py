"""BoTorch's input and outcome transforms, around a model that works on the unit cube."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import torch
from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from botorch.posteriors import Posterior
from torch import Tensor

from ax_priorbo.models.fittable import FittableModel
from ax_priorbo.models.gaussian import distribution_of, gaussian_posterior, posterior_on_demand

Data = tuple[Tensor, Tensor, Tensor | None]
"""`... x n x d` inputs, `... x n x 1` observations, and their variances if any are known."""


class Transforms(NamedTuple):
    """A model's two transforms. One that is None changes nothing."""

    input_transform: InputTransform | None = None
    outcome_transform: OutcomeTransform | None = None

    @property
    def are_absent(self) -> bool:
        """Whether both are None."""
        return self.input_transform is None and self.outcome_transform is None

    @property
    def have_parameters(self) -> bool:
        """Whether the input transform is fitted along with the model, as `Warp` is."""
        transform = self.input_transform
        return transform is not None and any(p.requires_grad for p in transform.parameters())

    @torch.no_grad()
    def fit(
        self,
        X: Tensor,
        Y: Tensor,
        Yvar: Tensor | None,
        categorical: Sequence[int] = (),
        *,
        learnable: bool = False,
    ) -> Data:
        """Let the transforms take their statistics from training data, and return those data.

        Args:
            X: `n x d`.
            Y: `n x 1`.
            Yvar: `n x 1`, or None.
            categorical: Input columns that hold category codes, which must stay as they are.
            learnable: Whether the model can fit an input transform's parameters.
        """
        if self.have_parameters and not learnable:
            raise ValueError(
                f"This model cannot fit the parameters of {type(self.input_transform).__name__}. "
                "Use a fixed input transform such as Normalize, or a StandardGP or KrigingGP."
            )
        if self.input_transform is not None:
            self.input_transform.to(X)(X)
            self.input_transform.eval()
        if self.outcome_transform is not None:
            self.outcome_transform.train()
        data = self.of_data(X, Y, Yvar)
        if self.outcome_transform is not None:
            self.outcome_transform.eval()
        if categorical and not torch.equal(data[0][..., categorical], X[..., categorical]):
            raise ValueError(
                f"The input transform changes the category codes in columns {list(categorical)}. "
                "Give it the other columns as its `indices`."
            )
        return data

    def of_points(self, X: Tensor) -> Tensor:
        """Transform `... x q x d` points at which to predict."""
        return X if self.input_transform is None else self.input_transform(X)

    def of_data(self, X: Tensor, Y: Tensor, Yvar: Tensor | None) -> Data:
        """Transform observations. A variance of NaN is unknown, and stays so."""
        if self.input_transform is not None:
            X = self.input_transform.preprocess_transform(X)
        if self.outcome_transform is None:
            return X, Y, Yvar
        if Yvar is None or Yvar.isnan().all():  # nonlinear transforms refuse any variances
            return X, self.outcome_transform(Y, X=X)[0], Yvar
        Y, Yvar = self.outcome_transform(Y, Yvar, X=X)
        return X, Y, Yvar

    def restored(self, X: Tensor, Y: Tensor, Yvar: Tensor) -> tuple[Tensor, Tensor]:
        """Undo the outcome transform of `... x q x 1` values and variances at transformed `X`."""
        if self.outcome_transform is None:
            return Y, Yvar
        Y, variances = self.outcome_transform.untransform(Y, Yvar, X=X)
        assert variances is not None
        return Y, variances


class TransformedModel(FittableModel):
    """A model whose methods take and give the user's units, and that computes in its own.

    As in BoTorch, a tensor of `observation_noise` or `noise` is in the transformed units.
    """

    def __init__(self, transforms: Transforms) -> None:
        super().__init__()
        self._set_transforms(transforms)
        self.register_load_state_dict_post_hook(_after_loading)

    @property
    def transforms(self) -> Transforms:
        """The input transform and the outcome transform."""
        modules: Mapping[str, Any] = self._modules
        return Transforms(modules.get("input_transform"), modules.get("outcome_transform"))

    def train(self, mode: bool = True) -> Self:
        """Set the mode, on which no prediction depends. The transforms keep their statistics."""
        super().train(mode)
        for transform in self.transforms:
            if transform is not None:
                transform.eval()
        return self

    def moments(self, X: Tensor, observation_noise: bool | Tensor = False) -> tuple[Tensor, Tensor]:
        """Return the `... x q` mean and `... x q x q` covariance at `... x q x d` points."""
        transforms = self.transforms
        if transforms.outcome_transform is None:
            return self._moments(transforms.of_points(X), observation_noise)
        normal = distribution_of(self._posterior(X, observation_noise))
        return normal.mean, normal.covariance_matrix

    def _posterior(self, X: Tensor, observation_noise: bool | Tensor) -> Posterior:
        transforms = self.transforms
        X = transforms.of_points(X)
        if self._is_too_many(X, observation_noise):
            posterior = posterior_on_demand(partial(self._moments, observation_noise=False), X)
        else:
            posterior = gaussian_posterior(*self._moments(X, observation_noise))
        if transforms.outcome_transform is None:
            return posterior
        return transforms.outcome_transform.untransform_posterior(posterior, X=X)

    def _untransformed(self, X: Tensor, Y: Tensor) -> Tensor:
        if (transform := self.transforms.outcome_transform) is None:
            return Y
        if X.ndim == 2 and Y.shape[:-2] == (1,):  # `Standardize` takes GPyTorch's vector for a row
            Y = Y[0]
        return transform.untransform(Y, X=X)[0]

    def _set_transforms(self, transforms: Transforms) -> None:
        # A new dict, since variants of a model share theirs. BoTorch asks `hasattr`, so no None.
        others = {k: module for k, module in self._modules.items() if k not in Transforms._fields}
        present = {k: module for k, module in transforms._asdict().items() if module is not None}
        self._modules = others | present

    @abstractmethod
    def _moments(self, X: Tensor, observation_noise: bool | Tensor) -> tuple[Tensor, Tensor]:
        """Return `moments` within the transforms."""

    @abstractmethod
    def _refresh(self) -> None:
        """Work out anew all that follows from the training data and the model's state."""


def _after_loading(model: TransformedModel, _: object) -> None:
    model._refresh()
