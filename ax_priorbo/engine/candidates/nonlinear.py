"""Nonlinear parameter constraints on the unit cube, and the way onto any constraint."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from ax_priorbo.engine.record.cube import Cube
from ax_priorbo.engine.record.rules import Rule

Linearised = tuple[Tensor, Tensor, Tensor]
"""The `n x m` margins of constraints, their `n x m x d` gradients, and which are equalities."""

# Less than a setting is allowed, since it is rounded once more on its way from the cube.
_SHARE_OF_ROUNDING = 0.25
_NEWTON_STEPS = 30
_LONGEST_STEP, _INSIDE, _SETTLED = 0.25, 1e-10, 1e-12  # on the cube


class NonlinearRules:
    """Rules as functions of `... x d` points."""

    def __init__(self, rules: Sequence[Rule], cube: Cube) -> None:
        self._rules, self._cube = rules, cube
        self._names = set().union(*(rule.names for rule in rules))

    def admits(self, X: Tensor) -> Tensor:
        """Return which of `n x d` points meet them all."""
        margins, sizes = self._margins(X)
        columns = zip(self._rules, margins.T, sizes.T, strict=True)
        return torch.stack([r.is_met(m, size, _SHARE_OF_ROUNDING) for r, m, size in columns]).all(
            dim=0
        )

    def equalities(self) -> "NonlinearRules | None":
        """Return the equalities among the rules, if there are any."""
        rules = [rule for rule in self._rules if rule.is_equality]
        return NonlinearRules(rules, self._cube) if rules else None

    def _margins(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return `Rule.margin` for `n x d` points, as two `n x rules` tensors."""
        values = {name: self._cube.values(X, name) for name in self._names}
        pairs = [rule.margin(values, X.new_tensor) for rule in self._rules]
        margins, sizes = (torch.stack(columns, dim=-1) for columns in zip(*pairs, strict=True))
        return margins, sizes

    def linearised(self, X: Tensor) -> Linearised:
        """Return the rules as they are at `n x d` points."""
        with torch.enable_grad():
            X = X.detach().requires_grad_()
            margins = self._margins(X)[0] + 0 * X[:, :1]  # a rule may name no free parameter
            rows = [torch.autograd.grad(m.sum(), X, retain_graph=True)[0] for m in margins.T]
        slopes = torch.stack(rows, dim=1).nan_to_num(0.0, 0.0, 0.0)
        return margins.detach(), slopes, torch.tensor([rule.is_equality for rule in self._rules])


def projected(
    X: Tensor, linearised: Callable[[Tensor], Linearised], bounds: Tensor, movable: Tensor
) -> Tensor:
    """Return `n x d` points after Newton's steps onto the constraints.

    Each step is the shortest that would mend all that are broken. Only the dimensions in the
    mask `movable` change. A point may end outside still, so `admits` has the last word.
    """
    X, moving = X.clone(), torch.arange(len(X))
    for _ in range(_NEWTON_STEPS):
        margins, slopes, is_equality = linearised(x := X[moving])
        slopes = slopes * movable
        step = _mending_step(margins, slopes, is_equality)
        blocked = (step < 0) & (x <= bounds[0]) | (step > 0) & (x >= bounds[1])
        if blocked.any():
            step = _mending_step(margins, slopes * ~blocked.unsqueeze(1), is_equality)
        X[moving] = (x + step * movable).clamp(*bounds)
        if not len(moving := moving[(X[moving] - x).abs().amax(dim=-1) > _SETTLED]):
            break
    return X


def _mending_step(margins: Tensor, slopes: Tensor, is_equality: Tensor) -> Tensor:
    """Return `n x d` steps for `n x m` margins of constraints, with their `n x m x d` slopes."""
    lengths = slopes.norm(dim=-1).clamp_min(1e-300)
    distances = margins / lengths
    broken = is_equality | (distances < _INSIDE / 2)
    wanted = ((_INSIDE * ~is_equality - distances) * broken).clamp(-1e3, 1e3).nan_to_num()
    normals = slopes / lengths.unsqueeze(-1) * broken.unsqueeze(-1)
    step = (torch.linalg.pinv(normals) @ wanted.unsqueeze(-1)).squeeze(-1)
    return step * (_LONGEST_STEP / step.abs().amax(dim=-1, keepdim=True)).clamp_max(1)
