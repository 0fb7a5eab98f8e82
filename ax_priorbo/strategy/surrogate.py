"""The fitted models of a study, behind Ax's `Surrogate` interface."""

import statistics
from collections.abc import Sequence
from functools import cached_property

import torch
from ax.core.search_space import SearchSpaceDigest
from ax.generators.torch.botorch_modular.surrogate import Surrogate
from botorch.models.model import Model, ModelList
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from ax_priorbo.simulations.emulator import Emulator
from ax_priorbo.strategy.belief import Belief
from ax_priorbo.strategy.goal import Goal
from ax_priorbo.strategy.methods import METHODS, Method
from ax_priorbo.strategy.panel import Evidence
from ax_priorbo.strategy.units import Cube, Guides, InAxUnits, Scale


class PriorSurrogate(Surrogate):
    """The method's model for the objective, and a plain one for each other metric.

    Models are fitted when first used, so building one costs next to nothing.
    """

    def __init__(
        self,
        datasets: Sequence[SupervisedDataset],
        digest: SearchSpaceDigest,
        *,
        method: Method,
        goal: Goal,
        emulators: Sequence[Emulator],
    ) -> None:
        super().__init__()
        self._training_data = list(datasets)
        self._outcomes = [dataset.outcome_names[0] for dataset in datasets]
        self._last_search_space_digest = digest
        self._method, self.goal = method, goal
        self.cube = Cube(digest)
        self.guides = Guides(emulators, self.cube, goal.sign) if emulators else None
        self.observed = datasets[self._outcomes.index(goal.signature)]

    @cached_property
    def scale(self) -> Scale:
        """The objective's standardisation."""
        deviations = [e.deviation for e in self.guides.emulators] if self.guides else [1.0]
        return Scale.of(self.observed, self.goal.sign, fallback=statistics.median(deviations))

    @cached_property
    def belief(self) -> Belief:
        """What the method makes of the objective's observations."""
        return Belief(self._method, self._evidence(self.observed, self.scale, self.guides))

    @property
    def model(self) -> Model:
        """One output for each metric, in Ax's units."""
        return self._models[0] if len(self._models) == 1 else ModelList(*self._models)

    def predict(self, X: Tensor, use_posterior_predictive: bool = False) -> tuple[Tensor, Tensor]:
        """Return the `n x m` means and `n x m x m` covariances at `n x d` points."""
        return _predict(self._models, X, use_posterior_predictive)

    def predict_given(
        self, datasets: Sequence[SupervisedDataset], X: Tensor, use_posterior_predictive: bool
    ) -> tuple[Tensor, Tensor]:
        """Predict from other data, with today's hyperparameters and weights."""
        models = []
        for model, dataset in zip(self._models, datasets, strict=True):
            data = self.cube.to_unit(dataset.X), *model.scale.standardise(dataset)
            models.append(InAxUnits(model.committee.given(*data), self.cube, model.scale))
        return _predict(models, X, use_posterior_predictive)

    @cached_property
    def _models(self) -> list[InAxUnits]:
        models = []
        for dataset in self.training_data:
            if dataset is self.observed:
                scale, belief = self.scale, self.belief
            else:
                scale = Scale.of(dataset, sign=1.0, fallback=1.0)
                belief = Belief(METHODS["plain"], self._evidence(dataset, scale, None))
            models.append(InAxUnits(belief.committee, self.cube, scale))
        return models

    def _evidence(
        self, dataset: SupervisedDataset, scale: Scale, guides: Guides | None
    ) -> Evidence:
        X = self.cube.to_unit(dataset.X)
        return Evidence(X, *scale.standardise(dataset), self.cube, scale, guides)


@torch.no_grad()
def _predict(models: Sequence[InAxUnits], X: Tensor, noisy: bool) -> tuple[Tensor, Tensor]:
    means, variances = zip(*(model.marginals(X, noisy) for model in models), strict=True)
    return torch.stack(means, dim=-1), torch.stack(variances, dim=-1).diag_embed()
