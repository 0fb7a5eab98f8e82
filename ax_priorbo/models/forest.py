"""A random forest as a Gaussian model, as SMAC uses it (Moosbauer, section 3.2)."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from sklearn.ensemble import RandomForestRegressor
from torch import Tensor

from ax_priorbo.models.gaussian import GaussianModel

_LEAST_VARIANCE = 1e-6


class ForestModel(GaussianModel):
    """The mean and covariance of the trees' predictions. It is fitted at once, and has no gradient.

    Args:
        train_X: `n x d` inputs on the unit cube.
        train_Y: `n x 1` standardised observations.
        categorical: Input columns that hold category codes; the trees get them one-hot.
        trees: How many.
        seed: For the trees' samples.
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        *,
        categorical: Sequence[int] = (),
        trees: int = 100,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.train_X, self.train_Y = train_X, train_Y
        self._options: dict[str, Any] = {"categorical": categorical, "trees": trees, "seed": seed}
        self._codes = {i: train_X[:, i].unique() for i in categorical}
        self.forest = RandomForestRegressor(trees, max_features=5 / 6, random_state=seed)
        self.forest.fit(self._features(train_X), train_Y.squeeze(-1).numpy())

    def moments(self, X: Tensor, observation_noise: bool | Tensor = False) -> tuple[Tensor, Tensor]:
        """Return the joint moments; `observation_noise=True` adds the mean squared residual."""
        votes = self._votes(X)
        mean = votes.mean(dim=-1)
        apart = votes - mean.unsqueeze(-1)
        if observation_noise is True:
            residuals = self._votes(self.train_X).mean(dim=-1, keepdim=True) - self.train_Y
            observation_noise = residuals.square().mean(dim=0, keepdim=True)
        added = observation_noise[..., 0] if isinstance(observation_noise, Tensor) else 0.0
        diagonal = torch.full_like(mean, _LEAST_VARIANCE) + added
        return mean, apart @ apart.mT / votes.shape[-1] + diagonal.diag_embed()

    def given(self, X: Tensor, Y: Tensor, Yvar: Tensor | None = None) -> Self:
        """Return a forest grown on these data instead. Trees cannot use `Yvar`."""
        return type(self)(X, Y, **self._options)

    def condition_on_observations(self, X: Tensor, Y: Tensor, **kwargs: Any) -> Self:
        """Return a forest grown on `q x d` inputs and `q x 1` observations as well."""
        if kwargs:
            raise TypeError(f"condition_on_observations takes no {sorted(kwargs)}.")
        return self.given(torch.cat([self.train_X, X]), torch.cat([self.train_Y, Y]))

    def _votes(self, X: Tensor) -> Tensor:
        """Return each tree's prediction, `... x q x trees`."""
        features = self._features(X.reshape(-1, X.shape[-1]))
        votes = [tree.predict(features, check_input=False) for tree in self.forest.estimators_]
        return torch.from_numpy(np.stack(votes, axis=-1)).to(X).view(*X.shape[:-1], -1)

    def _features(self, X: Tensor) -> np.ndarray:
        columns = [
            column[:, None] == self._codes[i] if i in self._codes else column[:, None]
            for i, column in enumerate(X.detach().T)
        ]
        return torch.cat([column.float() for column in columns], dim=-1).numpy()
