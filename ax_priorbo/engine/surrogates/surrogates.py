"""The models of a study. Each is fitted when first used, so building them costs next to nothing."""

import math
import statistics
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ax_priorbo.engine.fallback import Fallback
from ax_priorbo.engine.record.objectives import Quantity
from ax_priorbo.engine.record.record import Results
from ax_priorbo.engine.surrogates.emulated import EmulatedTables
from ax_priorbo.engine.surrogates.feasibility import Feasibility
from ax_priorbo.engine.surrogates.model_factory import DEFAULT_MODEL, Members, ModelSpec
from ax_priorbo.engine.surrogates.training_data import TrainingData, least_scale
from ax_priorbo.engine.surrogates.transforms import Cube, Scale, warped
from ax_priorbo.engine.surrogates.warping import (
    are_all_crashes,
    limit_warp,
    objective_warp,
    penalty_warp,
)
from ax_priorbo.models.noise import Observations
from ax_priorbo.simulations.emulators.emulator import Emulator
from ax_priorbo.simulations.emulators.tails import Knee


class FittedModel(NamedTuple):
    """The members of one quantity's model, and what they were made from."""

    members: Members
    data: TrainingData
    spec: ModelSpec

    def predict(self, X: Tensor, observation_noise: bool = False) -> tuple[Tensor, Tensor]:
        """Return the `...` means and variances at `... x d` points, in the quantity's units."""
        mean, variance = self.members.committee.moments(X.unsqueeze(-2), observation_noise)
        mean, variance, scale = mean[..., 0], variance[..., 0, 0], self.data.scale
        return scale.restored(mean), scale.stretch(mean, variance) ** 2 * variance

    def given(self, X: Tensor, Y: Tensor, Yvar: Tensor | None) -> "FittedModel":
        """Return a model that predicts from other runs, with these hyperparameters and weights."""
        categorical, aggregate = self.data.cube.categorical, self.spec.aggregate
        aggregate = aggregate and self.data.ages is None
        values = warped(Y, Yvar, self.data.scale.warp)
        runs = Observations.of(
            X, *values, categorical=categorical, aggregate=aggregate, steady=self.data.ages is None
        )
        data = replace(self.data, observations=self.data.scale.standardise(runs))
        members = replace(self.members, committee=self.members.committee.given(*data.tensors))
        return FittedModel(members, data, self.spec)


class Surrogates:
    """The method's model for each objective, and that of `auto` for every other quantity.

    Args:
        results: What to learn from.
        emulators: For each quantity, by simulation.
        spec: The method's model.
        noisy: Whether the study replicates, which says that its plant is noisy.
        safe: Whether the limits are for safety.
        drifts: Whether the plant may drift over the trials.
        fallback: For a fit that breaks down.

    Attributes:
        tables: For each quantity that some table has.
        is_adaptive: That of the method's `ModelKind`.
        changes: Whether the plant has a context or may drift.
        failures: The `f x d` points of the trials that gave no result.
    """

    def __init__(
        self,
        results: Results,
        emulators: Mapping[Quantity, Mapping[str, Emulator]],
        spec: ModelSpec,
        *,
        noisy: bool,
        safe: bool,
        drifts: bool,
        fallback: Fallback,
    ) -> None:
        self.results, self.config, self.fallback = results, results.config, fallback
        settings = [setting for setting, _ in results.runs]
        self.cube = Cube(results.space, settings)
        self._X, self.failures = self.cube.points(settings), self.cube.points(results.failures)
        self.tables = {q: EmulatedTables(e, self.cube, q.sign) for q, e in emulators.items() if e}
        start = None if results.hyperparameters is None else np.array(results.hyperparameters)
        options = replace(spec.options, start=start, categorical=self.cube.categorical)
        self._spec, self._noisy, self._safe = replace(spec, options=options), noisy, safe
        self.is_adaptive, self.drifts = spec.kind.is_adaptive, drifts
        self.changes = drifts or bool(self.cube.context)
        self._data: dict[tuple[Quantity, bool], TrainingData] = {}
        self._models: dict[tuple[Quantity, float | None], FittedModel] = {}

    def has_results(self, quantity: Quantity) -> bool:
        """Whether some run has all of the quantity's metrics."""
        return any(not math.isnan(quantity.of(outcome)[0]) for _, outcome in self.results.runs)

    @property
    def can_predict(self) -> bool:
        """Whether every objective has a result."""
        return all(map(self.has_results, self.config.objectives))

    @cached_property
    def tested(self) -> Tensor:
        """The `n x d` points that have run, followed by those that failed."""
        return torch.cat([self._X.unique(dim=0), self.failures])

    @cached_property
    def feasibility(self) -> Feasibility:
        """What the results and the tables say of the limits, and of where trials fail."""
        limits = {
            limit: self.data(limit.quantity) if self.has_results(limit.quantity) else None
            for limit in self.config.limits
        }
        successes = self._rows(self.config.objective)[0]
        return Feasibility(limits, self.tables, successes, self.failures, self.cube.categorical)

    def has_only_crashes(self) -> bool:
        """Whether every trial so far has failed or, by the tables' measure, gone over a cliff."""
        objective = self.config.objective
        tables, losses = self.tables.get(objective), -objective.sign * self._rows(objective)[1]
        if tables is None or not tables.has_cliffs or not len(self.tested):
            return False
        return not len(losses) or are_all_crashes(losses.flatten().numpy(), tables, objective.sign)

    def data(self, quantity: Quantity, *, aggregate: bool = True) -> TrainingData:
        """Return one quantity's results, each setting's pooled or else run by run."""
        aggregate = aggregate and not self.drifts
        if (quantity, aggregate) not in self._data:
            (X, Y, Yvar), categorical = self._rows(quantity), self.cube.categorical
            tables = self.tables.get(quantity)
            warp = self._warp(quantity, X, Y, Yvar)
            rows = X, *warped(Y, Yvar, warp)
            deviations = [e.deviation for e in tables.emulators] if tables else [0.0]
            seen = Observations.of(*rows, categorical=categorical)
            limits = [c for c in self.config.limits if c.quantity == quantity]
            least = least_scale(limits, seen, tables) if self._safe else 0.0
            scale = Scale.of(seen, quantity.sign, statistics.median(deviations), least)
            if warp is not None:
                worst = float(((rows[1] - scale.offset) / scale.factor).min())
                worst = min(worst, scale.of_value(warp.at + warp.width * warp.levels_off))
                scale = replace(scale, warp=warp, worst=worst)
            if not aggregate:
                seen = Observations.of(
                    *rows, categorical=categorical, aggregate=False, steady=not self.drifts
                )
            self._data[quantity, aggregate] = TrainingData(
                observations=scale.standardise(seen),
                cube=self.cube,
                scale=scale,
                tables=tables,
                noisy=self._noisy,
                cautious=least > 0,
                fallback=self.fallback,
                ages=self.ages(quantity) if self.drifts else None,
            )
        return self._data[quantity, aggregate]

    def ages(self, quantity: Quantity) -> Tensor:
        """Return how many trials ago each run that has the quantity was made."""
        known = [not math.isnan(quantity.of(outcome)[0]) for _, outcome in self.results.runs]
        return self._X.new_tensor(self.results.ages)[known]

    def model(self, quantity: Quantity, length: float | None = None) -> FittedModel:
        """Return a quantity's fitted model; for an ensemble, at this length-scale."""

        def fitted(spec: ModelSpec) -> FittedModel:
            data = self.data(quantity, aggregate=spec.aggregate)
            return FittedModel(spec.kind.build(data, spec), data, spec)

        if (quantity, length) not in self._models:
            own = replace(self._spec, options=replace(self._spec.options, length=length))
            self._models[quantity, length] = self.fallback(
                lambda: fitted(own if quantity in self.config.objectives else DEFAULT_MODEL),
                lambda: fitted(DEFAULT_MODEL),
                instead="this step uses the method 'auto'",
            )
        return self._models[quantity, length]

    def model_of_metric(self, signature: str) -> FittedModel:
        """Return the model of one metric, which may be only tracked, or a term of a sum."""
        lone = [q for q in self.config.quantities if [t.signature for t in q.terms] == [signature]]
        return self.model(lone[0] if lone else Quantity.metric(signature))

    def _warp(self, quantity: Quantity, X: Tensor, Y: Tensor, Yvar: Tensor) -> Knee | None:
        seen, values = Observations.of(X, Y, Yvar), Y.flatten().numpy()
        tables, limits = self.tables.get(quantity), self.config.limits_on(quantity)
        if quantity not in self.config.quantities or len(limits) > 1:
            return None
        if limits:
            is_known = not math.isnan(limits[0].bound)
            return limit_warp(values, len(seen.X), limits[0], tables) if is_known else None
        if self.is_adaptive:
            return objective_warp(seen, values, quantity.sign, tables)
        return penalty_warp(values, len(seen.X), quantity.sign)

    def _rows(self, quantity: Quantity) -> tuple[Tensor, Tensor, Tensor]:
        """Return the `n x d` points, `n x 1` values and variances of the runs that have it."""
        values = self._X.new_tensor([quantity.of(outcome) for _, outcome in self.results.runs])
        means, sems = values.view(-1, 2).split(1, dim=-1)
        known = ~means[:, 0].isnan()
        return self._X[known], means[known], sems[known].square()
