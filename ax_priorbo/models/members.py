"""GPs that come as a batch, with a member for each simulation, and can also predict as one."""

from typing import Any, Self

import torch
from botorch.posteriors import Posterior
from torch import Tensor

from ax_priorbo.models.committee import Committee
from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.fitting.scoring import score


class MultiMemberGP(DenseGP):
    """A `DenseGP` whose M members are rival models of the same results.

    BoTorch's acquisition functions would take the batch for M separate problems. With
    `as_committee`, they see the `committee` instead: `batch_shape` is empty, and `posterior`,
    `moments`, `condition_on_observations` and `fantasize` are the committee's. Fitting, scores,
    `marginals` and `expected` still go member by member.
    """

    def __init__(self, *data: Any, as_committee: bool = False, **options: Any) -> None:
        super().__init__(*data, **options)
        self.as_committee = as_committee and bool(self.member_shape)
        self._weighed: tuple[object, Committee] | None = None

    @property
    def batch_shape(self) -> torch.Size:
        """`member_shape`, or empty if the members predict as one."""
        return torch.Size() if self.as_committee else self.member_shape

    def weights(self) -> Tensor:
        """Return the `M` weights of the fitted members: the softmax of their `score`."""
        return score(self).reshape(-1).softmax(dim=0)

    def committee(self) -> Committee:
        """Return the members with their `weights`."""
        return Committee([self._as_members()], self.weights())

    def moments(self, X: Tensor, observation_noise: bool | Tensor = False) -> tuple[Tensor, Tensor]:
        """Return the `... x q` mean and `... x q x q` covariance at `... x q x d` points."""
        if self.as_committee:
            return self._committee().moments(X, observation_noise)
        return super().moments(X, observation_noise)

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: Any
    ) -> Self | Committee:
        """Condition as `DenseGP` does or, with `as_committee`, as `Committee` does."""
        if self.as_committee:
            return self._committee().condition_on_observations(X, Y, noise, **kwargs)
        return super().condition_on_observations(X, Y, noise, **kwargs)

    def _posterior(self, X: Tensor, observation_noise: bool | Tensor) -> Posterior:
        if self.as_committee:
            return self._committee().posterior(X, observation_noise=observation_noise)
        return super()._posterior(X, observation_noise)

    def _as_members(self, **changes: Any) -> Self:
        other = self._variant(**changes)
        other.as_committee, other._weighed = False, None
        return other

    def _committee(self) -> Committee:
        """Return `committee`, weighed anew only if the data or a hyperparameter have changed."""
        solution = self._solution()
        if self._weighed is None or self._weighed[0] is not solution:
            self._weighed = solution, self.committee()
        return self._weighed[1]
