"""What a study optimises, and within which limits."""

import math
import operator
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, Literal, NamedTuple, Self

from ax_priorbo.arithmetic import Operation
from ax_priorbo.engine.errors import InvalidInputError
from ax_priorbo.engine.record.formulas import Formula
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
        formula: The whole sum in terms of measured metrics, if some of its own follow from others.
        role: For an input of a formula, whether it has one bad side. If not, `sign` says nothing.
    """

    terms: tuple[Term, ...]
    sign: float = 1.0
    formula: Formula | None = None
    role: Literal["own", "one-sided input", "two-sided input"] = "own"

    @classmethod
    def metric(cls, name: str, sign: float = 1.0) -> Self:
        """Return the quantity that is one metric."""
        return cls((Term(name, name, 1.0),), sign)

    @property
    def name(self) -> str:
        """How messages call it."""
        return " + ".join(t.name if t.weight == 1 else f"{t.weight:g}*{t.name}" for t in self.terms)

    @cached_property
    def inputs(self) -> list["Quantity"]:
        """Those of its formula."""
        found: list[Quantity] = []
        for name, signature in self.formula.inputs if self.formula else ():
            sign = self.sign * self.formula.direction(name) if self.formula else 0.0
            side = Quantity((Term(name, signature, 1.0),), sign or 1.0)
            found.append(replace(side, role="one-sided input" if sign else "two-sided input"))
        return found

    @property
    def signatures(self) -> list[str]:
        """Of its metrics, and of those that they follow from."""
        return [term.signature for part in (self, *self.inputs) for term in part.terms]

    def with_formulas(self, formulas: Mapping[str, Formula]) -> Self:
        """Return it with a `formula`, if any of its metrics is among these."""
        if not any(term.name in formulas for term in self.terms):
            return self
        parts = [formulas.get(t.name) or Formula(t.name, (t[:2],)) for t in self.terms]
        summands = (
            part.expression
            if t.weight == 1
            else Operation(operator.mul, (t.weight, part.expression))
            for t, part in zip(self.terms, parts, strict=True)
        )
        total = reduce(lambda *pair: Operation(operator.add, pair), summands)
        inputs = tuple(sorted({pair for part in parts for pair in part.inputs}))
        uses = tuple(name for part in parts for name in part.uses)
        return replace(self, formula=Formula(total, inputs, uses))

    def is_bound_in(self, outcome: Outcome) -> bool:
        """Whether a run says only that it is at least as bad as its value."""
        mean, sem = self.of(outcome)
        return math.isfinite(mean) and sem == math.inf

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
        """Return by how much a run meets it; NaN if that is unknown.

        A result that is only a bound can show a breach, as it does right at the limit, but no more.
        """
        margin = float(self.margin(self.quantity.of(outcome)[0]))
        if not self.quantity.is_bound_in(outcome):
            return margin
        return min(margin, -sys.float_info.min) if margin <= 0 else math.nan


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
        return list(dict.fromkeys(metric for q in self.quantities for metric in q.signatures))

    @property
    def inputs(self) -> list[Quantity]:
        """Those of the quantities' formulas."""
        return list(dict.fromkeys(part for q in self.quantities for part in q.inputs))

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
