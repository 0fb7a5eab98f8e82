"""Read a `SimulationPrior`'s parameters from the features that Ax's transforms make of them."""

from collections.abc import Sequence
from typing import Protocol

import torch
from ax.adapter.transforms.one_hot import OH_PARAM_INFIX
from ax.exceptions.core import UserInputError
from botorch.models.transforms.input import InputTransform
from torch import Tensor

from ax_priorbo.engine.record.cube import Cube
from ax_priorbo.engine.record.parameters import Choice, Tunable
from ax_priorbo.engine.record.simulated import Simulated

_REMEDY = (
    "Build the prior from the experiment's present parameters, and keep Ax's default transforms "
    "of them."
)


class _OnCube(Protocol):
    """What is needed of a `SimulationPrior`."""

    minimize: bool

    @property
    def _cube(self) -> Cube: ...
    @property
    def _tables(self) -> Simulated: ...
    def __call__(self, X: Tensor) -> Tensor: ...


class FeaturePrior:
    """A `SimulationPrior` as a function of Ax's features, with the metric's own sign.

    Ax's default transforms take logarithms and logits as the prior's coordinates do. They also
    number labels, and give each value of an unordered choice a column.

    Args:
        prior: The simulations.
        feature_names: Of Ax's data set.
        input_transform: The model's, which is undone, since a kernel gets its inputs after it.
    """

    def __init__(
        self,
        prior: _OnCube,
        feature_names: Sequence[str],
        input_transform: InputTransform | None = None,
    ) -> None:
        self._prior, self._input_transform = prior, input_transform
        self._parameters = list(prior._cube.space.tunable.values())
        names = [_feature_names(parameter, feature_names) for parameter in self._parameters]
        if sorted(name for own in names for name in own) != sorted(feature_names):
            raise UserInputError(
                f"The prior has the parameters {[p.name for p in self._parameters]}, but Ax's "
                f"model has the features {list(feature_names)}. {_REMEDY}"
            )
        self._columns = [[feature_names.index(name) for name in own] for own in names]

    def __call__(self, X: Tensor) -> Tensor:
        """Map `... x n x features` inputs to `... x n x J` standardised values."""
        values = self._prior(self._on_cube(X))
        return -values if self._prior.minimize else values

    def extrapolation(self, X: Tensor) -> Tensor:
        """Return `... x n x J` values: 0 among a table's rows, 1 far from them."""
        return self._prior._tables.extrapolation(self._on_cube(X))

    def check_bounds(self, bounds: Sequence[tuple[float, float]]) -> None:
        """Refuse features on other scales. Ax may only have widened the bounds, to hold trials."""
        for parameter, (column, *others) in zip(self._parameters, self._columns, strict=True):
            if others:
                continue
            low, high = _bounds(parameter)
            found, slack = bounds[column], 1e-9 * (high - low)
            is_rescaled = tuple(found) == (0, 1) and high - low < 1 - slack  # by `UnitX`
            if found[0] > low + slack or found[1] < high - slack or is_rescaled:
                raise UserInputError(
                    f"The prior has {parameter.name!r} from {low:g} to {high:g} on its scale, but "
                    f"Ax's model from {found[0]:g} to {found[1]:g}. {_REMEDY}"
                )

    def _on_cube(self, X: Tensor) -> Tensor:
        if self._input_transform is not None:
            X = self._input_transform.untransform(X)
        pairs = zip(self._parameters, self._columns, strict=True)
        coordinates = [_coordinate(parameter, X[..., columns]) for parameter, columns in pairs]
        return self._prior._cube.to_unit(torch.stack(coordinates, dim=-1))


def _feature_names(parameter: Tunable, present: Sequence[str]) -> list[str]:
    if parameter.name in present or not isinstance(parameter, Choice):
        return [parameter.name]
    return [f"{parameter.name}{OH_PARAM_INFIX}{place}" for place in range(len(parameter.values))]


def _listed_numbers(parameter: Tunable) -> tuple[float, ...]:
    """Return the values of an unordered choice of numbers, which without `OneHot` Ax keeps."""
    is_listed = isinstance(parameter, Choice) and parameter.input.categories
    values = parameter.values if isinstance(parameter, Choice) and is_listed else ()
    return () if any(isinstance(value, str | bool) for value in values) else values


def _bounds(parameter: Tunable) -> tuple[float, float]:
    if numbers := _listed_numbers(parameter):
        return min(numbers), max(numbers)
    spec = parameter.input
    return (0, len(spec.categories) - 1) if spec.categories else spec.bounds


def _coordinate(parameter: Tunable, features: Tensor) -> Tensor:
    """Map a parameter's `... x k` features to its `...` coordinates."""
    if features.shape[-1] > 1:  # between the corners, the value to which Ax will round
        return features.argmax(dim=-1).to(features)
    if numbers := _listed_numbers(parameter):
        return (features - features.new_tensor(numbers)).abs().argmin(dim=-1).to(features)
    return features.squeeze(-1)
