"""Where a source's quantity jumps, as when a loop goes unstable.

An emulator is flat on both sides of a jump, so it cannot say how near one is. A classifier's log
odds keep growing with the distance.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from ax_priorbo.arrays import Array
from ax_priorbo.sources.query import Input, Query
from ax_priorbo.sources.tails import CRASH_WIDTHS, FAR_BEYOND_LIMIT, Knee

_NEAR_BREACHES = 0.15  # of all breaches; a quantity that is smooth at its limit has more
_FEWEST_ROWS, _MOST_ROWS = 10, 2000  # on each side; in all
_HIDDEN, _WEIGHT_DECAY, _STEPS = 16, 0.3, 150


class Edge:
    """The boundary between a source's stable rows and those that have crashed.

    Args:
        inputs: The study's.
        X: The rows' `n x d` coordinates.
        stable: `n` flags.
        deviation: Of the stable rows' values.
    """

    def __init__(self, inputs: Sequence[Input], X: Array, stable: Tensor, deviation: float) -> None:
        some = np.random.default_rng(0).permutation(len(X))[:_MOST_ROWS]
        self._features, self._stable = (
            unit_features(torch.from_numpy(X[some]), inputs),
            stable[some],
        )
        self.deviation = deviation

    @classmethod
    def of(cls, query: Query, X: Array, y: Array, knee: Knee | None) -> Self | None:
        """Return the edge that `n` rows show, if any. A row that gave no value has a `y` of NaN."""
        if knee is None or not knee.is_cliff:
            return None
        widths = np.nan_to_num((y - knee.at) / knee.width, nan=np.inf)
        stable = widths <= (CRASH_WIDTHS if query.bound is None else 0)
        if min(stable.sum(), (~stable).sum()) < _FEWEST_ROWS:
            return None
        if np.mean(widths[~stable] < FAR_BEYOND_LIMIT) > _NEAR_BREACHES:
            return None
        return cls(query.inputs, X, torch.from_numpy(stable), float(y[stable].std()))

    def distance(self, features: Tensor) -> Tensor:
        """Map `n x k` `unit_features` to about how far they lie on the stable side."""
        return self._classifier[0](features)

    @property
    def relevance(self) -> Tensor:
        """The `k` mean squares of the distance's slopes at the edge, which sum to about 1."""
        return self._classifier[1]

    @cached_property
    @torch.enable_grad()
    def _classifier(self) -> tuple[Callable[[Tensor], Tensor], Tensor]:
        """A network of one layer, whose log odds are divided by their slope at the edge."""
        rows, signs = self._features.clone(), 2.0 * self._stable - 1
        centre, varies = rows.mean(dim=0), rows.std(dim=0) > 0
        generator, size = torch.Generator().manual_seed(0), rows.shape[-1]
        inner, outer, biases = (
            torch.randn(shape, generator=generator, dtype=rows.dtype) / fan_in**0.5
            for shape, fan_in in (((size, _HIDDEN), size), (_HIDDEN, _HIDDEN), (_HIDDEN + 1, 1))
        )
        weights = [w.requires_grad_() for w in (inner, outer, biases)]

        def log_odds(features: Tensor) -> Tensor:
            standardised = 12**0.5 * (features - centre) * varies
            return softplus(standardised @ inner + biases[1:]) @ outer + biases[0]

        def loss() -> Tensor:
            optimiser.zero_grad()
            decay = _WEIGHT_DECAY * (inner.square().sum() + outer.square().sum()) / 2
            (total := softplus(-signs * log_odds(rows)).sum() + decay).backward()
            return total.detach()

        optimiser = torch.optim.LBFGS(
            weights, max_iter=_STEPS, history_size=10, line_search_fn="strong_wolfe"
        )
        optimiser.step(loss)
        for weight in weights:
            weight.requires_grad_(False)
        odds = log_odds(rows.requires_grad_())
        slopes = torch.autograd.grad(odds.sum(), rows)[0]
        at_edge = (odds.sigmoid() * (-odds).sigmoid()).detach()
        squares = at_edge @ slopes.square() / at_edge.sum()
        slope = max(float(squares.sum().sqrt()), 1.0)  # if it has learnt nothing
        return lambda features: log_odds(features) / slope, squares / slope**2

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_classifier"}


def unit_features(X: Tensor, inputs: Sequence[Input]) -> Tensor:
    """Map `n x d` coordinates to `n x k` shares of each range; categories lie a half apart."""
    columns = []
    for x, spec in zip(X.split(1, dim=-1), inputs, strict=True):
        low, high = (0, len(spec.categories) - 1) if spec.categories else spec.bounds
        if spec.ordered:
            columns.append((x - low) / (high - low))
        else:
            columns.append((x.round() == torch.arange(high + 1)).to(X) / 8**0.5)
    return torch.cat(columns, dim=-1)
