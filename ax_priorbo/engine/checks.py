"""Checks of single settings, with errors that name the setting."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real

from ax_priorbo.engine.errors import InvalidInputError


def whole_number(name: str, value: object, *, least: int) -> int:
    """Return `value` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InvalidInputError(f"{name} must be a whole number from {least} up, but is {value!r}.")
    return int(value)


def share(name: str, value: object) -> float:
    """Return `value` as a float between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InvalidInputError(
            f"{name} must be above 0 and below 1, such as 0.9, but is {value!r}."
        )
    return float(value)


def amount(name: str, value: object) -> float:
    """Return `value` as a finite float that is not negative."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InvalidInputError(f"{name} must be a finite number from 0 up, but is {value!r}.")
    return float(value)


def amounts(name: str, value: object) -> float | dict[str, float] | None:
    """Return `value` as one `amount`, or as one for each name; None if it names nothing."""
    if not isinstance(value, Mapping):
        return amount(name, value)
    return {key: amount(f"{name} of {key!r}", each) for key, each in value.items()} or None


def flag(name: str, value: object, *, why: str) -> bool:
    """Return `value` if it is a bool."""
    if not isinstance(value, bool):
        raise InvalidInputError(f"{name} must be True or False, but is {value!r}. {why}")
    return value


def steps(name: str, value: object) -> dict[str, float]:
    """Return `value` as a step above 0 for each parameter."""
    if not isinstance(value, Mapping):
        raise InvalidInputError(
            f"{name} gives a step for each parameter, such as {{'kp': 0.2}}, but is {value!r}."
        )
    sizes = {key: amount(f"{name} of {key!r}", step) for key, step in value.items()}
    if stuck := [key for key, step in sizes.items() if not step]:
        raise InvalidInputError(
            f"{name} is 0 for {stuck}. To hold a parameter, pass it in fixed_parameters."
        )
    return sizes


def one_of(name: str, value: object, choices: Sequence[object]) -> None:
    """Refuse a value that is not among `choices`."""
    if value not in choices:
        raise InvalidInputError(f"Unknown {name} {value!r}. Choose one of {list(choices)}.")


def texts(name: str, values: object, *, example: str) -> tuple[str, ...]:
    """Return the distinct texts of a list, in order."""
    is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    listed = [*values] if is_list else [None]  # type: ignore[misc]
    if not all(isinstance(value, str) for value in listed):
        raise InvalidInputError(
            f"{name} must be a list of texts, such as [{example!r}], but is {values!r}."
        )
    return tuple(dict.fromkeys(map(str, listed)))
