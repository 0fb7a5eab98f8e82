"""Metrics that follow from others. Their text is parsed as arithmetic, and never run."""

import math
import operator
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ax_priorbo.arithmetic import Expression, Operation, UnreadableError, names_in, parse
from ax_priorbo.engine.errors import InvalidInputError
from ax_priorbo.engine.record.trials import Outcome, Reading, Trial

_FUNCTIONS = {
    "abs": np.absolute,
    "min": np.minimum,
    "max": np.maximum,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
}
_RISING = (operator.add, operator.pos, np.minimum, np.maximum, np.sqrt, np.exp, np.log)
_MOST_STEPS = 250  # with the formulas in it written out; well within Python's depth of recursion
_TINY = 1e-12
_ALLOWED = (
    f"Write it with numbers, metrics, + - * / **, brackets and {', '.join(_FUNCTIONS)}. Put a "
    "name that has other signs than letters, digits and _ between backticks."
)


@dataclass(frozen=True)
class Formula:
    """Arithmetic on measured metrics.

    Attributes:
        inputs: The name and the signature of each. All values come in this order.
        uses: The names of the formulas that are written out in it, its own included.
    """

    expression: Expression
    inputs: tuple[tuple[str, str], ...]
    uses: tuple[str, ...] = ()

    def __call__(self, values: Any, library: Any = np) -> Any:
        """Map m arrays to one, which is NaN where it is undefined.

        With `torch` as the library, an argument that has to be positive is made so instead: a
        model's draws may stray where the plant cannot.
        """
        named = {name: value for (name, _), value in zip(self.inputs, values, strict=True)}
        with np.errstate(all="ignore"):
            return _evaluated(self.expression, named, library)

    def variance(self, values: Any, lows: Any, highs: Any, library: Any = np) -> Any:
        """Return its variance if each input lies one deviation from its `lows` and `highs`.

        Each side counts by itself, since at a kink they would cancel.
        """
        centre, total = self(values, library), 0
        for place, ends in enumerate(zip(lows, highs, strict=True)):
            for end in ends:
                moved = self([*values[:place], end, *values[place + 1 :]], library)
                total = total + (moved - centre) ** 2 / 2
        return total

    def direction(self, name: str) -> float:
        """Return 1 if its form shows that it never falls with an input, -1 if never rises, or 0."""
        found = {*_directions(self.expression, name, 1.0)}
        return found.pop() if len(found) == 1 else 0.0

    def direction_in(self, outcome: Outcome, name: str) -> float:
        """Return the sign of its slope in an input, at one run's results."""
        ends = []
        for own, signature in self.inputs:
            value = outcome.get(signature, (math.nan,))[0]
            ends.append(value + np.array([-1e-6, 1e-6]) * (abs(value) or 1.0) * (own == name))
        return float(np.nan_to_num(np.sign(np.diff(self(ends))[0])))

    @cached_property
    def one_signed(self) -> set[str]:
        """The inputs that it divides by, or takes a root or a logarithm of."""
        operands = (
            step.operands[-1] if step.function is operator.truediv else step.operands[0]
            for step in _steps(self.expression)
            if step.function is operator.truediv or _needs_positive(step)
        )
        return {operand for operand in operands if isinstance(operand, str)}

    def of(self, outcome: Outcome) -> tuple[float, float] | None:
        """Return its mean and SEM in a run that has all inputs. A bound among them gives one."""
        if any(signature not in outcome for _, signature in self.inputs):
            return None
        means, sems = np.array([outcome[signature] for _, signature in self.inputs]).T
        if np.isinf(sems).any():
            return float(self(means)), math.inf
        with np.errstate(all="ignore"):
            sem = math.sqrt(self.variance(means, means - sems, means + sems))
        # Where it is flat, noisy inputs must not pass for an exact result.
        return float(self(means)), sem if 0 < sem < math.inf or not sems.any() else math.nan


def checked(option: str, texts: object) -> dict[str, str]:
    """Return formulas by name, if each can be read and none leads back to itself."""
    pairs: list[Any] = [*texts.items()] if isinstance(texts, Mapping) else [(None, None)]
    if not all(isinstance(part, str) for pair in pairs for part in pair):
        raise InvalidInputError(
            f"{option} gives a text for each name, such as {{'miss': 'abs(width - 3)'}}, but is "
            f"{texts!r}."
        )
    formulas_of(dict(pairs), {})
    return dict(pairs)


def formulas_of(texts: Mapping[str, str], signatures: Mapping[str, str]) -> dict[str, Formula]:
    """Return each formula in terms of measured metrics, whose signatures default to their names."""
    parsed = {name: _parsed(name, text) for name, text in texts.items()}

    def formula(name: str) -> Formula:
        met: list[object] = []

        def written_out(part: Expression, path: tuple[str, ...]) -> Expression:
            met.append(part)
            if len(met) > _MOST_STEPS:
                raise InvalidInputError(
                    f"The formula {name!r} has over {_MOST_STEPS} parts. Compute some of them "
                    "yourself, and report them as metrics."
                )
            if isinstance(part, Operation):
                return part._replace(operands=tuple([written_out(e, path) for e in part.operands]))
            if not isinstance(part, str) or part not in parsed:
                return part
            if part in path:
                raise InvalidInputError(
                    f"The formulas go round in a circle: {' -> '.join([*path, part])}. Give each "
                    "a name that none of its inputs has."
                )
            return written_out(parsed[part], (*path, part))

        expression = written_out(name, ())
        inputs = tuple((n, signatures.get(n, n)) for n in sorted(names_in(expression)))
        return Formula(expression, inputs, tuple(n for n in parsed if n in met))

    return {name: formula(name) for name in parsed}


def with_derived(trial: Trial, formulas: Mapping[str, Formula], names: Mapping[str, str]) -> Trial:
    """Return the trial with readings of the formulas, by signature, wherever it has their inputs.

    They replace any that were reported. `names` has each signature's name.
    """
    readings, history = trial.readings, trial.history() if formulas else []
    for metric, formula in formulas.items():
        inputs = {signature for _, signature in formula.inputs}
        steps = {reading.step for reading in readings if reading.metric in inputs}
        values = [(step, formula.of(outcome)) for step, outcome in history if step in steps]
        if own := [Reading(metric, *value, step, names[metric]) for step, value in values if value]:
            readings = (*(reading for reading in readings if reading.metric != metric), *own)
    return replace(trial, readings=readings)


def _parsed(name: str, text: str) -> Expression:
    try:
        parts, relations = parse(text, functions=_FUNCTIONS)
        if relations:
            raise UnreadableError("is a comparison, which belongs in outcome_constraints")
        if len(parts) != 1:
            raise UnreadableError("is not one value")
        if not names_in(*parts):
            raise UnreadableError("names no metric")
    except UnreadableError as error:
        raise InvalidInputError(f"The formula {name!r}, {text!r}, {error}. {_ALLOWED}") from None
    return parts[0]


def _evaluated(expression: Expression, values: Mapping[str, Any], library: Any) -> Any:
    if isinstance(expression, str):
        return values[expression]
    if not isinstance(expression, Operation):
        return library.asarray(expression, dtype=library.float64)
    first, *others = (_evaluated(operand, values, library) for operand in expression.operands)
    if library is not np and _needs_positive(expression):
        first = first.clamp_min(_TINY**2)
    function = expression.function
    return (getattr(library, function.__name__) if function in _FUNCTIONS.values() else function)(
        first, *others
    )


def _needs_positive(step: Operation) -> bool:
    if step.function is not operator.pow:
        return step.function in (np.sqrt, np.log)
    power = _constant(step.operands[1])
    return power is None or not power.is_integer()


def _constant(expression: Expression) -> float | None:
    with np.errstate(all="ignore"):
        return None if names_in(expression) else float(_evaluated(expression, {}, np))


def _steps(expression: Expression) -> Iterator[Operation]:
    if isinstance(expression, Operation):
        yield expression
        for operand in expression.operands:
            yield from _steps(operand)


def _directions(expression: Expression, name: str, sign: float) -> Iterator[float]:
    """Yield how the whole moves with each mention of a name; 0 where that depends on values."""
    if not isinstance(expression, Operation):
        yield from [sign] * (expression == name)
        return
    function, operands = expression
    signs = [float(function in _RISING)] * len(operands)
    if function in (operator.sub, operator.neg):
        signs = [1.0, -1.0][-len(operands) :]
    elif function in (operator.mul, operator.truediv):
        left, right = (float(np.sign(_constant(operand) or 0.0)) for operand in operands)
        signs = [right, left * (function is operator.mul)]
    for operand, own in zip(operands, signs, strict=True):
        yield from _directions(operand, name, sign * own)
