"""A GP's training data, and its variants: the same hyperparameters with other data."""

from copy import copy
from typing import Any, Self

import torch
from gpytorch.means import Mean
from torch import Tensor

from ax_priorbo.models.kernels.base import FeatureKernel
from ax_priorbo.models.observed import Observed, check_observations
from ax_priorbo.models.transforms import TransformedModel, Transforms


class ConditionableGP(TransformedModel):
    """The part of `DenseGP` that holds data. Whatever follows from them is derived in one place.

    Attributes:
        train_X: The transformed inputs; `train_inputs` has them as they were given.
        train_targets: The transformed observations, `(batch_shape) x n`.
        train_variances: Their transformed noise variances, NaN where unknown.
        member_shape: `()`, or `(M,)` for M members, after any batch dimensions of the data.
    """

    _solved: Any  # what a subclass has computed from the data, or None

    def __init__(
        self, mean_module: Mean, covar_module: FeatureKernel, transforms: Transforms
    ) -> None:
        super().__init__(transforms)
        if not isinstance(covar_module, FeatureKernel):
            raise TypeError(
                f"A DenseGP takes this package's kernels, not {type(covar_module).__name__}. "
                "Use SingleTaskGP for others."
            )
        self.mean_module, self.covar_module = mean_module, covar_module
        self._kernel_shape = torch.Size(covar_module.batch_shape)  # slow to ask for each time
        self._learns_inputs = transforms.have_parameters

    @property
    def batch_shape(self) -> torch.Size:
        """`()`, or `(M,)` for M members. Conditioning on batches adds dimensions in front."""
        return self.member_shape

    @property
    def train_inputs(self) -> tuple[Tensor]:
        """The inputs as they were given, in GPyTorch's form."""
        return (self._data.X,)

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: Any
    ) -> Self:
        """Return a model on the same hyperparameters that has also seen `Y` at `X`.

        Args:
            X: `... x q x d`, where `...` broadcasts with the model's batch shape.
            Y: `... x q x 1`; it may have more batch dimensions, such as one of fantasies.
            noise: `... x q x 1` variances. The default is the fitted level or, if all variances
                were given, their mean.
            kwargs: None are taken.
        """
        if kwargs:
            raise TypeError(f"condition_on_observations takes no {sorted(kwargs)}.")
        check_observations(X, Y, noise, batched=True)
        if noise is None:
            noise = self._data.variances.mean(dim=-1)[..., None, None]
        elif (transforms := self.transforms).outcome_transform is not None:
            noise = transforms.restored(*transforms.of_data(X, Y, None)[:2], noise)[1]
        return self._variant(data=self._data.joined(X, Y, noise, self._kernel_shape))

    def given(self, X: Tensor, Y: Tensor, Yvar: Tensor | None = None) -> Self:
        """Return a model with the same hyperparameters that has seen only these data."""
        kernel = self.covar_module.given(*self.transforms.of_data(X, Y, Yvar))
        return self._variant(kernel, Observed.of(X, Y, Yvar))

    def with_kernel_from(self, rows: Tensor) -> Self:
        """Return this model, with all its data, but a kernel that has seen only those `rows`."""
        columns = (self.train_targets[..., rows, None], self.train_variances[..., rows, None])
        return self._variant(self.covar_module.given(self.train_X[rows], *columns), self._data)

    def on_rows(self, rows: Tensor) -> Self:
        """Return a model of only those observations. Fitting it fits this one too."""
        return self._variant(data=self._data.rows(rows))

    def _variant(self, kernel: FeatureKernel | None = None, data: Observed | None = None) -> Self:
        """Return a model on the same hyperparameters with another kernel, other data, or both.

        Only `data` are embedded, so a kernel that comes alone must embed as the present one does.
        """
        other = copy(self)
        other._solved = None
        if kernel is not None:
            other._modules = {**self._modules, "covar_module": kernel}
        if data is not None:
            other._set_data(data)
        return other

    def _take_data_of(self, other: "ConditionableGP", members: Tensor | None = None) -> None:
        """Adopt another model's present data and transforms; for a batch, those of `members`."""
        self._set_transforms(other.transforms)
        self._learns_inputs = other._learns_inputs
        self._set_data(other._data if members is None else other._data.of_members(members))

    @torch.no_grad()
    def _set_data(self, data: Observed) -> None:
        self._data, self.member_shape = data, data.batch_shape(self._kernel_shape)
        self._derive(data.detached())

    def _refresh(self) -> None:
        self._set_data(self._data)

    def _derive(self, data: Observed) -> None:
        """Transform and embed the data, and forget what was computed from earlier ones."""
        if not (transforms := self.transforms).are_absent:
            data = Observed.of(*transforms.of_data(*data.tensors))
        self.train_X, self.train_targets, self.train_variances, _ = data
        self._features = self.covar_module.embed(data.X)
        self._solved = None

    def _rederived(self) -> Self:
        """Return a variant through whose features and targets gradients pass."""
        other = copy(self)
        other._derive(self._data)
        return other

    def _current(self) -> Self:
        """Return the model with its inputs as the input transform's parameters now have them."""
        return self._rederived() if self._learns_inputs else self
