"""The part of the unit cube that a search space allows."""

import math
from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from ax_priorbo.engine.candidates.constraints import Constraint
from ax_priorbo.engine.candidates.domain import SAME_POINT, Domain, FineGrid, ListedDomain
from ax_priorbo.engine.candidates.nonlinear import NonlinearRules
from ax_priorbo.engine.record.cube import Cube
from ax_priorbo.engine.record.parameters import Range, Setting
from ax_priorbo.engine.record.space import LinearConstraint

_NEGLIGIBLE_STEP = 1e-9  # rounding to it keeps within a constraint's tolerance


def domain_of(cube: Cube, pinned: Setting) -> Domain:
    """Return where a suggestion with the `pinned` values may lie."""
    bounds, levels, fine = [], {}, {}
    for i, (name, parameter) in enumerate(cube.space.tunable.items()):
        listed = [parameter.coordinate(pinned[name])] if name in pinned else parameter.levels
        ends = parameter.input.bounds if listed is None else listed
        origin, width = float(cube.origin[i]), float(cube.width[i])
        unit = ((torch.tensor(ends, dtype=torch.double) - origin) / width).sort().values
        bounds.append(unit[[0, -1]])
        if listed is not None:
            levels[i] = unit
        elif isinstance(parameter, Range) and parameter.step > _NEGLIGIBLE_STEP:
            fine[i] = FineGrid(parameter.step / width, partial(_rounded, parameter, origin, width))
    linear, nonlinear = cube.space.by_form
    inequalities, equalities = _by_kind(linear)
    domain = Domain(
        torch.stack(bounds, dim=1),
        levels,
        cube.categorical,
        inequalities=tuple(_on_cube(rule, cube) for rule in inequalities),
        equalities=tuple(_on_cube(rule, cube) for rule in equalities),
        fine=fine,
        settle=cube.settle,
        nonlinear=NonlinearRules(nonlinear, cube) if nonlinear else None,
    )
    return domain if cube.space.catalogue is None else _listed(domain, cube)


def _listed(domain: Domain, cube: Cube) -> ListedDomain:
    """Return the catalogue's rows that have the pinned values and meet the constraints."""
    catalogue, names = cube.space.catalogue, [*cube.space.tunable]
    assert catalogue is not None
    rows = cube.to_unit(torch.from_numpy(catalogue.coordinates))
    free = [names.index(name) for name in catalogue.unlisted]
    rows[:, free] = domain.bounds[0, free]
    rows = rows[((domain.placed(rows) - rows).abs() <= SAME_POINT).all(dim=-1)]
    if cube.space.rules or free:  # the others were checked when the rows were read
        rows = rows[domain.admits(rows)]
    return ListedDomain(domain.bounds, categorical=cube.categorical, settle=cube.settle, rows=rows)


def _rounded(parameter: Range, origin: float, width: float, unit: Tensor) -> Tensor:
    values = map(parameter.value_at, (origin + width * unit).tolist())
    return (unit.new_tensor([*map(parameter.coordinate, values)]) - origin) / width


def _by_kind(
    rules: Sequence[LinearConstraint],
) -> tuple[list[LinearConstraint], list[LinearConstraint]]:
    """Return the inequalities, and the distinct equalities. Two opposite inequalities make one."""
    inequalities: list[LinearConstraint] = []
    equalities: list[LinearConstraint] = []
    for rule in rules:
        if any(_factor(rule, other) for other in equalities):
            continue
        is_tight = rule.is_equality or any(_factor(rule, other) < 0 for other in rules)
        (equalities if is_tight else inequalities).append(rule)
    return inequalities, equalities


def _factor(rule: LinearConstraint, other: LinearConstraint) -> float:
    """Return the number by which one rule is a multiple of the other, or 0 if it is none."""
    if rule.weights.keys() != other.weights.keys():
        return 0.0
    pairs = [(weight, other.weights[name]) for name, weight in rule.weights.items()]
    factor = pairs[0][0] / pairs[0][1]
    pairs.append((rule.bound, other.bound))
    return factor * all(math.isclose(a, factor * b, rel_tol=1e-12) for a, b in pairs)


def _on_cube(rule: LinearConstraint, cube: Cube) -> Constraint:
    """Turn `A x <= b` into BoTorch's `-A x >= -b`."""
    row = cube.origin.new_tensor([rule.weights.get(name, 0.0) for name in cube.space.tunable])
    indices = row.nonzero().squeeze(-1)
    return indices, -(row * cube.width)[indices], float(row @ cube.origin - rule.bound)
