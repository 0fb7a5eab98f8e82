"""The surrogates of a study. Each is fitted when first used, so making them costs little."""

import math
import statistics
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ax_priorbo.engine.fallback import Fallback
from ax_priorbo.engine.outcomes.bounds import expected_beyond
from ax_priorbo.engine.outcomes.outliers import ordinary_range
from ax_priorbo.engine.record.cube import Cube
from ax_priorbo.engine.record.formula_predictor import FormulaPredictor
from ax_priorbo.engine.record.objectives import Quantity
from ax_priorbo.engine.record.results import Results
from ax_priorbo.engine.record.simulated import Simulated
from ax_priorbo.engine.record.trials import Outcome
from ax_priorbo.engine.surrogates.feasibility import Feasibility
from ax_priorbo.engine.surrogates.fitting import MAP
from ax_priorbo.engine.surrogates.formula import FormulaSurrogate
from ax_priorbo.engine.surrogates.hazard import Hazard
from ax_priorbo.engine.surrogates.local_gain import LocalGainSurrogate
from ax_priorbo.engine.surrogates.model_factory import DEFAULT_MODEL, ModelSpec
from ax_priorbo.engine.surrogates.surrogate import Surrogate
from ax_priorbo.engine.surrogates.training_data import Runs, TrainingData
from ax_priorbo.sources.edge import Edge
from ax_priorbo.sources.predictor import Oracle, Predictor


class Surrogates:
    """Sources and results in; a `Surrogate` for each quantity out.

    Args:
        results: What to learn from.
        predictors: For each quantity, by source.
        spec: The method's model.
        edges: Of the quantities that jump in their sources.
        composes: Whether the method can model a formula through its inputs.
        noisy: Whether the study replicates, which says that its plant is noisy.
        drifts: Whether the plant may drift over the trials.
        fallback: For a fit that breaks down. It knows whether the limits are for safety.

    Attributes:
        sources: For each quantity that some source has.
        is_adaptive: That of the method's `ModelKind`.
        changes: Whether the plant has a context or may drift.
        failures: The `f x d` points of the trials that gave no result.
        baseline: The `1 x d` point of the setting that works today, or `0 x d`.
    """

    def __init__(
        self,
        results: Results,
        predictors: Mapping[Quantity, Mapping[str, Predictor]],
        spec: ModelSpec,
        *,
        edges: Mapping[Quantity, Sequence[Edge]],
        composes: bool,
        noisy: bool,
        drifts: bool,
        fallback: Fallback,
    ) -> None:
        self.results, self.config, self.fallback = results, results.config, fallback
        settings = [setting for setting, _ in results.runs]
        self.cube = Cube(results.space, settings)
        self._X, self.failures = self.cube.points(settings), self.cube.points(results.failures)
        self.baseline = self.cube.points([results.baseline] if results.baseline else [])
        self.sources = {q: Simulated(p, self.cube, q.sign) for q, p in predictors.items() if p}
        start = None if results.hyperparameters is None else np.array(results.hyperparameters)
        options = replace(spec.options, start=start, categorical=self.cube.categorical)
        self._spec, self._noisy = replace(spec, options=options), noisy
        self.is_adaptive, self.drifts = spec.kind.is_adaptive, drifts
        self.changes = drifts or bool(self.cube.context)
        self._edges = edges if self.is_adaptive or fallback.safe else {}
        self._left_out: Tensor | None = None
        self._composes = composes
        self._imputed: dict[Quantity, Tensor] = {}
        self._forget_models()

    def _forget_models(self) -> None:
        self._data: dict[tuple[Quantity, bool], TrainingData] = {}
        self._judges: dict[Quantity, Surrogate] = {}
        self._models: dict[tuple[Quantity, float | None], Surrogate] = {}

    def has_results(self, quantity: Quantity) -> bool:
        """Whether some run has all of the quantity's metrics."""
        return any(not math.isnan(quantity.of(outcome)[0]) for _, outcome in self.results.runs)

    @property
    def can_predict(self) -> bool:
        """Whether every objective has a result."""
        return all(map(self.has_results, self.config.objectives))

    @property
    def is_flat(self) -> bool:
        """Whether no objective has yet told one setting from another."""
        return all(self.data(objective).is_flat for objective in self.config.objectives)

    @property
    def are_refuted(self) -> bool:
        """Whether there are sources, and the trials have shown each to be useless."""
        predictors = [p for sources in self.sources.values() for p in sources.predictors]
        return bool(predictors) and all(p.is_refuted for p in predictors)

    @cached_property
    def tested(self) -> Tensor:
        """The `n x d` points that have run, followed by those that failed."""
        return torch.cat([self._X.unique(dim=0), self.failures])

    @cached_property
    def oracles(self) -> list[Oracle]:
        """Those of the sources that can be run. One call serves all of a source's quantities."""
        oracles = (p.oracle for sources in self.sources.values() for p in sources.predictors)
        return [*dict.fromkeys(filter(None, oracles))]

    @cached_property
    def feasibility(self) -> Feasibility:
        """What the results and the sources say of the limits, and of where trials fail."""
        stable = self.stable
        limits = {
            limit: stable.judge(limit.quantity) if self.has_results(limit.quantity) else None
            for limit in self.config.limits
        }
        successes = self.data(self.config.objective).runs.X
        return Feasibility(
            limits, self.sources, self._hazards, successes, self.failures, self.cube.categorical
        )

    @cached_property
    def stable(self) -> "Surrogates":
        """What a run gives unless it crashes, which `feasibility` allows for.

        To a smooth model, a crash would be a reason to doubt all that its sources say.
        """
        if not self._hazards:
            return self
        other = copy(self)
        other._left_out = torch.zeros(len(self._X), dtype=torch.bool)
        for quantity, hazard in self._hazards.items():
            other._left_out[self._known(quantity)] |= hazard.crashed
        known = filter(torch.any, map(self._known, self.config.quantities))
        if not all((rows & ~other._left_out).any() for rows in known):
            return self
        other._forget_models()
        return other

    @cached_property
    def _hazards(self) -> dict[Quantity, Hazard]:
        """Those of the limits that jump, and of the objectives once they have crashed."""
        found = {}
        for quantity in self.config.quantities:
            data, edges = self.data(quantity), self._edges.get(quantity, ())
            crashed = data.crashes(limit_jumps=bool(edges))
            # The search keeps its own margin from the cliffs of a simulator.
            if edges if data.bounds else crashed.any() and self.is_adaptive and not self.oracles:
                found[quantity] = Hazard(self.cube, edges, data.runs.X, crashed)
        return found

    def _known(self, quantity: Quantity) -> Tensor:
        """Return which runs have the quantity, and are not left out."""
        means = self._X.new_tensor([quantity.of(outcome)[0] for _, outcome in self.results.runs])
        return ~means.isnan() if self._left_out is None else ~means.isnan() & ~self._left_out

    def data(self, quantity: Quantity, *, aggregate: bool = True) -> TrainingData:
        """Return one quantity's results, each setting's pooled or else run by run."""
        aggregate = aggregate and not self.drifts
        if (quantity, aggregate) not in self._data:
            values, known = self._values(quantity), self._known(quantity)
            self._data[quantity, aggregate] = self._training(quantity, values, known, aggregate)
        return self._data[quantity, aggregate]

    def _training(
        self, quantity: Quantity, values: Tensor, rows: Tensor, aggregate: bool
    ) -> TrainingData:
        """Return the data of some rows of `n x 2` means and SEMs."""
        bounds, sources = self._limits(quantity), self.sources.get(quantity)
        least = None
        # An emulator of a limit that jumps is all about the jump. A simulator itself is exact.
        if (
            sources
            and bounds
            and self._left_out is not None
            and (edges := self._edges.get(quantity))
        ):
            sources, least = sources.that_run(), statistics.median(edge.deviation for edge in edges)
        elif sources and any(quantity in c.quantity.inputs for c in self.config.limits):
            least = sources.deviation
        is_modelled = quantity in (*self.config.quantities, *self.config.inputs)
        return TrainingData(
            runs=Runs(self._X[rows], values[rows, :1], values[rows, 1:].square()),
            cube=self.cube,
            sign=quantity.sign,
            sources=sources,
            bounds=bounds,
            adaptive=self.is_adaptive and is_modelled,
            aggregate=aggregate,
            noisy=self._noisy,
            cautious=self.fallback.safe and bool(bounds or least),
            ages=self._X.new_tensor(self.results.ages)[rows] if self.drifts else None,
            least_scale=least,
            has_bad_side=quantity.role != "two-sided input",
        )

    def _limits(self, quantity: Quantity) -> list[float]:
        """Thresholds count only for safety. A limit that jumps loses its tables to its hazard."""
        limits = self.config.limits
        return [c.bound for c in limits if c.quantity == quantity and not math.isnan(c.bound)]

    @torch.no_grad()
    def _values(self, quantity: Quantity) -> Tensor:
        """Return all runs' `n x 2` means and SEMs. For a bound, the others tell what to expect."""
        if quantity in self._imputed:
            return self._imputed[quantity]
        outcomes = [outcome for _, outcome in self.results.runs]
        values = self._X.new_tensor([*map(quantity.of, outcomes)]).view(-1, 2)
        bounded = values[:, 0].isfinite() & values[:, 1].isinf()
        if bounded.any():
            sides = np.array([self._bad_side(quantity, outcomes[i]) for i in bounded.nonzero()])
            at, exact = values[bounded, 0].numpy(), values[:, 0].isfinite() & ~bounded
            if exact.any():
                data = self._training(quantity, values, exact, aggregate=not self.drifts)
                model = LocalGainSurrogate(data, DEFAULT_MODEL, self.fallback)
                low, centre, high = model.band(self._X[bounded], True).numpy().T
                deviation = np.where(sides > 0, high - centre, centre - low) / 1.96
            else:  # nothing tells them apart, so all lie as far beyond the worst
                centre = sides * (sides * at).max()
                sources, spread = self.sources.get(quantity), np.ptp([*at, *self._limits(quantity)])
                usual = sources.deviation if sources else spread or abs(at[0]) or 1.0
                at, deviation = np.where(sides, centre, at), np.full_like(at, usual)
            beyond = sides * expected_beyond(sides * at, sides * centre, deviation)
            values[bounded, 0] = torch.from_numpy(np.where(sides, beyond, at))
            values[bounded, 1] = math.nan
        self._imputed[quantity] = values
        return values

    def _bad_side(self, quantity: Quantity, outcome: Outcome) -> float:
        """Return 1 if a run would be worse with more of the quantity, -1 if with less, or 0."""
        if quantity.role != "two-sided input":
            return -quantity.sign
        wholes = (q for q in self.config.quantities if quantity in q.inputs)
        sides = (
            -q.sign * q.formula.direction_in(outcome, quantity.name) for q in wholes if q.formula
        )
        return next(filter(None, sides), 0.0)

    def ages(self, quantity: Quantity) -> Tensor:
        """Return how many trials ago each run that has the quantity was made."""
        return self._X.new_tensor(self.results.ages)[self._known(quantity)]

    def model(self, quantity: Quantity, length: float | None = None) -> Surrogate:
        """Return the method's surrogate of an objective, or else the quantity's `judge`.

        `length` is an ensemble's length-scale.
        """
        spec = replace(self._spec, options=replace(self._spec.options, length=length))
        if quantity not in self.config.objectives or self._judges_by_own_model:
            return self.judge(quantity)

        def fitted() -> Surrogate:
            surrogate = self._new(quantity, spec)
            _ = surrogate.members
            return surrogate

        if (quantity, length) not in self._models:
            self._models[quantity, length] = self.fallback(
                fitted, lambda: self.judge(quantity), instead="this step uses the method 'auto'"
            )
        return self._models[quantity, length]

    def judge(self, quantity: Quantity) -> Surrogate:
        """Return the surrogate for limits and confidence: that of `auto`, or the user's own model.

        The papers' models are for finding a setting. They allow for too little doubt to judge one.
        """
        if quantity not in self._judges:
            spec = self._spec if self._judges_by_own_model else DEFAULT_MODEL
            self._judges[quantity] = self._new(quantity, spec)
        return self._judges[quantity]

    def model_of_metric(self, signature: str) -> Surrogate:
        """Return the `model` of one metric, which may be only tracked, or a term of a sum."""
        modelled = *self.config.quantities, *self.config.inputs
        lone = [q for q in modelled if [t.signature for t in q.terms] == [signature]]
        return self.model(lone[0] if lone else Quantity.metric(signature))

    @property
    def _judges_by_own_model(self) -> bool:
        spec = self._spec
        return spec.kind.judges or (
            spec.kind.is_adaptive and spec.fitting is MAP and spec.aggregate
        )

    def _new(self, quantity: Quantity, spec: ModelSpec) -> Surrogate:
        data = self.data(quantity, aggregate=spec.aggregate)
        if quantity.formula and self._has_model_of_inputs(quantity):
            order = [*self.config.quantities, *self.config.inputs]
            inputs, seeds = (
                [*map(self.judge, quantity.inputs)],
                [*map(order.index, quantity.inputs)],
            )
            return FormulaSurrogate(data, spec, quantity.formula, inputs, seeds)
        if spec.kind.is_adaptive and spec.fitting is MAP:
            return LocalGainSurrogate(data, spec, self.fallback)
        return Surrogate(data, spec)

    def _has_model_of_inputs(self, quantity: Quantity) -> bool:
        """Whether a formula's inputs say all that is known of it, and a smooth model suits them."""
        sources, known = self.sources.get(quantity), self._known(quantity)
        predictors = sources.predictors if sources else []
        if not (self._composes and all(isinstance(p, FormulaPredictor) for p in predictors)):
            return False
        needs_scale = self.fallback.safe and self._limits(quantity)
        for part in quantity.inputs:
            if (known & ~self._known(part)).any() or (needs_scale and part not in self.sources):
                return False
            if part.role == "two-sided input":  # only the formula's own warp can draw in a disaster
                X, Y, _ = self.data(part).runs
                y = Y.flatten().numpy()
                if ordinary_range(y, len(X.unique(dim=0))) != (y.min(), y.max()):
                    return False
        return True
