"""The one place where units and sign are converted.

Ax's side has transformed parameters (logarithms, numbers for labels) and raw metrics. Our side has
the unit cube, with positions for unordered choices, and a standardised objective to maximise.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from ax.core.search_space import SearchSpaceDigest
from ax.generators.torch_base import TorchOptConfig
from linear_operator.operators import KernelLinearOperator, LinearOperator
from torch import Tensor

from ax_priorbo.acquisition.domain import Constraint, Domain
from ax_priorbo.models.committee import Committee
from ax_priorbo.models.gaussian import GaussianModel
from ax_priorbo.models.noise import Observations
from ax_priorbo.simulations.emulators.emulator import Emulator, EmulatorStack
from ax_priorbo.simulations.query import Input, settle


def _double(values: object) -> Tensor:
    return torch.as_tensor(values, dtype=torch.double)


def _nearest(values: Tensor, among: Tensor) -> Tensor:
    return (values.unsqueeze(-1) - among).abs().argmin(dim=-1)


class Cube:
    """The map between Ax's transformed parameters and the unit cube."""

    def __init__(self, digest: SearchSpaceDigest, inputs: Sequence[Input]) -> None:
        self._inputs = inputs
        self.categorical = tuple(digest.categorical_features)
        self._labels = {i: _double(digest.discrete_choices[i]) for i in self.categorical}
        self.origin, upper = _double(digest.bounds).T
        self.width = upper - self.origin
        self.origin[list(self.categorical)], self.width[list(self.categorical)] = 0.0, 1.0

    def to_unit(self, X: Tensor) -> Tensor:
        """Map `... x d` points from Ax's side."""
        return self.settle(self._scaled(X))

    def settle(self, unit: Tensor) -> Tensor:
        """Give the dependent parameters that are switched off one fixed value."""
        if all(spec.parent is None for spec in self._inputs):
            return unit
        X = self.origin + self.width * unit
        settled = settle(X, self._inputs)
        return unit.where(settled == X, (settled - self.origin) / self.width)

    def _scaled(self, X: Tensor) -> Tensor:
        unit = (X - self.origin) / self.width
        for i, labels in self._labels.items():
            unit[..., i] = _nearest(X[..., i], labels).to(unit)
        return unit

    def from_unit(self, unit: Tensor, digest: SearchSpaceDigest) -> Tensor:
        """Map `n x d` points back, onto exactly the values that `digest` allows."""
        X = self.origin + self.width * unit
        for i, values in digest.discrete_choices.items():
            choices = self._labels.get(i, _double(values))
            X[:, i] = choices[X[:, i].long() if i in self._labels else _nearest(X[:, i], choices)]
        return X.clamp(*_double(digest.bounds).T)

    def domain(self, digest: SearchSpaceDigest, config: TorchOptConfig) -> Domain:
        """Return where a suggestion may lie. The cube is larger if old trials lie outside."""
        bounds = self._scaled(_double(digest.bounds).T)
        choices = {**digest.discrete_choices}
        choices |= {i: [value] for i, value in (config.fixed_features or {}).items()}
        levels = {}
        for i, values in choices.items():
            unit = (_double(values) - self.origin[i]) / self.width[i]
            codes = _nearest(unit, self._labels[i]).double() if i in self._labels else unit
            levels[i] = codes.sort().values
            bounds[:, i] = levels[i][[0, -1]]
        return Domain(
            bounds,
            levels,
            self.categorical,
            self._constraints(config.linear_constraints),
            self._constraints(config.equality_constraints),
            settle=self.settle,
        )

    def _constraints(self, system: tuple[Tensor, Tensor] | None) -> tuple[Constraint, ...]:
        """Turn Ax's `A x <= b` into BoTorch's `-A x >= -b`, on the cube."""
        constraints = []
        for row, bound in zip(*system or ((), ()), strict=True):
            indices = row.nonzero().squeeze(-1)
            constraints.append(
                (indices, -(row * self.width)[indices], float(row @ self.origin - bound))
            )
        return tuple(constraints)


@dataclass(frozen=True)
class Scale:
    """The map between a metric and its standardised form: `y = offset + factor * z`.

    The factor is negative for a metric to minimise.
    """

    offset: float
    factor: float

    @classmethod
    def of(cls, results: Observations, sign: float, fallback: float, least: float = 0.0) -> "Scale":
        """Standardise by the settings' means, or by the `fallback` deviation if they are equal."""
        y, noise = results.means, float(results.estimated.nan_to_num().median().sqrt())
        deviation = float(y.std()) if y.max() > y.min() else fallback
        return cls(float(y.mean()), sign * (max(deviation, noise, least) or 1.0))

    def of_value(self, y: float) -> float:
        """Return the z of a value."""
        return (y - self.offset) / self.factor

    def standardise(self, results: Observations) -> Observations:
        """Return the observations of z."""
        return results.rescaled(self.offset, self.factor)


class Guides(torch.nn.Module):
    """The emulators on the unit cube, each standardised by its table, with higher being better."""

    def __init__(self, named: Mapping[str, Emulator], cube: Cube, sign: float) -> None:
        super().__init__()
        self.names = list(named)
        self.emulators = emulators = list(named.values())
        self.is_partial = any(emulator.coverage is not None for emulator in emulators)
        self._stack, self._cube, self._sign = EmulatorStack(emulators), cube, sign
        self._deviations = _double([emulator.deviation for emulator in emulators])

    def forward(self, X: Tensor) -> Tensor:
        """Map `... x d` points to `... x J` values."""
        return self._sign * self._stack(self._cube.origin + self._cube.width * X)

    def doubts(self, X: Tensor) -> Tensor:
        """Map `... x d` points to `... x J` values: 0 among a table's rows, 1 far from them."""
        return self._stack.doubts(self._cube.origin + self._cube.width * X)

    def in_metric_units(self, X: Tensor) -> Tensor:
        """Map `... x d` points to `... x J` values as the tables would give them."""
        return self._restored(self._sign * self(X))

    def spans(self) -> Tensor:
        """Return how far each emulator ranges over its table, in the metric's units."""
        ends = np.stack([[e.lowest[0], e.highest[0]] for e in self.emulators], axis=1)
        values = self._restored(self._stack(torch.from_numpy(ends)))
        lowest, highest = values.diagonal(dim1=-2, dim2=-1)
        # A flat emulator must not have its rounding errors magnified into structure.
        return (highest - lowest).maximum(self._deviations)

    def _restored(self, standardised: Tensor) -> Tensor:
        pairs = zip(self.emulators, standardised.unbind(dim=-1), strict=True)
        return torch.stack([emulator.in_table_units(column) for emulator, column in pairs], dim=-1)

    def best_rows(self, opposite: Tensor | None = None) -> Tensor:
        """Return the most promising rows of every table, `k x d`; some may be off the cube.

        `opposite` marks the tables whose worst rows are wanted instead.
        """
        flipped = [False] * len(self.emulators) if opposite is None else opposite.tolist()
        pairs = zip(self.emulators, flipped, strict=True)
        rows = np.concatenate(
            [e.highest if (self._sign > 0) != flip else e.lowest for e, flip in pairs]
        )
        return (torch.from_numpy(rows) - self._cube.origin) / self._cube.width


class InAxUnits(GaussianModel):
    """A committee as Ax's predictions and analyses need it: on Ax's side of the conversion."""

    def __init__(self, committee: Committee, cube: Cube, scale: Scale) -> None:
        super().__init__()
        self.committee, self.cube, self.scale = committee, cube, scale

    def moments(
        self, X: Tensor, observation_noise: bool | Tensor = False
    ) -> tuple[Tensor, Tensor | LinearOperator]:
        """Return the joint moments at `... x q x d` points, in the metric's units."""
        factor, X = self.scale.factor, X.double()
        noise = observation_noise
        if isinstance(noise, Tensor):
            noise = noise / factor**2

        def covariance(a: Tensor, b: Tensor) -> Tensor:
            both = a if a.shape == b.shape and torch.equal(a, b) else torch.cat([a, b], dim=-2)
            joint = self.committee.moments(self.cube.to_unit(both), noise)[1]
            return factor**2 * joint[..., : a.shape[-2], -b.shape[-2] :]

        # Ax's sensitivity analysis passes thousands of points at once and reads only the
        # diagonal, so the covariance is left to be computed on demand.
        lazy = KernelLinearOperator(X, X, covariance) if noise is False else covariance(X, X)
        return self.marginals(X)[0], lazy

    def marginals(self, X: Tensor, observation_noise: bool = False) -> tuple[Tensor, Tensor]:
        """Return the means and variances at `... x d` points, each of shape `...`."""
        unit = self.cube.to_unit(X)
        mean, variance = self.committee.moments(unit.unsqueeze(-2), observation_noise)
        offset, factor = self.scale.offset, self.scale.factor
        return offset + factor * mean[..., 0], factor**2 * variance[..., 0, 0]
