"""The kinds of parameter, and how a tunable one's values map to a model's coordinates.

A coordinate is a number itself, its logarithm or its logit, or else a label's position.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from scipy.special import expit, logit

from ax_priorbo.arrays import Array
from ax_priorbo.sources.query import Input

Value = bool | int | float | str
Setting = dict[str, Value]

MOST_LEVELS = 10_000  # a finer grid is searched as a range, and rounded
_OVERHANG = 1.5e-7  # by which Ax lets a value exceed its bounds

_Scale = Literal["linear", "log", "logit"]
_FORWARD: dict[_Scale, Callable[[float], float]] = {
    "linear": float,
    "log": math.log10,
    "logit": lambda value: float(logit(value)),
}
_BACK: dict[_Scale, Callable[[float], float]] = {
    "linear": float,
    "log": lambda coordinate: math.pow(10, coordinate),
    "logit": lambda coordinate: float(expit(coordinate)),
}
_DEFINED = {"linear": (-math.inf, math.inf), "log": (0, math.inf), "logit": (0, 1)}


def _has_coordinate(value: object, scale: _Scale) -> bool:
    low, high = _DEFINED[scale]
    return isinstance(value, int | float) and low < value < high


def _same_but_for_rounding(value: float, level: float, spacing: float) -> bool:
    """Allow for single precision, and for a grid that was built by repeated addition."""
    return abs(value - level) <= min(1e-6 * abs(level), 1e-3 * spacing) + 1e-9 * spacing


@dataclass(frozen=True)
class Range:
    """Any number between two bounds; or only those with so many decimal `digits`."""

    name: str
    lower: float
    upper: float
    integer: bool = False
    scale: _Scale = "linear"
    digits: int | None = None

    @property
    def step(self) -> float:
        """The spacing of its values, or 0 if it is continuous."""
        return 1 if self.integer else 0 if self.digits is None else 10.0**-self.digits

    @cached_property
    def levels(self) -> Array | None:
        """The coordinates of all its values, unless there are too many."""
        if not self.step or (count := round((self.upper - self.lower) / self.step)) >= MOST_LEVELS:
            return None
        values = (self._rounded(self.lower + place * self.step) for place in range(count + 1))
        return np.array([*map(self.coordinate, values)])

    @cached_property
    def input(self) -> Input:
        """How a table's column becomes this coordinate."""
        bounds = self.coordinate(self.lower), self.coordinate(self.upper)
        return Input(self.name, log=self.scale == "log", logit=self.scale == "logit", bounds=bounds)

    def read(self, value: Any) -> Value | None:
        """Return the value without any float error; None if it has no coordinate."""
        if not _has_coordinate(value, self.scale):
            return None
        nearest = self._rounded(value)
        return nearest if _same_but_for_rounding(value, nearest, self.step) else float(value)

    def allows(self, value: Any) -> bool:
        """Whether a value that has been `read` may run."""
        inside = self.lower - _OVERHANG <= value <= self.upper + _OVERHANG
        return bool(inside and value == self._rounded(value))

    def coordinate(self, value: Any) -> float:
        """Return the value's coordinate."""
        return _FORWARD[self.scale](value)

    def value_at(self, coordinate: float) -> Value:
        """Return the nearest allowed value. A bound comes back exactly."""
        low, high = self.input.bounds
        slack = 1e-13 * (high - low)
        if coordinate <= low + slack or coordinate >= high - slack:
            return self._rounded(self.lower if coordinate <= low + slack else self.upper)
        return self._rounded(_BACK[self.scale](coordinate))

    def _rounded(self, value: float) -> float:
        if self.integer:
            return round(value)
        return float(value) if self.digits is None else round(float(value), self.digits) + 0.0


@dataclass(frozen=True)
class Choice:
    """One of several values. Ordered numbers keep their distances; all others are labels."""

    name: str
    values: tuple[Any, ...]
    ordered: bool
    scale: _Scale = "linear"

    @cached_property
    def levels(self) -> Array:
        """The coordinates of its values."""
        return np.array([*map(self.coordinate, self.values)])

    @cached_property
    def input(self) -> Input:
        """How a table's column becomes this coordinate."""
        if not self._is_quantity:
            return Input(self.name, categories=tuple(map(str, self.values)), ordered=self.ordered)
        bounds = float(self.levels.min()), float(self.levels.max())
        return Input(self.name, log=self.scale == "log", bounds=bounds)

    def read(self, value: Any) -> Value | None:
        """Return the listed value that is meant or, for ordered numbers, any that has a place."""
        if value in self._places:
            return self.values[self._places[value]]
        if not (self._spacing and _has_coordinate(value, self.scale)):
            return None
        nearest = min(self.values, key=lambda level: abs(level - value))
        if _same_but_for_rounding(value, nearest, self._spacing):
            return nearest
        return value if self.ordered else None

    def allows(self, value: Any) -> bool:
        """Whether a value that has been `read` may run."""
        return value in self._places

    def coordinate(self, value: Any) -> float:
        """Return the value's coordinate."""
        return _FORWARD[self.scale](value) if self._is_quantity else float(self._places[value])

    def value_at(self, coordinate: float) -> Value:
        """Return the nearest of its values."""
        return self.values[int(np.abs(self.levels - coordinate).argmin())]

    def tidy(self, value: Any) -> Value:
        """Return a value as its author meant it: 2.4 for a grid's 2.4000000000000004."""
        if not (isinstance(value, float) and self._spacing):
            return value
        short = round(value, 6 - math.floor(math.log10(self._spacing))) + 0.0
        return short if _same_but_for_rounding(short, value, self._spacing) else value

    @cached_property
    def _places(self) -> dict[Value, int]:
        return {value: place for place, value in enumerate(self.values)}

    @cached_property
    def _spacing(self) -> float:
        """The least gap between its values, or 0 if they are no numbers."""
        if any(isinstance(value, str | bool) for value in self.values):
            return 0
        return min(above - below for below, above in pairwise(sorted(self.values)))

    @property
    def _is_quantity(self) -> bool:
        return self.ordered and self._spacing > 0


@dataclass(frozen=True)
class Fixed:
    """A parameter with one value."""

    name: str
    value: Value


@dataclass(frozen=True)
class Derived:
    """A parameter that is computed from its `sources`."""

    name: str
    sources: tuple[str, ...]
    compute: Callable[[Any], Any]


Tunable = Range | Choice
Parameter = Range | Choice | Fixed | Derived
