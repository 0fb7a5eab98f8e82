"""The fitted models of a study, behind Ax's `Surrogate` interface."""

import statistics
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import torch
from ax.core.search_space import SearchSpaceDigest
from ax.generators.torch.botorch_modular.surrogate import Surrogate
from botorch.models.model import Model, ModelList
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from ax_priorbo.models.flat import Array
from ax_priorbo.models.noise import Observations
from ax_priorbo.simulations.emulator import Emulator
from ax_priorbo.strategy.belief import Belief
from ax_priorbo.strategy.evidence import Evidence
from ax_priorbo.strategy.fitting import Circumstances
from ax_priorbo.strategy.goal import Goal
from ax_priorbo.strategy.methods import METHODS
from ax_priorbo.strategy.settings import Settings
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
        settings: Settings,
        goal: Goal,
        emulators: Sequence[Emulator],
        warm_start: Array | None,
    ) -> None:
        super().__init__()
        self._training_data = list(datasets)
        self._datasets = {dataset.outcome_names[0]: dataset for dataset in datasets}
        self._outcomes = list(self._datasets)
        self._last_search_space_digest = digest
        self._settings, self.goal = settings, goal
        self.cube = Cube(digest)
        self.guides = Guides(emulators, self.cube, goal.sign) if emulators else None
        self.observed = self._datasets[goal.signature]
        self._evidence: dict[tuple[str, bool], Evidence] = {}
        self._given = Circumstances(
            start=warm_start, budget=settings.plan.budget, categorical=self.cube.categorical
        )

    def evidence(self, metric: str, *, aggregate: bool = True) -> Evidence:
        """Return one metric's results, each setting's pooled or else run by run."""
        if (metric, aggregate) not in self._evidence:
            is_goal, dataset = metric == self.goal.signature, self._datasets[metric]
            guides = self.guides if is_goal else None
            deviations = [e.deviation for e in guides.emulators] if guides else [0.0]
            pooled = self._observations(dataset, aggregate=True)
            sign = self.goal.sign if is_goal else 1.0
            scale = Scale.of(pooled, sign, fallback=statistics.median(deviations))
            results = pooled if aggregate else self._observations(dataset, aggregate=False)
            noisy = self._settings.plan.replication is not None
            evidence = Evidence(scale.standardise(results), self.cube, scale, guides, noisy)
            self._evidence[metric, aggregate] = evidence
        return self._evidence[metric, aggregate]

    @cached_property
    def belief(self) -> Belief:
        """What the method makes of the objective's observations."""
        return self.belief_at(None)

    def belief_at(self, length: float | None) -> Belief:
        """Fit the method anew; for an ensemble, with this length-scale."""
        method = self._settings.acting_method
        evidence = self.evidence(self.goal.signature, aggregate=method.aggregate)
        return Belief(method, evidence, replace(self._given, length=length))

    def log_feasibility(self, X: Tensor) -> Tensor:
        """Return the log probability that `... x d` points of the cube meet the constraints.

        A constraint on a metric without results is left out.
        """
        total = X.new_zeros(X.shape[:-1])
        for limit in self.goal.limits:
            if limit.weights.keys() <= self._datasets.keys():
                moments = {name: self._models[name].on_cube(X) for name in limit.weights}
                margin = limit.margin({name: mean for name, (mean, _) in moments.items()})
                variances = [w**2 * moments[name][1] for name, w in limit.weights.items()]
                total = total + torch.special.log_ndtr(
                    margin / torch.stack(variances).sum(0).sqrt()
                )
        return total

    @property
    def model(self) -> Model:
        """One output for each metric, in Ax's units."""
        first, *others = self._models.values()
        return ModelList(first, *others) if others else first

    def predict(self, X: Tensor, use_posterior_predictive: bool = False) -> tuple[Tensor, Tensor]:
        """Return the `n x m` means and `n x m x m` covariances at `n x d` points."""
        return _predict(list(self._models.values()), X, use_posterior_predictive)

    def predict_given(
        self, datasets: Sequence[SupervisedDataset], X: Tensor, use_posterior_predictive: bool
    ) -> tuple[Tensor, Tensor]:
        """Predict from other data, with today's hyperparameters and weights."""
        models = []
        for (metric, model), dataset in zip(self._models.items(), datasets, strict=True):
            aggregate = self._settings.method.aggregate or metric != self.goal.signature
            seen = model.scale.standardise(self._observations(dataset, aggregate))
            committee = model.committee.given(seen.X, seen.means[:, None], seen.estimated[:, None])
            models.append(InAxUnits(committee, self.cube, model.scale))
        return _predict(models, X, use_posterior_predictive)

    @cached_property
    def _models(self) -> dict[str, InAxUnits]:
        models = {}
        for metric in self._datasets:
            if metric == self.goal.signature:
                belief = self.belief
            else:
                belief = Belief(METHODS["plain"], self.evidence(metric), Circumstances())
            models[metric] = InAxUnits(belief.committee, self.cube, belief.evidence.scale)
        return models

    def _observations(self, dataset: SupervisedDataset, aggregate: bool) -> Observations:
        data = self.cube.to_unit(dataset.X), dataset.Y, dataset.Yvar
        return Observations.of(*data, categorical=self.cube.categorical, aggregate=aggregate)


@torch.no_grad()
def _predict(models: Sequence[InAxUnits], X: Tensor, noisy: bool) -> tuple[Tensor, Tensor]:
    means, variances = zip(*(model.marginals(X, noisy) for model in models), strict=True)
    return torch.stack(means, dim=-1), torch.stack(variances, dim=-1).diag_embed()
