"""Read a study file's objective and outcome constraints.

They are written as for Ax, whose own parser takes seconds to import and refuses names such as
`yield`, `gamma` or `Power [MW]`.
"""

import math
import operator
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from ax_priorbo.arithmetic import Expression, Operation, Parsed, any_of, names_in, parse
from ax_priorbo.reading.names import matches, split_unit

Weights = list[tuple[str, float]]
_Sum = dict[str, float]  # by name; the constant's is ""

_NAME = r"~?[^\W\d]\w*(?:(?: +|: *|[.|@/]|(?<=\w\w)-)\w+| *\[[^\]]*\]| *\([^()]*\))*"
# Python would drop all after a #, and can read no $.
_SIGNS = str.maketrans({"\N{MINUS SIGN}": "-", "≤": "<=", "≥": ">=", "^": "**", "#": "$"})


class Constraint(NamedTuple):
    """`Σ weight * metric <= bound` if it is an upper one, and else `>=`."""

    text: str
    weights: Weights
    is_upper: bool
    bound: float


def objectives(text: str, columns: Iterable[str]) -> list[Weights]:
    """Return the weighted metrics of each objective. `columns` show where an odd name ends."""
    try:
        parts, relations = _parsed(text, columns)
        sums = [*map(_sum, parts)]
        if relations or not sums or any(total.get("") or not _weights(total) for total in sums):
            raise ValueError
    except ValueError:
        raise ValueError(
            f'objective = "{text}" is not a metric or a weighted sum of metrics. Write "power" to '
            'maximise, "-cost" to minimise, or "power - 0.5 * cost".'
        ) from None
    used = [name for total in sums for name, _ in _weights(total)]
    if len(set(used)) < len(used):
        raise ValueError(f'objective = "{text}" has a metric in two objectives. Keep it in one.')
    return [*map(_weights, sums)]


def constraint(text: str, columns: Iterable[str]) -> Constraint:
    """Return an outcome constraint in the form to which Ax brings it."""
    try:
        match _parsed(text, columns):
            case [left, right], ["<=" | ">=" as relation]:
                excess = _plus(_sum(left), _times(_sum(right), -1))
                excess = _times(excess, 1 if relation == "<=" else -1)
            case _:
                raise ValueError
        if not (weights := _weights(excess)):
            raise ValueError
    except ValueError:
        raise ValueError(
            f'"{text}" is not a limit. Write one such as "heat <= 2.5" or "flow >= 10": with one '
            "<= or >=, a decimal point and no unit."
        ) from None
    if "baseline" in excess:
        raise ValueError(f'"{text}" is relative to a baseline. Give the limit as a number.')
    is_upper = any(weight > 0 for _, weight in weights)
    factor = weights[0][1] if len(weights) == 1 else 1 if is_upper else -1
    weights = [(name, weight / factor) for name, weight in weights]
    return Constraint(text, weights, is_upper, -excess.get("", 0.0) / factor + 0.0)


def _parsed(text: str, columns: Iterable[str]) -> Parsed:
    """Take names as Ax does, unless only the columns' own names make sense of the text."""
    columns = list(columns)
    known = {name for column in columns for name in (column, split_unit(column)[0])}
    with suppress(ValueError):
        parsed = parse(text, _NAME, _SIGNS)
        if {*map(str.casefold, names_in(*parsed.parts))} <= {*map(str.casefold, known)}:
            return parsed
    with suppress(ValueError):
        odd = any_of(name for name in known if name.strip(" +-*,") == name)
        parsed = parse(text, f"(?i:{odd})|{_NAME}", _SIGNS)
        if all(matches(name, columns) for name in names_in(*parsed.parts)):
            return parsed
    return parse(text, _NAME, _SIGNS)


def _sum(expression: Expression) -> _Sum:
    match expression:
        case str(name):
            return {name: 1.0}
        case float(number) if abs(number) < 1e300:
            return {"": number}
        case Operation(sign, [operand]):
            return _times(_sum(operand), sign(1))
        case Operation(function, [left, right]):
            with suppress(ArithmeticError):
                return _combined(_sum(left), function, _sum(right))
    raise ValueError


def _combined(left: _Sum, function: object, right: _Sum) -> _Sum:
    match function, [*left], [*right]:
        case operator.add, _, _:
            return _plus(left, right)
        case operator.sub, _, _:
            return _plus(left, _times(right, -1))
        case operator.mul, [""], _:
            return _times(right, left[""])
        case operator.mul, _, [""]:
            return _times(left, right[""])
        case operator.truediv, _, [""]:
            return {name: weight / right[""] for name, weight in left.items()}
        case operator.pow, [""], [""]:
            return {"": math.pow(left[""], right[""])}
    raise ValueError


def _plus(left: _Sum, right: _Sum) -> _Sum:
    return {name: left.get(name, 0.0) + right.get(name, 0.0) for name in left | right}


def _times(total: _Sum, factor: float) -> _Sum:
    return {name: factor * weight for name, weight in total.items()}


def _weights(total: _Sum) -> Weights:
    return sorted((name, weight) for name, weight in total.items() if name and weight)
