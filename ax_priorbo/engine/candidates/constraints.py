"""Move points of the unit cube onto linear constraints, also where some dimensions are discrete."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from scipy.optimize import Bounds, LinearConstraint, milp
from torch import Tensor

Constraint = tuple[Tensor, Tensor, float]
"""BoTorch's form of `Σ coefficients * x[indices] >= bound`: indices, coefficients, bound."""

_MOST_NODES = 500


def as_matrix(constraints: Sequence[Constraint], size: int) -> tuple[Tensor, Tensor]:
    """Return the `m x d` coefficients and the `m` bounds."""
    A = torch.zeros(len(constraints), size, dtype=torch.double)
    for row, (indices, coefficients, _) in zip(A, constraints, strict=True):
        row[indices] = coefficients
    return A, A.new_tensor([bound for *_, bound in constraints])


def projected(
    X: Tensor, equalities: Sequence[Constraint], bounds: Tensor, movable: Tensor
) -> Tensor:
    """Return `n x d` points moved onto the equalities, as far as the box lets them.

    Only the dimensions in the mask `movable` change. One that meets a bound stays there.
    """
    A, b = as_matrix(equalities, X.shape[-1])
    movable = (movable & (bounds[0] < bounds[1])).expand_as(X)
    for _ in range(X.shape[-1]):
        step = torch.linalg.pinv(A * movable.unsqueeze(-2)) @ (b - X @ A.T).unsqueeze(-1)
        moved = X + step.squeeze(-1) * movable
        X = moved.clamp(*bounds)
        if X.equal(moved):
            break
        movable = movable & (moved == X)
    return X


def nearest_feasible(
    x: Tensor,
    inequalities: Sequence[Constraint],
    equalities: Sequence[Constraint],
    bounds: Tensor,
    levels: Mapping[int, Tensor],
    steps: Mapping[int, float],
) -> Tensor | None:
    """Return a point near `x` (`d`, on its grids) that meets the constraints, or None if none does.

    It is the solution of a mixed-integer programme for the least sum of moves.

    Args:
        x: The point.
        inequalities: In BoTorch's form.
        equalities: Likewise.
        bounds: `2 x d`.
        levels: The values of the dimensions whose grid is uneven.
        steps: The spacing of those whose grid is even. All others are continuous.
    """
    A, b = (part.numpy() for part in as_matrix([*inequalities, *equalities], len(x)))
    moves = []  # each variable's dimension, the length of its move, and how often it may be made
    for i in np.flatnonzero(A.any(axis=0)).tolist():
        if i in levels:
            moves += [(i, move, 1.0) for move in (levels[i] - x[i]).tolist()]
        else:
            step, (down, up) = steps.get(i, 1.0), (bounds[:, i] - x[i]).abs().tolist()
            moves += [(i, -step, down / step), (i, step, up / step)]
    dimensions, lengths, most = map(np.array, zip(*moves, strict=True))
    whole = np.isin(dimensions, [*levels, *steps])
    effects, needed = A[:, dimensions] * lengths, b - A @ x.numpy()
    # The solver's tolerance is absolute, so a grid's step has to count as at least 1.
    unit = np.abs(effects).min(axis=1, where=whole & (effects != 0), initial=1.0)
    is_equality = np.arange(len(b)) >= len(inequalities)
    upper = np.where(is_equality, needed / unit, np.inf)
    rules = [LinearConstraint(effects / unit[:, None], needed / unit, upper)]
    rules += [LinearConstraint((dimensions == i).astype(float), 0, 1) for i in levels]
    found = milp(
        np.abs(lengths),
        integrality=whole,
        bounds=Bounds(0, np.where(whole, most.round(), most)),
        constraints=rules,
        options={"presolve": False, "node_limit": _MOST_NODES, "mip_rel_gap": 0.2},
    ).x
    if found is None:
        return None
    shifts = lengths * np.where(whole, found.round(), found)
    return x + torch.from_numpy(np.bincount(dimensions, shifts, minlength=len(x)))
