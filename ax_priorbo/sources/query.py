"""What a study asks of a table: which parameters go in, and which quantity comes out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # torch takes seconds to import, and reading a table does without it
    from torch import Tensor


_PROBES = 256


@dataclass(frozen=True)
class Input:
    """How a parameter becomes a coordinate.

    Attributes:
        name: The parameter, and the column.
        log: Whether a number enters by its base-10 logarithm.
        logit: Whether it enters by its logit.
        categories: The possible labels, which enter by their position; empty for a number.
        ordered: Whether that position is a quantity.
        bounds: A number's, as coordinates.
        parent: For a dependent parameter, the place of the input that switches it on.
        presence: Each coordinate of the parent, and whether this parameter exists there.
        is_context: Whether it is measured, not chosen. A table then need not have it.
    """

    name: str
    log: bool = False
    logit: bool = False
    categories: tuple[str, ...] = ()
    ordered: bool = True
    bounds: tuple[float, float] = (-math.inf, math.inf)
    parent: int | None = None
    presence: tuple[tuple[float, bool], ...] = ()
    is_context: bool = False


@dataclass(frozen=True)
class Query:
    """A function to be learnt from a table.

    Attributes:
        inputs: Its arguments.
        terms: Its value is the sum of these columns, each times its weight.
        held: The parameters that the study fixes, with their values.
        sign: 1 if only high values need to be told apart, -1 if only low ones, and 0 if all.
        bound: For a limit, the value on whose good side they all need to be told apart.
    """

    inputs: tuple[Input, ...]
    terms: tuple[tuple[str, float], ...]
    held: tuple[tuple[str, object], ...] = ()
    sign: float = 0.0
    bound: float | None = None

    @property
    def label(self) -> str:
        """How messages call the value."""
        return " + ".join(n if weight == 1 else f"{weight:g}*{n}" for n, weight in self.terms)


def settle(X: Tensor, inputs: Sequence[Input]) -> Tensor:
    """Give each parameter that is switched off one fixed coordinate, in `... x d` points."""
    import torch

    if all(spec.parent is None for spec in inputs):
        return X

    def exists(spec: Input) -> Tensor:
        if spec.parent is None:
            return torch.ones(X.shape[:-1], dtype=torch.bool)
        levels, present = X.new_tensor(spec.presence).T
        nearest = (X[..., spec.parent, None] - levels).abs().argmin(dim=-1)
        return present[nearest].bool() & exists(inputs[spec.parent])

    idle = X.new_tensor([0.0 if spec.categories else sum(spec.bounds) / 2 for spec in inputs])
    return X.where(torch.stack([*map(exists, inputs)], dim=-1), idle)


def probes(inputs: Sequence[Input]) -> Tensor:
    """Return `n x d` coordinates spread over the study's space; not finite if it has no bounds."""
    import torch

    unit = torch.quasirandom.SobolEngine(len(inputs), True, 0).draw(_PROBES, dtype=torch.double)
    columns = [
        (u * len(spec.categories)).floor()
        if spec.categories
        else spec.bounds[0] + u * (spec.bounds[1] - spec.bounds[0])
        for u, spec in zip(unit.T, inputs, strict=True)
    ]
    return settle(torch.stack(columns, dim=-1), inputs)
