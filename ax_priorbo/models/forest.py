"""A random forest as a Gaussian model, as SMAC uses it (Moosbauer, section 3.2)."""

import warnings
from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np
import torch
from botorch.exceptions import InputDataWarning
from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from botorch.utils.datasets import SupervisedDataset
from gpytorch.mlls import ExactMarginalLogLikelihood, MarginalLogLikelihood
from sklearn.ensemble import RandomForestRegressor
from torch import Tensor

from ax_priorbo.models.fitting.mll import given_options
from ax_priorbo.models.observed import check_observations, common_shape, join_rows
from ax_priorbo.models.transforms import TransformedModel, Transforms

_LEAST_VARIANCE = 1e-6


class _Forest:
    """Trees grown on `n x d` inputs and `n x 1` observations."""

    def __init__(
        self, X: Tensor, Y: Tensor, categorical: Sequence[int], trees: int, seed: int
    ) -> None:
        self._codes = {i: X[:, i].unique() for i in categorical}
        self.regressor = RandomForestRegressor(trees, max_features=5 / 6, random_state=seed)
        self.regressor.fit(self._features(X), Y.squeeze(-1).numpy())

    def votes(self, X: Tensor) -> Tensor:
        """Return each tree's prediction at `... x d` points, `... x trees`."""
        features = self._features(X.reshape(-1, X.shape[-1]))
        votes = [tree.predict(features, check_input=False) for tree in self.regressor.estimators_]
        return torch.from_numpy(np.stack(votes, axis=-1)).to(X).view(*X.shape[:-1], -1)

    def _features(self, X: Tensor) -> np.ndarray:
        columns = [
            column[:, None] == self._codes[i] if i in self._codes else column[:, None]
            for i, column in enumerate(X.detach().T)
        ]
        return torch.cat([column.float() for column in columns], dim=-1).numpy()


class ForestModel(TransformedModel):
    """The mean and covariance of the trees' predictions. It is fitted at once.

    Its gradient is zero, so `optimize_acqf` returns the best of its starting points. Conditioning
    grows a new forest for every element of a batch, so keep fantasies few.

    Args:
        train_X: `n x d` inputs on the unit cube.
        train_Y: `n x 1` standardised observations.
        categorical: Input columns that hold category codes; the trees get them one-hot.
        trees: How many.
        seed: For the trees' samples.
        input_transform: As for `DenseGP`.
        outcome_transform: Likewise.
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        *,
        categorical: Sequence[int] = (),
        trees: int = 100,
        seed: int = 0,
        input_transform: InputTransform | None = None,
        outcome_transform: OutcomeTransform | None = None,
    ) -> None:
        transforms = Transforms(input_transform, outcome_transform)
        super().__init__(transforms)
        check_observations(train_X, train_Y, None, batched=False)
        transforms.fit(train_X, train_Y, None, categorical)
        self._options, self._data = (categorical, trees, seed), (train_X, train_Y)
        self._refresh()

    @classmethod
    def construct_inputs(cls, training_data: SupervisedDataset) -> dict[str, Any]:
        """Return the constructor's data. Known variances are left out, with a warning."""
        inputs = super().construct_inputs(training_data)
        if inputs.pop("train_Yvar", None) is not None:
            message = "A ForestModel cannot use the results' SEMs. Choose a GP if they matter."
            warnings.warn(message, InputDataWarning, stacklevel=2)
        return inputs

    @property
    def batch_shape(self) -> torch.Size:
        """Empty, unless it was conditioned on a batch."""
        return self.train_X.shape[:-2]

    @property
    def forest(self) -> RandomForestRegressor:
        """scikit-learn's forest; of a batch, the first."""
        return self._forests[0].regressor

    def noise(self) -> Tensor:
        """Return the mean squared residual, `batch_shape x 1`."""
        residuals = self._votes(self.train_X).mean(dim=-1, keepdim=True) - self.train_Y
        return residuals.square().mean(dim=-2)

    def custom_fit(self, mll: MarginalLogLikelihood, **options: Any) -> MarginalLogLikelihood:
        """Leave the forest as it is, since it has no hyperparameters to fit."""
        if given_options(options) or type(mll) is not ExactMarginalLogLikelihood:
            raise ValueError(
                "A ForestModel is fitted when it is built, and takes no objective or optimiser. "
                "Leave those at their defaults."
            )
        return mll.eval()

    def given(self, X: Tensor, Y: Tensor, Yvar: Tensor | None = None) -> Self:
        """Return a forest grown on these data instead. Trees cannot use `Yvar`."""
        other = copy(self)
        other._data = X, Y
        other._refresh()
        return other

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: Any
    ) -> Self:
        """Return forests grown on `... x q x d` inputs and `... x q x 1` observations as well."""
        if noise is not None:
            raise TypeError("Trees cannot use a noise variance. Leave it out, or choose a GP.")
        if kwargs:
            raise TypeError(f"condition_on_observations takes no {sorted(kwargs)}.")
        check_observations(X, Y, None, batched=True)
        return self.given(*map(join_rows, self._data, (X, Y.detach())))

    @torch.no_grad()
    def _refresh(self) -> None:
        X, Y, _ = self.transforms.of_data(*self._data, None)
        shape = common_shape(X.shape[:-2], Y.shape[:-2])
        self.train_X, self.train_Y = X.expand(*shape, -1, -1), Y.expand(*shape, -1, -1)
        self._forests = [
            _Forest(self.train_X[index], self.train_Y[index].detach(), *self._options)
            for index in np.ndindex(*shape)
        ]

    def _moments(self, X: Tensor, observation_noise: bool | Tensor) -> tuple[Tensor, Tensor]:
        """`observation_noise=True` adds the mean squared residual."""
        votes = self._votes(X)
        for inputs in (X, self._data[0]):
            if inputs.requires_grad:  # BoTorch's optimisers fail if there is no gradient at all
                votes = votes + 0 * inputs.sum()
        mean = votes.mean(dim=-1)
        apart = votes - mean.unsqueeze(-1)
        if observation_noise is True:
            observation_noise = self.noise().unsqueeze(-1)
        added = observation_noise[..., 0] if isinstance(observation_noise, Tensor) else 0.0
        diagonal = torch.full_like(mean, _LEAST_VARIANCE) + added
        return mean, apart @ apart.mT / votes.shape[-1] + diagonal.diag_embed()

    def _votes(self, X: Tensor) -> Tensor:
        """Return each tree's prediction, `... x q x trees`."""
        if not self.batch_shape:
            return self._forests[0].votes(X)
        shape = common_shape(X.shape[:-2], self.batch_shape)
        X = X.expand(*shape, -1, -1)
        owners = torch.arange(len(self._forests)).view(self.batch_shape).expand(shape)
        votes = X.new_empty(*X.shape[:-1], len(self.forest.estimators_))
        for place, forest in enumerate(self._forests):
            votes[owners == place] = forest.votes(X[owners == place])
        return votes
