"""What a study optimises, and within which limits."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from ax_priorbo.engine.errors import InvalidInputError
from ax_priorbo.engine.record.trials import Outcome


class Term(NamedTuple):
    """A metric, by its column in the tables and by Ax's name for it in models, with a weight."""

    name: str
    signature: str
    weight: float


@dataclass(frozen=True)
class Quantity:
    """A metric, or a weighted sum of metrics. It gets one model.

    Attributes:
        sign: 1 if higher is better or safer, and -1 if lower is.
    """

    terms: tuple[Term, ...]
    sign: float = 1.0

    @classmethod
    def metric(cls, name: str, sign: float = 1.0) -> Self:
        """Return the quantity that is one metric."""
        return cls((Term(name, name, 1.0),), sign)

    @property
    def name(self) -> str:
        """How messages call it."""
        return " + ".join(t.name if t.weight == 1 else f"{t.weight:g}*{t.name}" for t in self.terms)

    def of(self, outcome: Outcome) -> tuple[float, float]:
        """Return its mean and SEM in one run; both are NaN if a metric is missing."""
        parts = [(t.weight, *outcome.get(t.signature, (math.nan, math.nan))) for t in self.terms]
        return sum(w * mean for w, mean, _ in parts), math.hypot(*(w * sem for w, _, sem in parts))


@dataclass(frozen=True)
class Limit:
    """A bound on a quantity. It is NaN if it is relative to a baseline that has no result yet."""

    quantity: Quantity
    bound: float
    expression: str = field(default="", compare=False)

    def margin(self, values: Any) -> Any:
        """Return by how much these numbers, arrays or tensors meet it."""
        return self.quantity.sign * (values - self.bound)

    def margin_in(self, outcome: Outcome) -> float:
        """Return by how much a run meets it; NaN if that is unknown."""
        return float(self.margin(self.quantity.of(outcome)[0]))


@dataclass(frozen=True)
class OptimizationConfig:
    """The objectives and the outcome constraints.

    Attributes:
        thresholds: With several objectives, the values beyond which they are worth nothing.
    """

    objectives: tuple[Quantity, ...]
    limits: tuple[Limit, ...] = ()
    thresholds: tuple[Limit, ...] = ()

    @property
    def objective(self) -> Quantity:
        """The only objective, or the first."""
        return self.objectives[0]

    @property
    def is_multiple(self) -> bool:
        """Whether there are several objectives."""
        return len(self.objectives) > 1

    @property
    def quantities(self) -> list[Quantity]:
        """The objectives, then the other quantities in the constraints."""
        return list(dict.fromkeys([*self.objectives, *(limit.quantity for limit in self.limits)]))

    @property
    def signatures(self) -> list[str]:
        """Of all their metrics."""
        return list(dict.fromkeys(t.signature for q in self.quantities for t in q.terms))

    def limits_on(self, quantity: Quantity) -> list[Limit]:
        """Return the limits and thresholds on a quantity, from either side."""
        return [limit for limit in self.strict().limits if limit.quantity.terms == quantity.terms]

    def named(self, name: str) -> Quantity:
        """Return the quantity of that name."""
        named = {quantity.name: quantity for quantity in self.quantities}
        if name not in named:
            raise InvalidInputError(
                f"{name!r} is neither optimised nor limited. Choose one of {list(named)}."
            )
        return named[name]

    def strict(self) -> Self:
        """Return it with its thresholds as limits too: users write both as constraints."""
        return replace(self, limits=tuple(dict.fromkeys((*self.limits, *self.thresholds))))
