"""Nonlinear parameter constraints on the unit cube, and the way onto them."""

from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor

from ax_priorbo.engine.candidates.constraints import Constraint, as_matrix
from ax_priorbo.engine.record.rules import Rule
from ax_priorbo.engine.surrogates.transforms import Cube

# Less than a setting is allowed, since it is rounded once more on its way from the cube.
_SHARE_OF_ROUNDING = 0.25
_NEWTON_STEPS = 30
_LONGEST_STEP, _INSIDE, _SETTLED = 0.25, 1e-10, 1e-12  # on the cube
_BAND = 1e-6  # relative; an optimiser gets so much room around a constraint


class NonlinearRules:
    """Rules as functions of `... x d` points.

    Attributes:
        dimensions: Those that the rules name.
    """

    def __init__(self, rules: Sequence[Rule], cube: Cube) -> None:
        self._rules, self._cube = rules, cube
        self._names = set().union(*(rule.names for rule in rules))
        self.dimensions = {i for i, name in enumerate(cube.space.tunable) if name in self._names}

    def admits(self, X: Tensor) -> Tensor:
        """Return which of `n x d` points meet them all."""
        margins, sizes = self._margins(X)
        columns = zip(self._rules, margins.T, sizes.T, strict=True)
        return torch.stack([r.is_met(m, size, _SHARE_OF_ROUNDING) for r, m, size in columns]).all(
            dim=0
        )

    def projected(
        self,
        X: Tensor,
        inequalities: Sequence[Constraint],
        equalities: Sequence[Constraint],
        bounds: Tensor,
        movable: Tensor,
    ) -> Tensor:
        """Return `n x d` points after Newton's steps onto the rules and the linear constraints.

        Each step is the shortest that would mend all that are broken. Only the dimensions in the
        mask `movable` change. A point may end outside still, so `admits` has the last word.
        """
        A, b = as_matrix([*inequalities, *equalities], X.shape[-1])
        flags = [False] * len(inequalities) + [True] * len(equalities)
        is_equality = torch.tensor(flags + [rule.is_equality for rule in self._rules])
        X, moving = X.clone(), torch.arange(len(X))
        for _ in range(_NEWTON_STEPS):
            x = X[moving]
            margins, slopes = self._with_slopes(x)
            margins = torch.cat([x @ A.T - b, margins], dim=1)
            slopes = torch.cat([A.expand(len(x), -1, -1), slopes], dim=1) * movable
            step = _mending_step(margins, slopes, is_equality)
            blocked = (step < 0) & (x <= bounds[0]) | (step > 0) & (x >= bounds[1])
            if blocked.any():
                step = _mending_step(margins, slopes * ~blocked.unsqueeze(1), is_equality)
            X[moving] = (x + step * movable).clamp(*bounds)
            if not len(moving := moving[(X[moving] - x).abs().amax(dim=-1) > _SETTLED]):
                break
        return X

    def equalities(self) -> "NonlinearRules | None":
        """Return the equalities among the rules, if there are any."""
        rules = [rule for rule in self._rules if rule.is_equality]
        return NonlinearRules(rules, self._cube) if rules else None

    def for_botorch(self, near: Tensor) -> list[tuple[Callable[[Tensor], Tensor], bool]]:
        """Return BoTorch's nonlinear inequalities, scaled as at `n x d` admitted points.

        An equality becomes a narrow band, so the optimiser's result has to be `projected`.
        """
        sizes = self._margins(near)[1].amax(dim=0).clamp_min(1e-300)

        def inequality(place: int, sign: float, x: Tensor) -> Tensor:
            margin = self._margins(x.unsqueeze(0))[0][0, place]
            return (sign * margin / sizes[place] + _BAND).nan_to_num(-1.0, -1.0, -1.0)

        return [
            (partial(inequality, place, sign), True)
            for place, rule in enumerate(self._rules)
            for sign in (1.0, -1.0)[: 1 + rule.is_equality]
        ]

    def _margins(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return `Rule.margin` for `n x d` points, as two `n x rules` tensors."""
        values = {name: self._cube.values(X, name) for name in self._names}
        pairs = [rule.margin(values, X.new_tensor) for rule in self._rules]
        margins, sizes = (torch.stack(columns, dim=-1) for columns in zip(*pairs, strict=True))
        return margins, sizes

    def _with_slopes(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return the `n x rules` margins and their `n x rules x d` gradients."""
        with torch.enable_grad():
            X = X.detach().requires_grad_()
            margins = self._margins(X)[0] + 0 * X[:, :1]  # a rule may name no free parameter
            rows = [torch.autograd.grad(m.sum(), X, retain_graph=True)[0] for m in margins.T]
        return margins.detach(), torch.stack(rows, dim=1).nan_to_num(0.0, 0.0, 0.0)


def _mending_step(margins: Tensor, slopes: Tensor, is_equality: Tensor) -> Tensor:
    """Return `n x d` steps for `n x m` margins of constraints, with their `n x m x d` slopes."""
    lengths = slopes.norm(dim=-1).clamp_min(1e-300)
    distances = margins / lengths
    broken = is_equality | (distances < _INSIDE / 2)
    wanted = ((_INSIDE * ~is_equality - distances) * broken).clamp(-1e3, 1e3).nan_to_num()
    normals = slopes / lengths.unsqueeze(-1) * broken.unsqueeze(-1)
    step = (torch.linalg.pinv(normals) @ wanted.unsqueeze(-1)).squeeze(-1)
    return step * (_LONGEST_STEP / step.abs().amax(dim=-1, keepdim=True)).clamp_max(1)
