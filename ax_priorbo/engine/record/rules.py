"""Parameter constraints that are given as text. They are parsed as arithmetic, and never run."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from ax_priorbo.arithmetic import Expression, Operation, UnreadableError, names_in
from ax_priorbo.arithmetic import parse as parse_arithmetic
from ax_priorbo.engine.errors import InvalidInputError

_LONGEST = 2000  # characters
_ROUNDING, _ROUNDING_OF_EQUALITY = 1e-12, 1e-9  # relative to the terms
_ALLOWED = (
    "Write it with numbers, parameter names, + - * / ** and brackets, and compare with <=, >=, "
    "==, < or >. A root is `x ** 0.5`, and a distance `-1 <= a - b <= 1`. Put a name that has "
    "other signs than letters, digits and _ between backticks."
)


@dataclass(frozen=True)
class Rule:
    """One comparison, as `excess <= 0`, `excess < 0` or `excess == 0`.

    Attributes:
        text: As the user wrote it. A chain of comparisons gives several rules with one text.
    """

    text: str
    excess: Operation = field(repr=False)
    is_equality: bool
    is_strict: bool

    @property
    def names(self) -> set[str]:
        """The parameters in it."""
        return names_in(self.excess)

    def margin(self, values: Mapping[str, Any], number: Callable[[float], Any]) -> tuple[Any, Any]:
        """Return by how much arrays or tensors of values meet it, and the size of its terms.

        `number` turns a constant into their kind, so that nothing raises where it is undefined.
        """
        excess, size = _evaluated(self.excess, values, number)
        return -excess, size

    def is_met(self, margin: Any, size: Any, share_of_rounding: float = 1.0) -> Any:
        """Whether a `margin` meets it, but for rounding. An undefined one does not."""
        if self.is_equality:
            met = abs(margin) <= share_of_rounding * _ROUNDING_OF_EQUALITY * size
        elif self.is_strict:
            met = margin > _ROUNDING * size / share_of_rounding
        else:
            met = margin >= -share_of_rounding * _ROUNDING * size
        return met & (abs(margin) < math.inf)

    def holds(self, setting: Mapping[str, Any]) -> bool:
        """Whether the setting meets it. One that lacks a parameter, being switched off, does."""
        if not (names := self.names) <= setting.keys():
            return True
        with np.errstate(all="ignore"):
            values = {name: np.float64(setting[name]) for name in names}
            return bool(self.is_met(*self.margin(values, np.float64)))

    def linear_form(self, constants: Mapping[str, Any]) -> tuple[dict[str, float], float] | None:
        """Return the weights and the bound of `Σ weight * value <= bound`, if it is linear."""
        if self.is_strict or _degree(self.excess, constants) > 1:
            return None
        zeros = dict.fromkeys(sorted(self.names - constants.keys()), 0.0)

        def excess(**values: float) -> float:
            known = {name: np.float64(v) for name, v in {**constants, **zeros, **values}.items()}
            with np.errstate(all="ignore"):
                return float(_evaluated(self.excess, known, np.float64)[0])

        # A probe as large as the constant keeps the weight from drowning in its rounding.
        probe = 2.0 ** max(math.frexp(offset := excess())[1], 0)
        weights = {name: (excess(**{name: probe}) - offset) / probe for name in zeros}
        weights = {name: weight for name, weight in weights.items() if weight}
        is_sound = weights and all(map(math.isfinite, weights.values()))
        return (weights, -offset) if is_sound else None


def parse(text: str) -> list[Rule]:
    """Return a rule for each comparison in the text, or say what is wrong with it."""
    if len(text) > _LONGEST:
        raise InvalidInputError(f"A parameter constraint has over {_LONGEST} characters. Split it.")
    try:
        sides, relations = parse_arithmetic(text)
        if not relations:
            raise UnreadableError("is not a comparison")
        if not all(names_in(*pair) for pair in pairwise(sides)):
            raise UnreadableError("compares numbers alone")
    except UnreadableError as error:
        raise InvalidInputError(f"The parameter constraint {text!r} {error}. {_ALLOWED}") from None
    rules = []
    for relation, pair in zip(relations, pairwise(sides), strict=True):
        excess = Operation(operator.sub, pair[::-1] if ">" in relation else pair)
        rules.append(Rule(text, excess, relation == "==", "=" not in relation))
    return rules


def _evaluated(
    expression: Expression, values: Mapping[str, Any], number: Callable[[float], Any]
) -> tuple[Any, Any]:
    """Return the value, and the size that it would have if no terms cancelled."""
    if not isinstance(expression, Operation):
        value = values[expression] if isinstance(expression, str) else number(expression)
        return value, abs(value)
    operands, sizes = zip(
        *(_evaluated(e, values, number) for e in expression.operands), strict=True
    )
    value = expression.function(*operands)
    if expression.function is operator.mul:
        return value, sizes[0] * sizes[1]
    return value, abs(value) if expression.function in (operator.truediv, operator.pow) else sum(
        sizes
    )


def _degree(expression: Expression, constants: Mapping[str, Any]) -> int:
    """Return 0 for a constant, 1 for a linear expression, and more for any other."""
    if not isinstance(expression, Operation):
        return int(isinstance(expression, str) and expression not in constants)
    degrees = [_degree(operand, constants) for operand in expression.operands]
    if expression.function is operator.mul:
        return sum(degrees)
    if expression.function is operator.truediv:
        return degrees[0] + 2 * degrees[1]
    return max(degrees) * (2 if expression.function is operator.pow else 1)
