"""What the user has said of the plant: how it changes, and how it may be moved."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from ax_priorbo.engine import checks
from ax_priorbo.engine.errors import InvalidInputError
from ax_priorbo.engine.record.parameters import Choice, Derived, Parameter, Range
from ax_priorbo.engine.record.reach import check_steps
from ax_priorbo.engine.record.rules import Rule, parse
from ax_priorbo.engine.record.space import SearchSpace


@dataclass(frozen=True, kw_only=True)
class PlantOptions:
    """These arguments of `prior_strategy`, checked as far as they can be without the parameters."""

    context: tuple[str, ...] = ()
    drift: bool = False
    max_step: Mapping[str, float] = field(default_factory=dict)
    parameter_constraints: tuple[str, ...] = ()

    def revised(
        self,
        *,
        context: Iterable[str] | None = None,
        drift: bool | None = None,
        max_step: Mapping[str, float] | None = None,
        parameter_constraints: Iterable[str] | None = None,
    ) -> Self:
        """Return the options with those that are given replaced."""
        changes: dict[str, Any] = {}
        if context is not None:
            changes["context"] = checks.texts("context", context, example="sun")
        if drift is not None:
            if not isinstance(drift, bool):
                raise InvalidInputError(
                    f"drift must be True or False, but is {drift!r}. The model learns its speed."
                )
            changes["drift"] = drift
        if max_step is not None:
            changes["max_step"] = _checked_steps(max_step)
        if parameter_constraints is not None:
            changes["parameter_constraints"] = checks.texts(
                "parameter_constraints", parameter_constraints, example="kp * ki <= 2"
            )
        options = replace(self, **changes)
        _ = options.rules
        if both := [name for name in options.context if name in options.max_step]:
            raise InvalidInputError(
                f"max_step cannot hold back {both}, which `context` says is measured, not chosen. "
                "Leave it out of one."
            )
        return options

    @cached_property
    def rules(self) -> tuple[Rule, ...]:
        """The parsed `parameter_constraints`."""
        return tuple(rule for text in self.parameter_constraints for rule in parse(text))

    def applied_to(self, space: SearchSpace) -> SearchSpace:
        """Return the space with the rules and the context; refuse names that do not fit it."""
        space = replace(space, rules=self.rules, context=self.context)
        _check_names(space)
        check_steps(self.max_step, space)
        return space


def _checked_steps(max_step: object) -> dict[str, float]:
    if not isinstance(max_step, Mapping):
        raise InvalidInputError(
            f"max_step gives a step for each parameter, such as {{'kp': 0.2}}, but is {max_step!r}."
        )
    steps = {name: checks.amount(f"max_step[{name!r}]", step) for name, step in max_step.items()}
    if stuck := [name for name, step in steps.items() if not step]:
        raise InvalidInputError(
            f"max_step is 0 for {stuck}. To hold a parameter, pass it in fixed_parameters."
        )
    return steps


def _check_names(space: SearchSpace) -> None:
    """Refuse `rules` and a `context` that do not fit the parameters."""
    if unknown := [name for name in space.context if name not in space.tunable]:
        raise InvalidInputError(
            f"`context` names {unknown}. Give each a range or choices in "
            f"client.configure_experiment, or choose among {list(space.tunable)}."
        )
    if space.tunable and space.tunable.keys() <= {*space.context}:
        raise InvalidInputError("`context` names every parameter. Leave one to be tuned.")
    if dependent := [name for name in space.context if name in space.conditions]:
        raise InvalidInputError(
            f"`context` names {dependent}, which other parameters can switch off. Make them "
            "ordinary parameters."
        )
    numeric = [p.name for p in space.parameters if _is_number(p)]
    usable = [name for name in numeric if name not in space.conditions]
    for rule in space.rules:
        if unknown := sorted(rule.names - {*usable}):
            raise InvalidInputError(
                f"The parameter constraint {rule.text!r} names {unknown}. It can use the "
                f"numeric parameters that are neither derived nor dependent: {usable}."
            )


def _is_number(parameter: Parameter) -> bool:
    if isinstance(parameter, Range | Derived):
        return isinstance(parameter, Range)
    values = parameter.values if isinstance(parameter, Choice) else (parameter.value,)
    return not any(isinstance(value, str | bool) for value in values)
