"""What a study's sources say of each quantity, as functions on the unit cube."""

import math
import statistics
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ax_priorbo.arrays import Array
from ax_priorbo.engine.errors import as_invalid_source
from ax_priorbo.engine.record.cube import Cube
from ax_priorbo.engine.record.formula_predictor import FormulaPredictor
from ax_priorbo.engine.record.objectives import OptimizationConfig, Quantity
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.sources.base import Source
from ax_priorbo.sources.edge import Edge
from ax_priorbo.sources.predictor import MixedStack, Predictor
from ax_priorbo.sources.query import Query


class Simulated(torch.nn.Module):
    """J sources' values of one quantity, each standardised on its own, with higher being better.

    Attributes:
        cliffs: Each one's knee, if it is at a cliff.
        has_cliffs: Whether at least half have one.
        deviation: The median of their deviations, in the metric's units.
    """

    def __init__(self, named: Mapping[str, Predictor], cube: Cube, sign: float) -> None:
        super().__init__()
        self.names = list(named)
        self.predictors = predictors = list(named.values())
        self.is_partial = any(predictor.is_partial for predictor in predictors)
        self.cliffs = [predictor.cliff for predictor in predictors]
        self.has_cliffs = 2 * sum(map(bool, self.cliffs)) >= len(predictors)
        self.deviation = statistics.median(predictor.deviation for predictor in predictors)
        self._stack, self._cube, self._sign = MixedStack(predictors), cube, sign
        self._deviations = cube.origin.new_tensor([p.deviation for p in predictors])

    def forward(self, X: Tensor) -> Tensor:
        """Map `... x d` points to `... x J` values."""
        return self._sign * self._stack(self._cube.from_unit(X))

    def that_run(self) -> "Simulated | None":
        """Return those that can be run, if any can."""
        named = {n: p for n, p in zip(self.names, self.predictors, strict=True) if p.oracle}
        return Simulated(named, self._cube, self._sign) if named else None

    @property
    def is_lone_model(self) -> bool:
        """Whether there is one source, with a cliff, that has never been held against a plant."""
        return len(self.names) == 1 and self.has_cliffs and not self.predictors[0].calibration

    def extrapolation(self, X: Tensor) -> Tensor:
        """Map `... x d` points to `... x J` values: 0 where a source knows, 1 far from there."""
        return self._stack.extrapolation(self._cube.from_unit(X))

    def in_metric_units(self, X: Tensor) -> Tensor:
        """Map `... x d` points to `... x J` values as the sources would give them."""
        return self._restored(self._sign * self(X))

    def softened(self, X: Tensor) -> Tensor:
        """Like `in_metric_units`, but with the values beyond a source's knee drawn in."""
        means = X.new_tensor([predictor.mean for predictor in self.predictors])
        return means + self._deviations * self._sign * self(X)

    def widths_from_best(self, X: Tensor) -> Tensor:
        """Map `... x d` points to each source's widths from its best; 0 if it has no cliff."""
        pairs = zip(self.cliffs, self.in_metric_units(X).unbind(dim=-1), strict=True)
        widths = [(k.drawn_in(y) - k.at) / k.width if k else torch.zeros_like(y) for k, y in pairs]
        return torch.stack(widths, dim=-1).clamp_min(0)

    @torch.no_grad()
    def in_widths(self, X: Tensor) -> Array:
        """Map `n x d` points to the median of their values in the widths of each one's cliff."""
        pairs = zip(self.cliffs, self.in_metric_units(X).numpy().T, strict=True)
        return np.asarray(np.median([(y - k.at) / k.width for k, y in pairs if k], axis=0))

    def falls(self, X: Tensor, nudged: Callable[[float], Tensor], seed: int) -> Tensor:
        """Return by how many widths each source's cliff makes `n x d` points worse when nudged.

        `nudged` maps a source's slack to `2 x m x n x d` points: m pairs around each. The mean of
        a pair has no part of a slope, but half of a cliff. The result is `n x J`.
        """
        falls = X.new_zeros(len(X), len(self.predictors))
        for place, (p, knee) in enumerate(zip(self.predictors, self.cliffs, strict=True)):
            if knee and p.oracle and p.calibration:
                around = self._cube.from_unit(nudged(p.calibration.slack)).numpy()
                change = torch.from_numpy(p.perturbed(around, seed)) - p.predict(
                    self._cube.from_unit(X)
                )
                falls[:, place] = change.mean(dim=(0, 1)) * p.deviation / knee.width
        return falls.nan_to_num().clamp_min(0)

    @cached_property
    def extremes(self) -> Tensor:
        """The `2 x J` lowest and highest values, in the metric's units."""
        ends = np.stack([[p.lowest[0], p.highest[0]] for p in self.predictors], axis=1)
        return self._restored(self._stack(torch.from_numpy(ends))).diagonal(dim1=-2, dim2=-1)

    def spans(self) -> Tensor:
        """Return how far each source ranges, in the metric's units."""
        # A flat emulator must not have its rounding errors magnified into structure.
        return self.extremes.diff(dim=0)[0].maximum(self._deviations)

    def best_points(self, opposite: Tensor | None = None) -> list[Tensor]:
        """Return each source's `k x d` most promising points, best first; some may be off the cube.

        `opposite` marks the sources whose worst points are wanted instead.
        """
        flipped = [False] * len(self.predictors) if opposite is None else opposite.tolist()
        pairs = zip(self.predictors, flipped, strict=True)
        rows = [p.highest if (self._sign > 0) != flip else p.lowest for p, flip in pairs]
        return [(torch.from_numpy(own) - self._cube.origin) / self._cube.width for own in rows]

    def starts(self, opposite: Tensor | None = None) -> Tensor:
        """Return all `best_points`, `k x d`."""
        return torch.cat(self.best_points(opposite))

    def _restored(self, standardised: Tensor) -> Tensor:
        pairs = zip(self.predictors, standardised.unbind(dim=-1), strict=True)
        return torch.stack([p.in_source_units(column) for p, column in pairs], dim=-1)


@as_invalid_source()
def predictors_for(
    sources: Mapping[str, Source],
    space: SearchSpace,
    config: OptimizationConfig,
    warning: type[Warning],
) -> dict[Quantity, dict[str, Predictor]]:
    """Return, for each quantity and each input, the predictors of the sources that have it."""
    queries = {q: _query_of(space, q, config) for q in (*config.quantities, *config.inputs)}

    def computes(source: Source, quantity: Quantity) -> bool:
        return bool(quantity.inputs) and all(source.answers(queries[p]) for p in quantity.inputs)

    # Those that have a quantity as it is, and cannot compute it.
    direct = {
        q: {n: s for n, s in sources.items() if s.answers(query) and not computes(s, q)}
        for q, query in queries.items()
    }

    def asked(quantities: Sequence[Quantity]) -> list[Query]:
        own = [[q] if direct[q] or not q.inputs else [] for q in quantities]
        return [queries[p] for q, it in zip(quantities, own, strict=True) for p in it + q.inputs]

    others = config.quantities[len(config.objectives) :]
    remarks = [
        remark
        for kind, named in _by_kind(sources).items()
        for remark in kind.remarks(named, asked(config.objectives), asked(others))
    ]
    remarks += [
        f"{list(direct[q])} have {q.name!r} but not all of {[p.name for p in q.inputs]}, which "
        "makes it an ordinary metric. Add those, and the study should need fewer trials."
        for q in config.quantities
        if q.inputs and direct[q]
    ]
    for remark in remarks:
        warnings.warn(remark, warning, stacklevel=3)
    found = {q: _predictors(direct[q], query) for q, query in queries.items()}
    for q in config.quantities:
        if q.formula is not None:
            for name in (name for name, source in sources.items() if computes(source, q)):
                parts = [found[part][name] for part in q.inputs]
                found[q][name] = FormulaPredictor.of(q.formula, parts, queries[q])
    return found


def edges_for(
    sources: Mapping[str, Source], space: SearchSpace, config: OptimizationConfig
) -> dict[Quantity, list[Edge]]:
    """Return the edges of each quantity that jumps in at least half of its sources."""
    found = {}
    for quantity in (q for q in config.quantities if q.formula is None):
        query = _query_of(space, quantity, config)
        edges = [source.edge(query) for source in sources.values() if source.answers(query)]
        if edges and 2 * len(known := [*filter(None, edges)]) >= len(edges):
            found[quantity] = known
    return found


def _predictors(able: Mapping[str, Source], query: Query) -> dict[str, Predictor]:
    found: dict[str, Predictor] = {}
    for kind, named in _by_kind(able).items():
        found.update(zip(named, kind.predictors(named, query), strict=True))
    return {name: found[name] for name in able}


def _by_kind(sources: Mapping[str, Source]) -> dict[type[Source], dict[str, Source]]:
    kinds: dict[type[Source], dict[str, Source]] = defaultdict(dict)
    for name, source in sources.items():
        kinds[type(source)][name] = source
    return kinds


def _query_of(space: SearchSpace, quantity: Quantity, config: OptimizationConfig) -> Query:
    terms = tuple((term.name, term.weight) for term in quantity.terms)
    held, limits = tuple(space.fixed.items()), config.limits_on(quantity)
    if quantity.role == "two-sided input":
        return Query(space.inputs, terms, held)
    if not limits or quantity.role == "one-sided input":
        return Query(space.inputs, terms, held, quantity.sign)
    if len(limits) > 1 or math.isnan(limits[0].bound):
        return Query(space.inputs, terms, held)
    return Query(space.inputs, terms, held, limits[0].quantity.sign, limits[0].bound)
