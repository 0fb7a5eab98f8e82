"""Read from an Ax experiment what is optimised and over which parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ax.core import ChoiceParameter, ComparisonOp, Experiment, OutcomeConstraint, RangeParameter
from ax.exceptions.core import UnsupportedError

from ax_priorbo.simulations.columns import Input


@dataclass(frozen=True)
class Limit:
    """An outcome constraint, as `Σ weights[metric] * metric <= bound` over metric signatures."""

    weights: Mapping[str, float]
    bound: float

    def margin(self, values: Mapping[str, Any]) -> Any:
        """Return by how much these numbers, arrays or tensors meet it."""
        return self.bound - sum(weight * values[name] for name, weight in self.weights.items())


@dataclass(frozen=True)
class Goal:
    """The objective and the outcome constraints.

    Attributes:
        name: The metric's name, and so its column in the tables.
        signature: The same metric as Ax's models call it.
        sign: 1 to maximise it, -1 to minimise it.
    """

    name: str
    signature: str
    sign: float
    limits: tuple[Limit, ...]

    @property
    def signatures(self) -> list[str]:
        """Of the objective, then of the other metrics in the constraints."""
        return list(dict.fromkeys([self.signature, *(k for c in self.limits for k in c.weights)]))


def goal_of(experiment: Experiment) -> Goal:
    """Return the objective, or say why the experiment cannot be served."""
    config = experiment.optimization_config
    if config is None:
        raise UnsupportedError("There is no objective. Call client.configure_optimization first.")
    if not config.objective.is_single_objective:
        raise UnsupportedError(
            f"prior_strategy optimises one metric, but the objective is "
            f"{config.objective.expression!r}. Report the combination as a metric of its own."
        )
    if experiment.search_space.is_hierarchical:
        raise UnsupportedError(
            "prior_strategy does not support dependent_parameters. Declare every parameter as "
            "always present."
        )
    ((signature, weight),) = config.objective.metric_weights
    limits = tuple(map(_limit, config.outcome_constraints))
    return Goal(config.objective.metric_names[0], signature, 1.0 if weight > 0 else -1.0, limits)


def _limit(constraint: OutcomeConstraint) -> Limit:
    if constraint.relative:
        raise UnsupportedError(
            f"prior_strategy does not support {constraint.expression!r}, which is relative to the "
            "baseline. Give the bound in the metric's own units."
        )
    sign = 1.0 if constraint.op == ComparisonOp.LEQ else -1.0
    weights = {signature: sign * weight for signature, weight in constraint.metric_weights}
    return Limit(weights, sign * constraint.bound)


def inputs_of(experiment: Experiment, names: Sequence[str]) -> tuple[Input, ...]:
    """Say how the tables' columns map onto the coordinates that Ax's transforms produce."""
    inputs = []
    for name in names:
        parameter = experiment.search_space[name]
        assert isinstance(parameter, RangeParameter | ChoiceParameter)  # Ax removed the others
        if isinstance(parameter, RangeParameter) or (parameter.is_numeric and parameter.is_ordered):
            inputs.append(Input(name, log=parameter.log_scale))
        else:
            labels = tuple(map(str, parameter.values))
            inputs.append(Input(name, categories=labels, ordered=parameter.is_ordered))
    return tuple(inputs)
