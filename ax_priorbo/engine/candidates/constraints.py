"""Move points of the unit cube onto linear constraints, also where some dimensions are discrete."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from scipy.linalg import null_space
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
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


def walked(
    n: int,
    inequalities: Sequence[Constraint],
    equalities: Sequence[Constraint],
    bounds: Tensor,
    seed: int,
) -> Tensor:
    """Return the `n x d` ends of hit-and-run walks in the constraints; none if there is no room."""
    (low, high), rng = bounds.numpy(), np.random.default_rng(seed)
    axes, free = np.eye(d := len(low)), low < high
    rules, planes = as_matrix(inequalities, d), as_matrix(equalities, d)
    A, b = np.r_[rules[0], axes[free], -axes[free]], np.r_[rules[1], low[free], -high[free]]
    C, c = np.r_[planes[0], axes[~free]], np.r_[planes[1], low[~free]]
    # They start at the centre of the largest ball inside. Its radius is the last variable.
    ball = np.c_[-A, np.linalg.norm(A, axis=1)], -b, np.c_[C, 0 * c], c
    if (found := linprog(np.r_[0 * low, -1], *ball, bounds=np.c_[bounds, [0, 1]].T).x) is None:
        return bounds[:0]
    centre, plane = found[:d], null_space(C)
    A, room = A @ plane, A @ centre - b
    # The walkers take their directions from each other, so they soon spread along a thin region.
    # That needs more walkers than dimensions, and a number of steps that grows with them.
    directions = rng.normal(size=(plane.shape[1], max(n, 8 * d)))
    Y = np.zeros_like(directions)
    for _ in range(16 * len(Y)):
        rates = A @ directions / (room[:, None] + A @ Y).clip(1e-12)  # never quite stuck
        Y += directions * rng.uniform(-1 / rates.max(axis=0), -1 / rates.min(axis=0))
        directions = rng.permutation(Y, axis=1) - Y.mean(axis=1, keepdims=True)
    return torch.from_numpy(centre + (plane @ Y).T[:n])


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
