"""Read a study file's objective and outcome constraints.

They are written as for Ax, whose own parser takes seconds to import and refuses names such as
`yield`, `gamma` or `Power [MW]`.
"""

import ast
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from ax_priorbo.simulations.reading.names import matches, split_unit

Weights = list[tuple[str, float]]
_Sum = dict[str, float]  # by name; the constant's is ""

_NUMBER = r"(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NAME = r"~?[^\W\d]\w*(?:(?: +|: *|[.|@/]|(?<=\w\w)-)\w+| *\[[^\]]*\]| *\([^()]*\))*"
_TYPOGRAPHY = str.maketrans({"\N{MINUS SIGN}": "-", "≤": "<=", "≥": ">=", "^": "**"})


class Constraint(NamedTuple):
    """`Σ weight * metric <= bound` if it is an upper one, and else `>=`."""

    text: str
    weights: Weights
    is_upper: bool
    bound: float


def objectives(text: str, columns: Iterable[str]) -> list[Weights]:
    """Return the weighted metrics of each objective. `columns` show where an odd name ends."""
    try:
        tree, names = _parsed(text, columns)
        sums = [
            _sum(part, names) for part in (tree.elts if isinstance(tree, ast.Tuple) else [tree])
        ]
        if not sums or any(total.get("") or not _weights(total) for total in sums):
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
        tree, names = _parsed(text, columns)
        match tree:
            case ast.Compare(left, [ast.LtE() | ast.GtE() as relation], [right]):
                excess = _plus(_sum(left, names), _times(_sum(right, names), -1))
                excess = _times(excess, 1 if isinstance(relation, ast.LtE) else -1)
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


def names_in(text: str, *, without: Iterable[str]) -> list[str]:
    """Return the words in a formula other than these names, and other than its functions."""
    known = [rf"(?<!\w){re.escape(n)}(?!\w)" for n in sorted(without, key=len, reverse=True)]
    found = re.findall("|".join([*known, _NUMBER, r"\w+\s*\(", r"(\w+)"]), text)
    return [*filter(None, found)]


def _parsed(text: str, columns: Iterable[str]) -> tuple[ast.expr, list[str]]:
    """Take names as Ax does, unless only the columns' own names make sense of the text."""
    columns = list(columns)
    known = {name for column in columns for name in (column, split_unit(column)[0])}
    odd = [n for n in known if n.strip(" +-*,") == n and not re.fullmatch(f"{_NUMBER}|", n)]
    listed = [rf"(?<!\w)(?i:{re.escape(n)})(?!\w)" for n in sorted(odd, key=len, reverse=True)]
    with suppress(ValueError):
        tree, names = _tree(text, _NAME)
        if {*map(str.casefold, names)} <= {*map(str.casefold, known)}:
            return tree, names
    with suppress(ValueError):
        tree, names = _tree(text, "|".join([*listed, _NAME]))
        if all(matches(name, columns) for name in names):
            return tree, names
    return _tree(text, _NAME)


def _tree(text: str, name: str) -> tuple[ast.expr, list[str]]:
    """Return the syntax tree, in which `_0` stands for the first name. It is never evaluated."""
    names: list[str] = []

    def token(match: re.Match[str]) -> str:
        if match["name"] is None:
            return match[0]
        names.append(match[0])
        return f" _{len(names) - 1} "

    source = re.sub(f"(?P<name>{name})|{_NUMBER}", token, text).translate(_TYPOGRAPHY)
    try:
        if "#" in source:  # Python would drop the rest
            raise ValueError
        return ast.parse(" ".join(source.split()), mode="eval").body, names
    except (SyntaxError, RecursionError, MemoryError) as error:
        raise ValueError from error


def _sum(node: ast.expr, names: list[str]) -> _Sum:
    match node:
        case ast.Name(alias):
            return {names[int(alias[1:])]: 1.0}
        case ast.Constant(int() | float() as number) if abs(number) < 1e300:
            return {"": float(number)}
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return _times(_sum(operand, names), -1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left, operator, right):
            with suppress(ArithmeticError):
                return _combined(_sum(left, names), operator, _sum(right, names))
    raise ValueError


def _combined(left: _Sum, operator: ast.operator, right: _Sum) -> _Sum:
    match operator, [*left], [*right]:
        case ast.Add(), _, _:
            return _plus(left, right)
        case ast.Sub(), _, _:
            return _plus(left, _times(right, -1))
        case ast.Mult(), [""], _:
            return _times(right, left[""])
        case ast.Mult(), _, [""]:
            return _times(left, right[""])
        case ast.Div(), _, [""]:
            return {name: weight / right[""] for name, weight in left.items()}
        case ast.Pow(), [""], [""]:
            return {"": math.pow(left[""], right[""])}
    raise ValueError


def _plus(left: _Sum, right: _Sum) -> _Sum:
    return {name: left.get(name, 0.0) + right.get(name, 0.0) for name in left | right}


def _times(total: _Sum, factor: float) -> _Sum:
    return {name: factor * weight for name, weight in total.items()}


def _weights(total: _Sum) -> Weights:
    return sorted((name, weight) for name, weight in total.items() if name and weight)
