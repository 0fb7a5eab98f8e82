"""Read from an Ax experiment what is optimised, and within which limits."""

import math
import statistics
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from ax.adapter.adapter_utils import extract_objective_weight_matrix
from ax.adapter.transforms.derelativize import derelativize_bound
from ax.core import ComparisonOp, Experiment, OutcomeConstraint
from ax.exceptions.core import UnsupportedError, UserInputError

from ax_priorbo.strategy.outcomes import Outcome, outcomes_of


class Term(NamedTuple):
    """A metric, by its column in the tables and by Ax's name for it in models, with a weight."""

    name: str
    signature: str
    weight: float


@dataclass(frozen=True)
class Quantity:
    """A metric, or a weighted sum of metrics. It gets one model.

    Attributes:
        sign: 1 if higher is better or safer, and -1 if lower is.
    """

    terms: tuple[Term, ...]
    sign: float = 1.0

    @property
    def name(self) -> str:
        """How messages call it."""
        return " + ".join(t.name if t.weight == 1 else f"{t.weight:g}*{t.name}" for t in self.terms)

    def of(self, outcome: Outcome) -> tuple[float, float]:
        """Return its mean and SEM in one run; both are NaN if a metric is missing."""
        parts = [(t.weight, *outcome.get(t.signature, (math.nan, math.nan))) for t in self.terms]
        return sum(w * mean for w, mean, _ in parts), math.hypot(*(w * sem for w, _, sem in parts))


@dataclass(frozen=True)
class Limit:
    """A bound on a quantity. It is NaN if it is relative to a baseline that has no result yet."""

    quantity: Quantity
    bound: float

    def margin(self, values: Any) -> Any:
        """Return by how much these numbers, arrays or tensors meet it."""
        return self.quantity.sign * (values - self.bound)


@dataclass(frozen=True)
class Goal:
    """The objectives and the outcome constraints.

    Attributes:
        thresholds: With several objectives, the values beyond which they are worth nothing.
    """

    objectives: tuple[Quantity, ...]
    limits: tuple[Limit, ...]
    thresholds: tuple[Limit, ...]

    @property
    def objective(self) -> Quantity:
        """The only objective, or the first."""
        return self.objectives[0]

    @property
    def is_multiple(self) -> bool:
        """Whether there are several objectives."""
        return len(self.objectives) > 1

    @property
    def quantities(self) -> list[Quantity]:
        """The objectives, then the other quantities in the constraints."""
        return list(dict.fromkeys([*self.objectives, *(limit.quantity for limit in self.limits)]))

    @property
    def signatures(self) -> list[str]:
        """Of all their metrics."""
        return list(dict.fromkeys(t.signature for q in self.quantities for t in q.terms))

    def named(self, name: str) -> Quantity:
        """Return the quantity of that name."""
        named = {quantity.name: quantity for quantity in self.quantities}
        if name not in named:
            raise UserInputError(
                f"{name!r} is neither optimised nor limited. Choose one of {list(named)}."
            )
        return named[name]

    def strict(self) -> Self:
        """Return the goal with its thresholds as limits too: users write both as constraints."""
        return replace(self, limits=(*self.limits, *self.thresholds))


def goal_of(experiment: Experiment) -> Goal:
    """Return the goal as it stands now."""
    config = experiment.optimization_config
    if config is None:
        raise UnsupportedError("There is no objective. Call client.configure_optimization first.")
    names, signatures = config.objective.metric_names, config.objective.metric_signatures
    objectives = [
        _quantity(
            [Term(*term) for term in zip(names, signatures, row, strict=True) if term[2]], 1.0
        )[0]
        for row in extract_objective_weight_matrix(config.objective, signatures).tolist()
    ]
    return Goal(
        tuple(objectives),
        tuple(limit_of(c, experiment) for c in config.outcome_constraints),
        tuple(limit_of(c, experiment) for c in getattr(config, "objective_thresholds", ())),
    )


def limit_of(constraint: OutcomeConstraint, experiment: Experiment) -> Limit:
    """Return a constraint in its metrics' own units."""
    weights = zip(constraint.metric_names, constraint.metric_weights, strict=True)
    sign = -1.0 if constraint.op == ComparisonOp.LEQ else 1.0
    quantity, factor = _quantity([Term(name, *weight) for name, weight in weights], sign)
    if not constraint.relative:
        return Limit(quantity, constraint.bound / factor)
    if experiment.status_quo is None:
        raise UnsupportedError(
            f"{constraint.expression!r} is relative to a baseline, but there is none. Call "
            "client.attach_baseline, or give the bound in the metric's own units."
        )
    outcomes, baseline = outcomes_of(experiment, experiment.data), experiment.status_quo.name
    runs = [quantity.of(outcome)[0] for (_, arm), outcome in outcomes.items() if arm == baseline]
    level = statistics.fmean([run for run in runs if not math.isnan(run)] or [math.nan])
    return Limit(quantity, float(derelativize_bound(constraint.bound, factor * level)) / factor)


def _quantity(terms: list[Term], sign: float) -> tuple[Quantity, float]:
    """Return the quantity, and the factor taken out so that a lone metric keeps its own units."""
    if len(terms) > 1:
        return Quantity(tuple(terms), sign), 1.0
    factor = terms[0].weight
    return Quantity((terms[0]._replace(weight=1.0),), sign * math.copysign(1, factor)), factor
