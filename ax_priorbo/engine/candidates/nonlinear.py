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
_NEWTON_STEPS, _LONGEST_STEP, _INSIDE = 40, 0.25, 1e-10  # the last two on the cube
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
        for _ in range(_NEWTON_STEPS):
            own, own_slopes = self._with_slopes(X)
            slopes = torch.cat([A.expand(len(X), -1, -1), own_slopes], dim=1) * movable
            lengths = slopes.norm(dim=-1).clamp_min(1e-300)
            distances = torch.cat([X @ A.T - b, own], dim=1) / lengths
            broken = is_equality | (distances < _INSIDE / 2)
            wanted = ((_INSIDE * ~is_equality - distances) * broken).clamp(-1e3, 1e3).nan_to_num()
            normals = slopes / lengths.unsqueeze(-1) * broken.unsqueeze(-1)
            step = (torch.linalg.pinv(normals) @ wanted.unsqueeze(-1)).squeeze(-1)
            blocked = (step < 0) & (bounds[0] >= X) | (step > 0) & (bounds[1] <= X)
            normals = normals * ~blocked.unsqueeze(1)
            step = (torch.linalg.pinv(normals) @ wanted.unsqueeze(-1)).squeeze(-1)
            longest = step.abs().amax(dim=-1, keepdim=True)
            if longest.max() < 1e-15:
                break
            X = (X + step * movable * (_LONGEST_STEP / longest).clamp_max(1)).clamp(*bounds)
        return X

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
