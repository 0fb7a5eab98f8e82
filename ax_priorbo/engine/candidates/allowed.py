"""The part of the unit cube that a search space allows."""

import torch

from ax_priorbo.engine.candidates.domain import Constraint, Domain
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.space import LinearConstraint
from ax_priorbo.engine.surrogates.transforms import Cube


def domain_of(cube: Cube, pinned: Setting) -> Domain:
    """Return where a suggestion with the `pinned` values may lie."""
    bounds, levels = [], {}
    for i, (name, parameter) in enumerate(cube.space.tunable.items()):
        listed = [parameter.coordinate(pinned[name])] if name in pinned else parameter.levels
        ends = parameter.input.bounds if listed is None else listed
        unit = ((torch.tensor(ends, dtype=torch.double) - cube.origin[i]) / cube.width[i]).sort()[0]
        bounds.append(unit[[0, -1]])
        if listed is not None:
            levels[i] = unit
    rules = cube.space.constraints
    return Domain(
        torch.stack(bounds, dim=1),
        levels,
        cube.categorical,
        inequalities=tuple(_on_cube(rule, cube) for rule in rules if not rule.is_equality),
        equalities=tuple(_on_cube(rule, cube) for rule in rules if rule.is_equality),
        settle=cube.settle,
    )


def _on_cube(rule: LinearConstraint, cube: Cube) -> Constraint:
    """Turn `A x <= b` into BoTorch's `-A x >= -b`."""
    row = cube.origin.new_tensor([rule.weights.get(name, 0.0) for name in cube.space.tunable])
    indices = row.nonzero().squeeze(-1)
    return indices, -(row * cube.width)[indices], float(row @ cube.origin - rule.bound)
