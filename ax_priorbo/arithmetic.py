"""Read text as arithmetic on numbers and names. It is never run as code, and needs no torch."""

import ast
import keyword
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import reduce
from typing import Any, NamedTuple

NUMBER = r"(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NOTHING = "(?!)"
_OPERATIONS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_RELATIONS = {ast.LtE: "<=", ast.Lt: "<", ast.GtE: ">=", ast.Gt: ">", ast.Eq: "=="}
_DEEPEST = 100  # operations, well within Python's depth of recursion


class UnreadableError(ValueError):
    """The message completes a sentence that begins with the text, as in "cannot be read"."""


class Operation(NamedTuple):
    """A step of arithmetic on other steps, numbers and names."""

    function: Callable[..., Any]
    operands: tuple["Operation | float | str", ...]


Expression = Operation | float | str


class Parsed(NamedTuple):
    """Expressions with one of `<= < >= > ==` between each two, or else with commas."""

    parts: list[Expression]
    relations: list[str]


def parse(
    text: str,
    name: str = _NOTHING,
    signs: Mapping[int, str] | None = None,
    functions: Mapping[str, Any] | None = None,
) -> Parsed:
    """Return the text's expressions, or raise `UnreadableError`.

    Args:
        text: Its names are Python's, or stand between backticks.
        name: A pattern for further names; see `any_of`.
        signs: What to read in place of characters outside the names, as for `str.translate`.
        functions: NumPy's, by the names that may be called. One of two arguments takes more too.
    """
    stand_ins: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match.lastgroup is None:  # a number, whose exponent is no name
            return match[0]
        stand_ins[alias := f"__{len(stand_ins)}__"] = match[match.lastgroup]
        return f" {alias} "

    def expression(node: ast.expr, depth: int = 0) -> Expression:
        if depth > _DEEPEST:
            raise UnreadableError(f"nests more than {_DEEPEST} operations")
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return float(str(value))  # a whole number beyond the floats becomes infinite
            case ast.Name():  # as it was typed, since Python turns a micro sign into a mu
                typed = ast.get_source_segment(source, node) or node.id
                return stand_ins.get(typed, typed)
            case ast.BinOp(left, op, right) if type(op) in _OPERATIONS:
                operands = expression(left, depth + 1), expression(right, depth + 1)
                return Operation(_OPERATIONS[type(op)], operands)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATIONS:
                return Operation(_OPERATIONS[type(op)], (expression(operand, depth + 1),))
            case ast.Call(ast.Name(called), arguments, []) if functions:
                inner = [expression(argument, depth + 1) for argument in arguments]
                return _called(stand_ins.get(called, called), inner, functions)
        typed = re.sub(r"__\d+__", lambda m: stand_ins.get(m[0], m[0]), ast.unparse(node))
        raise UnreadableError(f"has {typed!r}, which is not arithmetic")

    source = re.sub(f"(?P<name>{name})|`(?P<quoted>[^`]+)`|{NUMBER}", stand_in, text)
    source = " ".join(source.translate(signs or {}).split())
    try:
        match tree := ast.parse(source, mode="eval").body:
            case ast.Compare(first, ops, others) if {*map(type, ops)} <= _RELATIONS.keys():
                relations = [_RELATIONS[type(op)] for op in ops]
                return Parsed([*map(expression, [first, *others])], relations)
        return Parsed([*map(expression, tree.elts if isinstance(tree, ast.Tuple) else [tree])], [])
    except UnreadableError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise UnreadableError("cannot be read") from None


def any_of(names: Iterable[str]) -> str:
    """Return a pattern for these names, longest first, but for any that is a number."""
    fit = [n for n in names if not re.fullmatch(f"{NUMBER}|", n)]
    listed = "|".join(map(re.escape, sorted(fit, key=len, reverse=True))) or _NOTHING
    return rf"(?<!\w)(?:{listed})(?!\w)"


def quoted(text: str, known: Iterable[str]) -> str:
    """Put known names such as `gain-p` in backticks, unless the text makes sense as it is."""
    known = set(known)
    with suppress(UnreadableError):
        if names_in(*parse(text).parts) <= known:
            return text
    pattern = f"`[^`]+`|({any_of(known)})|{NUMBER}"
    return re.sub(pattern, lambda m: f"`{m[1]}`" if m[1] and not _is_plain(m[1]) else m[0], text)


def names_in(*expressions: Expression) -> set[str]:
    """Return the names that the expressions use."""
    within = (names_in(*e.operands) for e in expressions if isinstance(e, Operation))
    return {e for e in expressions if isinstance(e, str)}.union(*within)


def _called(name: str, arguments: list[Expression], functions: Mapping[str, Any]) -> Expression:
    if (function := functions.get(name)) is None:
        raise UnreadableError(f"calls the unknown function {name!r}")
    if min(len(arguments), 2) != function.nin:
        wanted = "one argument" if function.nin == 1 else "two or more arguments"
        raise UnreadableError(f"must give {name} {wanted}")
    if function.nin == 1:
        return Operation(function, tuple(arguments))
    return reduce(lambda *pair: Operation(function, pair), arguments)


def _is_plain(name: str) -> bool:
    return name.isidentifier() and not keyword.iskeyword(name)
