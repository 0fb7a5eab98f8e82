"""The chance that a run lands beyond the jump of one quantity."""

from collections.abc import Sequence
from functools import cached_property

import torch
from torch import Tensor

from ax_priorbo.engine.record.cube import Cube
from ax_priorbo.models.stability import StabilityGP
from ax_priorbo.sources.edge import Edge, unit_features

_UNFORESEEN = 0.03  # of a parameter's usual effect, if it has none on the sources' edges


class Hazard:
    """All points are `n x d`, on the unit cube.

    Args:
        cube: The study's.
        edges: Of the sources that show the jump.
        X: The points of the runs that have the quantity.
        crashed: Which of these lie beyond it.
    """

    def __init__(self, cube: Cube, edges: Sequence[Edge], X: Tensor, crashed: Tensor) -> None:
        self._cube, self._edges, self._X = cube, edges, X
        self.crashed = crashed

    def chance(self, X: Tensor) -> Tensor:
        """Return the `n` probabilities of a crash."""
        return self._model.chance_of_crash(self._features(X))

    def log_stable(self, X: Tensor) -> Tensor:
        """Return the `n` log probabilities of none."""
        return self._model.log_stable(self._features(X))

    @cached_property
    def _model(self) -> StabilityGP:
        points, places = self._X.unique(dim=0, return_inverse=True)
        stable = places[self.crashed].bincount(minlength=len(points)) == 0
        features = self._features(points)
        usual = features.new_ones(features.shape[-1])
        shares = [len(usual) * edge.relevance for edge in self._edges] or [usual]
        relevance = torch.stack(shares).mean(dim=0).lerp(usual, _UNFORESEEN).sqrt()
        return StabilityGP(features, stable, self._distances, relevance)

    def _distances(self, features: Tensor) -> Tensor:
        columns = [edge.distance(features)[:, None] for edge in self._edges]
        return torch.cat([features[:, :0], *columns], dim=-1)

    def _features(self, X: Tensor) -> Tensor:
        return unit_features(self._cube.from_unit(X), self._cube.space.inputs)
