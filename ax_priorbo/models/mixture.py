"""The weighted mixture kernel (Lenz, equation 3.33)."""

from collections.abc import Sequence
from typing import Any, Self, cast

import torch
from gpytorch.means import ConstantMean
from gpytorch.mlls import MarginalLogLikelihood
from torch import Tensor

from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.fitting.mll import fit_each
from ax_priorbo.models.fitting.scoring import Scoring, check_weighing, score
from ax_priorbo.models.kernels.base import FeatureKernel, per_member
from ax_priorbo.models.members import MultiMemberGP
from ax_priorbo.models.standard import constant_mean


class WeightedMixtureKernel(FeatureKernel):
    """`Σ_i w_i k_i(x, x')`.

    Args:
        kernels: K of this package's kernels, whose batch shapes broadcast.
        weights: `K` or `K x M`, not negative; they are normalised over K.
    """

    weights: Tensor

    def __init__(self, kernels: Sequence[FeatureKernel], weights: Tensor) -> None:
        if len(weights) != len(kernels) or (weights < 0).any() or not (weights.sum(0) > 0).all():
            raise ValueError(
                f"Expected {len(kernels)} weights, none negative and not all zero, got {weights}."
            )
        shapes = [weights.shape[1:], *(kernel.batch_shape for kernel in kernels)]
        super().__init__(batch_shape=torch.broadcast_shapes(*shapes))
        self.kernels = cast(Sequence[FeatureKernel], torch.nn.ModuleList(kernels))
        self.register_buffer("weights", weights / weights.sum(dim=0))

    @property
    def depends_on_data(self) -> bool:
        """Whether one of the kernels does."""
        return any(kernel.depends_on_data for kernel in self.kernels)

    def given(self, X: Tensor, Y: Tensor, Yvar: Tensor | None = None) -> Self:
        """Return the mixture of the kernels conditioned on only these data."""
        return type(self)([kernel.given(X, Y, Yvar) for kernel in self.kernels], self.weights)

    def embed(self, X: Tensor) -> Tensor:
        """Return each kernel's features side by side, `... x n x Σk`."""
        parts = [kernel.embed(X) for kernel in self.kernels]
        self._sizes = [part.shape[-1] for part in parts]
        rows = torch.broadcast_shapes(*(part.shape[:-1] for part in parts))
        return torch.cat([part.expand(*rows, -1) for part in parts], dim=-1)

    def between(self, a: Tensor, b: Tensor, diag: bool = False) -> Tensor:
        """Return the covariance of two sets of features."""
        parts = zip(
            self.kernels,
            self.weights,
            a.split(self._sizes, dim=-1),
            b.split(self._sizes, dim=-1),
            strict=True,
        )
        terms = [per_member(w, diag) * kernel.between(u, v, diag) for kernel, w, u, v in parts]
        return sum(terms[1:], start=terms[0])


class WeightedMixtureGP(MultiMemberGP):
    """The composed GP of algorithm 3, which adopts its hyperparameters and needs no fitting.

    Its constant mean is the models', averaged with the same weights. Its noise is the least of
    theirs: what a prior-informed kernel must pass off as noise, the standard kernel now explains.

    `fit_gpytorch_mll` fits the models, each on its own, and adopts their hyperparameters anew.

    Args:
        models: K fitted GPs of the same data, each with a constant mean. Their transforms become
            this model's.
        weights: `K` or `K x M`. Equal by default.
        scoring: In place of `weights`, the `score` whose softmax over the models gives them.
        as_committee: Whether M members predict as one, weighed by their own `score`.
    """

    covar_module: WeightedMixtureKernel

    def __init__(
        self,
        models: Sequence[DenseGP],
        weights: Tensor | None = None,
        *,
        scoring: Scoring | None = None,
        as_committee: bool = False,
    ) -> None:
        check_weighing(models, weights, scoring)
        _check_mixable(models)
        first = models[0]
        if weights is None:
            weights = _weights(models, scoring)
        kernel = WeightedMixtureKernel([model.covar_module for model in models], weights)
        super().__init__(
            first.train_X,
            first.train_targets.unsqueeze(-1),
            first.train_variances.unsqueeze(-1),
            mean_module=constant_mean(first.train_X.new_zeros(kernel.batch_shape)),
            covar_module=kernel,
            as_committee=as_committee,
        )
        if not first.transforms.are_absent:
            self._take_data_of(first)
        self._models, self._scoring = tuple(models), scoring  # a tuple is not a submodule
        self._adopt(models)

    def custom_fit(self, mll: MarginalLogLikelihood, **options: Any) -> MarginalLogLikelihood:
        """Fit each of the models to this one's data, and compose them anew."""
        pairs = zip(self._models, self.covar_module.kernels, strict=True)
        models = [model._variant(kernel) for model, kernel in pairs]
        for model in models:
            model._take_data_of(self)
        fit_each(models, mll, **options)
        if self._scoring is not None:
            self.covar_module.weights = _weights(models, self._scoring)
        self._adopt(models)
        return mll.eval()

    @torch.no_grad()
    def _adopt(self, models: Sequence[DenseGP]) -> None:
        def stacked(values: list[Tensor]) -> Tensor:
            return torch.stack([value.expand(self._kernel_shape) for value in values])

        pairs = zip(self.covar_module.weights, models, strict=True)
        constants = stacked([weight * model.mean_module.constant for weight, model in pairs])
        self.mean_module.constant = constants.sum(dim=0)
        least = stacked([model.log_noise.squeeze(-1) for model in models]).amin(dim=0)
        self.log_noise.copy_(least.unsqueeze(-1))
        self._solved = None


def _check_mixable(models: Sequence[DenseGP]) -> None:
    if not models or not all(
        isinstance(model, DenseGP) and isinstance(model.mean_module, ConstantMean)
        for model in models
    ):
        raise ValueError(
            "A WeightedMixtureGP needs one or more DenseGPs with a constant mean, such as "
            "StandardGP and PriorInformedGP. A Committee mixes any models."
        )
    first = models[0]
    if not all(
        torch.equal(model.train_X, first.train_X) and not model.transforms.have_parameters
        for model in models
    ):
        raise ValueError(
            "The models' kernels get different inputs. Give them the same train_X and the same "
            "input transform, without parameters to fit."
        )


def _weights(models: Sequence[DenseGP], scoring: Scoring | None) -> Tensor:
    if scoring is None:
        return models[0].train_X.new_ones(len(models))
    scores = torch.broadcast_tensors(*(score(model, scoring) for model in models))
    return torch.stack(scores).softmax(dim=0)
