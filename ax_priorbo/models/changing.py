"""The default model for a plant that changes with its context, or drifts over the trials.

The model is always of the plant as it is now. An old result is one of that plant plus the drift
since, which acts as noise that grows with age and is shared by results of like age and setting.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import torch
from torch import Tensor

from ax_priorbo.models.kernels.base import Prior
from ax_priorbo.models.kernels.changing import ChangingKernel
from ax_priorbo.models.local_gain import LocalGainGP, member_kinds


class ChangingGP(LocalGainGP):
    """The members of `LocalGainGP` on a `ChangingKernel`.

    With `ages`, each comes twice: steady, and then drifting. So the results decide whether there
    is any drift, and a steady plant keeps all its old results.

    Args:
        train_X: As for `LocalGainGP`, as are `train_Y`, `train_Yvar`, `members` and the options.
        context: The input columns that are measured, not chosen.
        ages: How many trials ago each of the `n` results was taken, if the plant may drift.
    """

    covar_module: ChangingKernel

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        context: Sequence[int] = (),
        ages: Tensor | None = None,
        members: Tensor | None = None,
        **options: Any,
    ) -> None:
        prior = options.get("prior")
        count = 0 if prior is None else prior(train_X[:1]).shape[-1]
        kinds = len(
            member_kinds(count, options.get("cautious", False), len(options.get("calibrated", ())))
        )
        members = torch.arange(kinds * (1 + (ages is not None))) if members is None else members
        self._context, self._ages, self.drifts = context, ages, members >= kinds
        data = (train_X, train_Y, train_Yvar)
        super().__init__(*data, members=members % kinds, **options)
        self._members = members
        self._alike = partial(type(self), *data, context=context, ages=ages, **options)

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: Any
    ) -> Self:
        """Return a model that has also seen these results of the plant as it is now."""
        other = super().condition_on_observations(X, Y, noise, **kwargs)
        if self._ages is not None:
            other._ages = torch.cat([self._ages, X.new_zeros(X.shape[-2])])
        return other

    def copies(self, members: Tensor) -> Self:
        """Return an unfitted batch of the same data and ages, with a member for each index."""
        other = super().copies(members)
        other._ages = self._ages
        return other

    def given(self, X: Tensor, Y: Tensor, Yvar: Tensor | None = None) -> Self:
        """Return a model of only these data, in which known settings keep their ages in order."""
        other = super().given(X, Y, Yvar)
        if self._ages is not None:
            other._ages, left = X.new_zeros(len(X)), torch.ones_like(self._ages, dtype=torch.bool)
            for row, same in enumerate(torch.cdist(X, self.train_X, p=torch.inf) < 1e-9):
                for place in (same & left).nonzero()[:1, 0]:
                    other._ages[row], left[place] = self._ages[place], False
        return other

    def on_rows(self, rows: Tensor) -> Self:
        """Return a model of only those observations. Fitting it fits this one too."""
        other = super().on_rows(rows)
        other._ages = None if self._ages is None else self._ages[rows]
        return other

    def _kernel(self, prior: Prior, shares: Tensor, X: Tensor, **options: Any) -> ChangingKernel:
        drifts = None if self._ages is None else self.drifts
        return ChangingKernel(prior, shares, X, context=self._context, drifts=drifts, **options)

    def _prior_on(self, features: Tensor) -> tuple[Tensor, Tensor]:
        mean, covariance = super()._prior_on(features)
        if self._ages is None:
            return mean, covariance
        return mean, covariance + self.covar_module.drift(features, self._ages)

    def _rows_of(self, X: Tensor) -> Tensor | None:
        # The short cut at observed points holds only for independent noise.
        return super()._rows_of(X) if self._ages is None else None
