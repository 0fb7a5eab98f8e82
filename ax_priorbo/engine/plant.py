"""What the user has said of the plant: how it changes, may be moved and is measured."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Annotated, Any, Self

from ax_priorbo.engine.checks import flag, steps, texts
from ax_priorbo.engine.declaration import Option, checked
from ax_priorbo.engine.errors import InvalidInputError
from ax_priorbo.engine.record import formulas as formula_texts
from ax_priorbo.engine.record.parameters import Choice, Derived, Parameter, Range
from ax_priorbo.engine.record.reach import check_steps
from ax_priorbo.engine.record.rules import Rule, parse
from ax_priorbo.engine.record.space import SearchSpace

_NAMES, _RULES = partial(texts, example="sun"), partial(texts, example="kp * ki <= 2")
_FLAG = partial(flag, why="The model learns its speed.")


@dataclass(frozen=True, kw_only=True)
class PlantOptions:
    """These arguments of `prior_strategy`, checked as far as they can be without the parameters."""

    context: Annotated[tuple[str, ...], Option(_NAMES, list, since=3)] = ()
    drift: Annotated[bool, Option(_FLAG, bool, since=3)] = False
    max_step: Annotated[Mapping[str, float], Option(steps, dict, since=3)] = field(
        default_factory=dict
    )
    parameter_constraints: Annotated[tuple[str, ...], Option(_RULES, since=3)] = ()
    formulas: Annotated[Mapping[str, str], Option(formula_texts.checked, dict, since=4)] = field(
        default_factory=dict
    )

    def revised(self, **given: Any) -> Self:
        """Return the options with those that are given replaced."""
        options = replace(self, **checked(PlantOptions, given))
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
        _check_formulas(self.formulas, space)
        return space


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


def _check_formulas(texts: Mapping[str, str], space: SearchSpace) -> None:
    parameters = {parameter.name for parameter in space.parameters}
    for name, formula in formula_texts.formulas_of(texts, {}).items():
        if name in parameters:
            raise InvalidInputError(f"The formula {name!r} has a parameter's name. Rename it.")
        if named := [own for own, _ in formula.inputs if own in parameters]:
            raise InvalidInputError(
                f"The formula {name!r} names the parameters {named}, but can use only metrics. "
                "Report the value as a metric of another name, or use parameter_constraints."
            )


def _is_number(parameter: Parameter) -> bool:
    if isinstance(parameter, Range | Derived):
        return isinstance(parameter, Range)
    values = parameter.values if isinstance(parameter, Choice) else (parameter.value,)
    return not any(isinstance(value, str | bool) for value in values)
