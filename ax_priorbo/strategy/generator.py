"""The engine's models behind Ax's `BoTorchGenerator` interface, for predictions and analyses."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import torch
from ax.core.search_space import SearchSpaceDigest
from ax.generators.torch.botorch_modular.generator import BoTorchGenerator
from ax.generators.torch.botorch_modular.surrogate import Surrogate
from ax.generators.torch_base import TorchOptConfig
from botorch.models.model import Model, ModelList
from botorch.utils.datasets import SupervisedDataset
from linear_operator.operators import KernelLinearOperator, LinearOperator
from torch import Tensor

from ax_priorbo.engine.record.cube import Cube
from ax_priorbo.engine.record.parameters import Choice
from ax_priorbo.engine.study import Study
from ax_priorbo.engine.surrogates import surrogate as engine
from ax_priorbo.engine.surrogates.surrogates import Surrogates
from ax_priorbo.engine.surrogates.training_data import Runs
from ax_priorbo.models.gaussian import GaussianModel


def _on_cube(X: Tensor, cube: Cube) -> Tensor:
    """Map Ax's `... x d` transformed parameters, in which unordered numbers keep their values."""
    X, parameters = X.double().clone(), [*cube.space.tunable.values()]
    for i in cube.categorical:
        parameter = parameters[i]
        if isinstance(parameter, Choice) and not isinstance(parameter.values[0], str):
            X[..., i] = (X[..., i, None] - X.new_tensor(parameter.values)).abs().argmin(-1).to(X)
    return cube.to_unit(X)


class InAxUnits(GaussianModel):
    """A fitted model as Ax needs it: from transformed parameters to the metric's own units."""

    def __init__(self, fitted: engine.Surrogate) -> None:
        super().__init__()
        self.fitted, self.committee = fitted, fitted.committee

    def moments(
        self, X: Tensor, observation_noise: bool | Tensor = False
    ) -> tuple[Tensor, Tensor | LinearOperator]:
        """Return the joint moments at `... x q x d` points."""
        scale, cube, X = self.fitted.data.scale, self.fitted.data.cube, X.double()
        noise = observation_noise

        def covariance(a: Tensor, b: Tensor) -> Tensor:
            both = a if a.shape == b.shape and torch.equal(a, b) else torch.cat([a, b], dim=-2)
            mean, joint = self.committee.moments(_on_cube(both, cube), noise is True)
            stretch = scale.stretch(mean, joint.diagonal(dim1=-2, dim2=-1)).unsqueeze(-1)
            joint = stretch * joint * stretch.mT
            if isinstance(noise, Tensor):
                joint = joint + noise[..., 0].expand_as(mean).diag_embed()
            return joint[..., : a.shape[-2], -b.shape[-2] :]

        # Ax's sensitivity analysis passes thousands of points at once and reads only the
        # diagonal, so the covariance is left to be computed on demand.
        lazy = KernelLinearOperator(X, X, covariance) if noise is False else covariance(X, X)
        return self.fitted.predict(_on_cube(X, cube))[0], lazy


class PriorSurrogate(Surrogate):
    """One model for each of Ax's data sets. Each is fitted when first used."""

    def __init__(
        self,
        surrogates: Surrogates,
        datasets: Sequence[SupervisedDataset],
        digest: SearchSpaceDigest,
    ) -> None:
        super().__init__()
        self._surrogates, self._training_data = surrogates, list(datasets)
        self._outcomes = [dataset.outcome_names[0] for dataset in datasets]
        self._last_search_space_digest = digest

    @cached_property
    def fitted(self) -> list[engine.Surrogate]:
        """In the order of the outcomes."""
        return [*map(self._surrogates.model_of_metric, self.outcomes)]

    @property
    def model(self) -> Model:
        """One output for each metric, in Ax's units."""
        first, *others = map(InAxUnits, self.fitted)
        return ModelList(first, *others) if others else first

    def predict(self, X: Tensor, use_posterior_predictive: bool = False) -> tuple[Tensor, Tensor]:
        """Return the `n x m` means and `n x m x m` covariances at `n x d` points."""
        return _predict(self.fitted, X, use_posterior_predictive)


class PriorGenerator(BoTorchGenerator):
    """Predicts with a study's models. Suggestions come from the study itself."""

    _surrogate: PriorSurrogate

    def __init__(self, study: Study) -> None:
        super().__init__()
        self.study = study

    @property
    def surrogate(self) -> PriorSurrogate:
        """The models."""
        return self._surrogate

    def fit(  # type: ignore[override]
        self,
        datasets: Sequence[SupervisedDataset],
        search_space_digest: SearchSpaceDigest,
        candidate_metadata: object = None,
    ) -> None:
        """Note which metrics Ax will ask for."""
        self._surrogate = PriorSurrogate(self.study.surrogates, datasets, search_space_digest)

    def cross_validate(
        self,
        datasets: Sequence[SupervisedDataset],
        X_test: Tensor,
        search_space_digest: SearchSpaceDigest,
        use_posterior_predictive: bool = False,
    ) -> tuple[Tensor, Tensor]:
        """Predict `X_test` from a fold's data, without fitting again."""
        cube, pairs = self.study.surrogates.cube, zip(self.surrogate.fitted, datasets, strict=True)
        models = [
            model.given(Runs(_on_cube(fold.X, cube), fold.Y, fold.Yvar)) for model, fold in pairs
        ]
        return _predict(models, X_test, use_posterior_predictive)

    def evaluate_acquisition_function(  # type: ignore[override]
        self,
        X: Tensor,
        search_space_digest: SearchSpaceDigest,
        torch_opt_config: TorchOptConfig,
        acq_options: dict[str, Any] | None = None,
    ) -> Tensor:
        """Return the method's acquisition values at `b x 1 x d` points."""
        if acq_options:
            raise TypeError(f"The acquisition function takes no options, got {acq_options}.")
        given = [rows for rows in torch_opt_config.pending_observations or () if rows.numel()]
        cube, pending = self.study.surrogates.cube, torch.cat([X[:0, 0], *given]).unique(dim=0)
        return self.study.generator.acquisition_values(_on_cube(X, cube), _on_cube(pending, cube))


@torch.no_grad()
def _predict(models: Sequence[engine.Surrogate], X: Tensor, noisy: bool) -> tuple[Tensor, Tensor]:
    unit = _on_cube(X, models[0].data.cube)
    means, variances = zip(*(model.predict(unit, noisy) for model in models), strict=True)
    return torch.stack(means, dim=-1), torch.stack(variances, dim=-1).diag_embed()
