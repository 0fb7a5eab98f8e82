"""Read from an Ax experiment what is optimised and over which parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

from ax.core import ChoiceParameter, Experiment, RangeParameter
from ax.exceptions.core import UnsupportedError

from ax_priorbo.simulations.columns import Input


@dataclass(frozen=True)
class Goal:
    """The objective.

    Attributes:
        name: The metric's name, and so its column in the tables.
        signature: The same metric as Ax's models call it.
        sign: 1 to maximise it, -1 to minimise it.
    """

    name: str
    signature: str
    sign: float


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
    if config.outcome_constraints:
        raise UnsupportedError(
            "prior_strategy does not support outcome constraints. Remove them, and put a penalty "
            "in the objective instead."
        )
    if experiment.search_space.is_hierarchical:
        raise UnsupportedError(
            "prior_strategy does not support dependent_parameters. Declare every parameter as "
            "always present."
        )
    ((signature, weight),) = config.objective.metric_weights
    return Goal(config.objective.metric_names[0], signature, 1.0 if weight > 0 else -1.0)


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
