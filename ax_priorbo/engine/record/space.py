"""Which settings may run, and their coordinates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from ax_priorbo.arrays import Array
from ax_priorbo.engine.errors import InvalidInputError
from ax_priorbo.engine.record.parameters import (
    Choice,
    Derived,
    Fixed,
    Parameter,
    Range,
    Setting,
    Tunable,
    Value,
)
from ax_priorbo.engine.record.rules import Rule
from ax_priorbo.sources.query import Input

_TOLERANCE = 1e-8  # Ax's, for a constraint


class LinearConstraint(NamedTuple):
    """`Σ weights[name] * value <= bound`, or the equality."""

    weights: Mapping[str, float]
    bound: float
    is_equality: bool = False

    def holds(self, setting: Mapping[str, Any]) -> bool:
        """Whether the setting meets it. One that lacks a parameter, being switched off, does."""
        if not self.weights.keys() <= setting.keys():
            return True
        terms = [weight * setting[name] for name, weight in self.weights.items()]
        excess, rounding = sum(terms) - self.bound, 1e-14 * sum(map(abs, terms))
        return bool((abs(excess) if self.is_equality else excess) <= max(_TOLERANCE, rounding))


class Condition(NamedTuple):
    """A dependent parameter exists only while its `parent` has one of these `values`."""

    parent: str
    values: tuple[Value, ...]


class Listing(Protocol):
    """The only settings that may run, with their `n x d` coordinates.

    Attributes:
        unlisted: The context parameters for which the settings hold at any value.
    """

    coordinates: Array
    unlisted: tuple[str, ...]

    def __contains__(self, setting: Setting) -> bool: ...

    def nearest(self, coordinates: Sequence[float]) -> Setting:
        """Return the setting at these coordinates."""


@dataclass(frozen=True)
class SearchSpace:
    """All that decides whether a setting may run.

    Attributes:
        conditions: By dependent parameter.
        held: The values of tunable parameters that are no longer tuned. Trials at other values
            still inform the models.
        backfill: The values that parameters had in trials from before they were added.
        catalogue: If the study lists its candidates, those.
        rules: The strategy's parameter constraints; `constraints` are the experiment's.
        context: The tunable parameters that are measured, not chosen.
    """

    parameters: tuple[Parameter, ...]
    constraints: tuple[LinearConstraint, ...] = ()
    conditions: Mapping[str, Condition] = field(default_factory=dict)
    held: Mapping[str, Value] = field(default_factory=dict)
    backfill: Mapping[str, Value] = field(default_factory=dict)
    catalogue: Listing | None = None
    rules: tuple[Rule, ...] = ()
    context: tuple[str, ...] = ()

    @cached_property
    def tunable(self) -> dict[str, Tunable]:
        """The parameters that have a coordinate, in its order."""
        return {p.name: p for p in self.parameters if isinstance(p, Range | Choice)}

    @cached_property
    def fixed(self) -> Setting:
        """The parameters with only one value."""
        return {p.name: p.value for p in self.parameters if isinstance(p, Fixed)}

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        """How the tables' columns map onto the coordinates."""
        inputs = map(self._input, self.tunable.values())
        return tuple(replace(spec, is_context=spec.name in self.context) for spec in inputs)

    @cached_property
    def by_form(self) -> tuple[list[LinearConstraint], list[Rule]]:
        """All constraints that are linear in the coordinates, and then the other rules."""
        linear, others = [*self.constraints], []
        bent = {spec.name for spec in self.inputs if spec.log or spec.logit or spec.categories}
        for rule in self.rules:
            constants = {name: value for name, value in self.fixed.items() if name in rule.names}
            if rule.names & bent or (form := rule.linear_form(constants)) is None:
                others.append(rule)
            else:
                linear.append(LinearConstraint(*form, rule.is_equality))
        return linear, others

    @property
    def size(self) -> float:
        """How many combinations of values there are; infinite if too many to list."""
        if self.catalogue is not None:
            return len(self.catalogue.coordinates)
        free = [p.levels for name, p in self.tunable.items() if name not in self.held]
        return math.prod(math.inf if levels is None else len(levels) for levels in free)

    def read(self, values: Mapping[str, Any]) -> Setting | None:
        """Return a trial's setting in today's terms; None if it has no place among the coordinates.

        That is so if it has a category that is gone, or another value of a fixed parameter.
        """
        given = {**self.backfill, **{name: v for name, v in values.items() if v is not None}}
        known = {name: p.read(given.get(name)) for name, p in self.tunable.items()}
        known |= {n: v if given.get(n) == v else None for n, v in self.fixed.items()}
        setting = self._completed(given | known)
        return None if None in setting.values() else setting

    def allows(self, setting: Setting) -> bool:
        """Whether a setting that has been `read` may run."""
        return (
            all(p.allows(setting[name]) for name, p in self.tunable.items() if name in setting)
            and all(setting.get(name, value) == value for name, value in self.pinned({}).items())
            and all(constraint.holds(setting) for constraint in self.by_form[0])
            and all(rule.holds(setting) for rule in self.by_form[1])
            and (self.catalogue is None or setting in self.catalogue)
        )

    def pinned(self, fixed: Mapping[str, Any]) -> Setting:
        """Return the values that a trial must have, given those that its caller has fixed."""
        pinned: Setting = {}
        for name, value in {**self.held, **fixed}.items():
            if name in self.fixed and value == self.fixed[name]:
                continue
            if name not in self.tunable:
                raise InvalidInputError(
                    f"Cannot fix {name!r} at {value!r}. Choose among the parameters that are being "
                    f"tuned: {list(self.tunable)}."
                )
            parameter = self.tunable[name]
            if isinstance(parameter, Range) and parameter.digits is not None:
                value = round(value, parameter.digits) if isinstance(value, float) else value
            if (known := parameter.read(value)) is None or not parameter.allows(known):
                raise InvalidInputError(
                    f"Cannot fix {name!r} at {value!r}, which the search space does not allow. "
                    "Choose another value, or widen the parameter."
                )
            pinned[name] = known
        return pinned

    def in_context(self, values: Mapping[str, Any], remedy: str) -> Setting:
        """Return `pinned`, but insist on a value for each context parameter.

        `remedy` says how to give them, with `{}` for an example.
        """
        pinned = self.pinned(values)
        if lacking := [name for name in self.context if name not in pinned]:
            example = "{" + ", ".join(f"{name!r}: ..." for name in self.context) + "}"
            raise InvalidInputError(
                f"The best setting depends on the context, but there is no value for {lacking}. "
                + remedy.format(example)
            )
        return pinned

    def coordinates(self, setting: Setting) -> list[float]:
        """Return the coordinates of a setting that has been `read`; 0 where it is switched off."""
        return [p.coordinate(setting[n]) if n in setting else 0.0 for n, p in self.tunable.items()]

    def setting_at(self, coordinates: Sequence[float], pinned: Setting) -> Setting:
        """Return the setting with these coordinates, and with exactly the `pinned` values."""
        if self.catalogue is not None:
            given = {name: pinned[name] for name in self.catalogue.unlisted}
            return self._completed(self.catalogue.nearest(coordinates) | given)
        pairs = zip(self.tunable.values(), coordinates, strict=True)
        return self._completed({p.name: p.value_at(x) for p, x in pairs} | self.fixed | pinned)

    def tidy(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values for printing, without the float error of a grid's levels."""
        grids = {name: p for name, p in self.tunable.items() if isinstance(p, Choice)}
        return {name: grids[name].tidy(v) if name in grids else v for name, v in values.items()}

    def _completed(self, values: dict[str, Any]) -> dict[str, Any]:
        """Add the derived parameters, and leave out those that are switched off."""
        for p in self.parameters:
            if isinstance(p, Derived) and all(values.get(name) is not None for name in p.sources):
                values[p.name] = p.compute(values)
        return {p.name: values.get(p.name) for p in self.parameters if self._exists(p.name, values)}

    def _exists(self, name: str, values: Mapping[str, Any]) -> bool:
        if name not in self.conditions:
            return True
        parent, switches = self.conditions[name]
        return values.get(parent) in switches and self._exists(parent, values)

    def _input(self, parameter: Tunable) -> Input:
        condition = self.conditions.get(parameter.name)
        while condition is not None and condition.parent in self.fixed:
            condition = self.conditions.get(condition.parent)
        if condition is None:
            return parameter.input
        parent = self.tunable[condition.parent]
        assert isinstance(parent, Choice)
        presence = tuple((parent.coordinate(v), v in condition.values) for v in parent.values)
        return replace(
            parameter.input, parent=[*self.tunable].index(parent.name), presence=presence
        )
