"""The fitted models of a study, behind Ax's `Surrogate` interface."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from ax.core.search_space import SearchSpaceDigest
from ax.generators.torch.botorch_modular.surrogate import Surrogate
from botorch.models.model import Model, ModelList
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from ax_priorbo.models.fitting.flat import Array
from ax_priorbo.models.noise import Observations
from ax_priorbo.simulations.emulators.emulator import Emulator
from ax_priorbo.simulations.query import Input
from ax_priorbo.strategy.belief import Belief
from ax_priorbo.strategy.datasets import dataset_of
from ax_priorbo.strategy.evidence import Evidence
from ax_priorbo.strategy.fallback import or_else
from ax_priorbo.strategy.feasibility import Feasibility
from ax_priorbo.strategy.fitting import Circumstances
from ax_priorbo.strategy.goal import Goal, Quantity, Term
from ax_priorbo.strategy.methods import METHODS
from ax_priorbo.strategy.safety import least_scale
from ax_priorbo.strategy.settings import Settings
from ax_priorbo.strategy.units import Cube, Guides, InAxUnits, Scale


@dataclass(frozen=True, kw_only=True)
class Brief:
    """What the models need to know of an experiment beside its results.

    Attributes:
        emulators: For each quantity of the goal, by simulation.
        failures: The `f x d` settings of the trials that gave no result, on Ax's side.
        safety: The probability that a suggestion must have now.
        warm_start: The hyperparameters of an earlier fit.
    """

    goal: Goal
    inputs: tuple[Input, ...]
    emulators: Mapping[Quantity, Mapping[str, Emulator]]
    failures: Tensor
    safety: float | None
    warm_start: Array | None


class PriorSurrogate(Surrogate):
    """The method's model for each objective, and that of `auto` for every other quantity.

    Models are fitted when first used, so building one costs next to nothing.

    Attributes:
        guides: For each quantity that some table has.
        results: For each quantity or metric that has any.
    """

    def __init__(
        self,
        datasets: Sequence[SupervisedDataset],
        digest: SearchSpaceDigest,
        settings: Settings,
        brief: Brief,
    ) -> None:
        super().__init__()
        self._training_data = list(datasets)
        self._outcomes = [dataset.outcome_names[0] for dataset in datasets]
        self._last_search_space_digest = digest
        self._settings, self.goal, self.safety = settings, brief.goal, brief.safety
        self.cube = Cube(digest, brief.inputs)
        self.failures = self.cube.to_unit(brief.failures)
        self.guides = {q: Guides(e, self.cube, q.sign) for q, e in brief.emulators.items() if e}
        lone = {q.terms[0].signature: q for q in self.goal.quantities[::-1] if len(q.terms) == 1}
        self._metrics = [lone.get(m, Quantity((Term(m, m, 1.0),))) for m in self._outcomes]
        found = {q: dataset_of(q, datasets) for q in (*self.goal.quantities, *self._metrics)}
        self.results = {q: dataset for q, dataset in found.items() if dataset is not None}
        self._evidence: dict[tuple[Quantity, bool], Evidence] = {}
        self._beliefs: dict[tuple[Quantity, float | None], Belief] = {}
        self._given = Circumstances(
            start=brief.warm_start, budget=settings.plan.budget, categorical=self.cube.categorical
        )

    @property
    def can_predict(self) -> bool:
        """Whether every objective has a result."""
        return all(objective in self.results for objective in self.goal.objectives)

    @cached_property
    def tested(self) -> Tensor:
        """The `n x d` points of the cube with any result, followed by those that failed."""
        points = [self.cube.to_unit(dataset.X) for dataset in self.results.values()]
        return torch.cat([torch.cat([self.failures[:0], *points]).unique(dim=0), self.failures])

    @cached_property
    def feasibility(self) -> Feasibility:
        """What the results and the tables say of the limits, and of where trials fail."""
        limits = {
            limit: self.evidence(limit.quantity) if limit.quantity in self.results else None
            for limit in self.goal.limits
        }
        ran = self.results.get(self.goal.objective)
        successes = self.failures[:0] if ran is None else self.cube.to_unit(ran.X)
        return Feasibility(limits, self.guides, successes, self.failures, self.cube.categorical)

    def evidence(self, quantity: Quantity, *, aggregate: bool = True) -> Evidence:
        """Return one quantity's results, each setting's pooled or else run by run."""
        if (quantity, aggregate) not in self._evidence:
            dataset, guides = self.results[quantity], self.guides.get(quantity)
            deviations = [e.deviation for e in guides.emulators] if guides else [0.0]
            pooled = self._observations(dataset, aggregate=True)
            limits = [c for c in self.goal.limits if c.quantity == quantity]
            least = least_scale(limits, pooled, guides) if self.safety else 0.0
            scale = Scale.of(pooled, quantity.sign, statistics.median(deviations), least)
            results = pooled if aggregate else self._observations(dataset, aggregate=False)
            noisy = self._settings.plan.replication is not None
            seen = scale.standardise(results)
            evidence = Evidence(seen, self.cube, scale, guides, noisy, cautious=least > 0)
            self._evidence[quantity, aggregate] = evidence
        return self._evidence[quantity, aggregate]

    def belief(self, quantity: Quantity, length: float | None = None) -> Belief:
        """Return what is made of a quantity's results; for an ensemble, at this length-scale."""
        if (quantity, length) not in self._beliefs:
            auto = METHODS["auto"]
            method = self._settings.acting_method if quantity in self.goal.objectives else auto
            evidence = self.evidence(quantity, aggregate=method.aggregate)
            self._beliefs[quantity, length] = or_else(
                lambda: Belief(method, evidence, replace(self._given, length=length)),
                lambda: Belief(auto, self.evidence(quantity), Circumstances()),
                instead="this step uses the method 'auto'",
            )
        return self._beliefs[quantity, length]

    @property
    def model(self) -> Model:
        """One output for each metric, in Ax's units."""
        first, *others = self._models
        return ModelList(first, *others) if others else first

    def predict(self, X: Tensor, use_posterior_predictive: bool = False) -> tuple[Tensor, Tensor]:
        """Return the `n x m` means and `n x m x m` covariances at `n x d` points."""
        return _predict(self._models, X, use_posterior_predictive)

    def predict_given(
        self, datasets: Sequence[SupervisedDataset], X: Tensor, use_posterior_predictive: bool
    ) -> tuple[Tensor, Tensor]:
        """Predict from other data, with today's hyperparameters and weights."""
        models = []
        for metric, model, dataset in zip(self._metrics, self._models, datasets, strict=True):
            aggregate = self._settings.method.aggregate or metric not in self.goal.objectives
            seen = model.scale.standardise(self._observations(dataset, aggregate))
            committee = model.committee.given(seen.X, seen.means[:, None], seen.estimated[:, None])
            models.append(InAxUnits(committee, self.cube, model.scale))
        return _predict(models, X, use_posterior_predictive)

    @cached_property
    def _models(self) -> list[InAxUnits]:
        beliefs = [self.belief(metric) for metric in self._metrics]
        return [InAxUnits(b.committee, self.cube, b.evidence.scale) for b in beliefs]

    def _observations(self, dataset: SupervisedDataset, aggregate: bool) -> Observations:
        data = self.cube.to_unit(dataset.X), dataset.Y, dataset.Yvar
        return Observations.of(*data, categorical=self.cube.categorical, aggregate=aggregate)


@torch.no_grad()
def _predict(models: Sequence[InAxUnits], X: Tensor, noisy: bool) -> tuple[Tensor, Tensor]:
    means, variances = zip(*(model.marginals(X, noisy) for model in models), strict=True)
    return torch.stack(means, dim=-1), torch.stack(variances, dim=-1).diag_embed()
