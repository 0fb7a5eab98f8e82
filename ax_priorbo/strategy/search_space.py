"""Ax's search space in the engine's terms."""

from typing import Any

from ax import core
from ax.core.parameter import DerivedParameter
from ax.exceptions.core import UnsupportedError

from ax_priorbo.engine.record.parameters import Choice, Derived, Fixed, Parameter, Range
from ax_priorbo.engine.record.space import Condition, LinearConstraint, SearchSpace


def space_of(space: core.SearchSpace) -> SearchSpace:
    """Return the space as it stands now."""
    conditions: dict[str, Condition] = {}
    held: dict[str, Any] = {}
    for name, parameter in space.parameters.items():
        if parameter.is_hierarchical:
            for child in {c for children in parameter.dependents.values() for c in children}:
                values: Any = [v for v, of in parameter.dependents.items() if child in of]
                conditions[child] = Condition(name, tuple(values))
        if name in space.tunable_parameters and parameter.is_disabled:
            held[name] = parameter.default_value
    constraints = [
        LinearConstraint(dict(c.constraint_dict), float(c.bound), c.is_equality)
        for c in space.parameter_constraints
    ]
    backfill: Any = space.backfill_values()
    parameters = tuple(map(_parameter, space.parameters.values()))
    for parameter_ in parameters:
        is_logit = isinstance(parameter_, Range) and parameter_.scale == "logit"
        if is_logit and any(parameter_.name in c.weights for c in constraints):
            raise UnsupportedError(
                f"{parameter_.name!r} is in a parameter constraint, so it needs a linear scale."
            )
    return SearchSpace(parameters, tuple(constraints), conditions, held, backfill)


def _parameter(p: Any) -> Parameter:
    if isinstance(p, core.RangeParameter):
        integer = p.parameter_type == core.ParameterType.INT
        scale: Any = "log" if p.log_scale else "logit" if p.logit_scale else "linear"
        return Range(p.name, p.lower, p.upper, integer, scale, None if integer else p.digits)
    if isinstance(p, core.ChoiceParameter):
        if p.is_task:
            raise UnsupportedError(
                f"{p.name!r} is a task parameter. Make it an ordinary choice, or give the other "
                "tasks' results as a Simulation."
            )
        return Choice(p.name, tuple(p.values), p.is_ordered, "log" if p.log_scale else "linear")
    if isinstance(p, DerivedParameter):
        return Derived(p.name, tuple(p.parameter_names_to_weights), p.clone().compute)
    return Fixed(p.name, p.value)
