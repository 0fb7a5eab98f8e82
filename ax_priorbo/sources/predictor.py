"""One quantity of a source, as a function of a study's coordinates."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import torch
from torch import Tensor

from ax_priorbo.arrays import Array
from ax_priorbo.sources.tails import Knee

AMPLE_CALLS = 300
"""For a search: a dozen generations of CMA-ES. With fewer, an emulator has to choose the calls."""


class Stack(Protocol):
    """J predictors of the same coordinates, as maps from `... x d` to `... x J`."""

    def __call__(self, X: Tensor) -> Tensor:
        """Return each one's `predict`."""

    def extrapolation(self, X: Tensor) -> Tensor:
        """Return each one's `extrapolation`."""


class Oracle(Protocol):
    """Runs a source at a search's request. Its predictors are then exact at those points."""

    allowance: int
    """How many calls a suggestion has for its searches."""

    left: int
    """How many the present search may still make."""

    def renew(self) -> None:
        """Begin a suggestion."""

    def searching(self, share: float) -> AbstractContextManager[None]:
        """Begin a search that may make this share of the calls that the suggestion has left."""

    def ask(self, X: Array) -> None:
        """Run it at `n x d` coordinates, as far as the calls last."""


class Calibration(NamedTuple):
    """What a source in the plant's own units says of its likeness to the plant.

    Attributes:
        slack: The size of its likely errors, as a share of those of a table.
        discount: Of its log odds: for the likelihood that the results owe to its having been
            fitted to them, and for what it cannot explain.
    """

    slack: float
    discount: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictor(ABC):
    """Predicts a quantity in `deviation`s from its `mean`. A new kind needs `predict`.

    Attributes:
        lowest: `k x d` coordinates with low values, the lowest first; `highest` likewise. Searches
            start there.
        knee: If there is one, all that is said of the quantity holds for its softened values.
        error: The root mean square error against the source itself, in the quantity's units.
        held_out_r2: The share of the source's variance that is explained where it was not seen.
    """

    mean: float
    deviation: float
    lowest: Array
    highest: Array
    knee: Knee | None = None
    error: float = 0.0
    held_out_r2: float = 1.0

    @abstractmethod
    def predict(self, X: Tensor) -> Tensor:
        """Map `... x d` coordinates to `...` standardised values, with a gradient."""

    def extrapolation(self, X: Tensor) -> Tensor:
        """Map `... x d` coordinates to `...` values: 0 where the source knows, 1 far from there."""
        return torch.zeros_like(X[..., 0])

    @property
    def is_partial(self) -> bool:
        """Whether `extrapolation` is above 0 anywhere in the study's space."""
        return False

    @property
    def cliff(self) -> Knee | None:
        """The knee, if it is at a cliff, with the width by which a trial's cost is to be judged."""
        return self.knee if self.knee and self.knee.is_cliff else None

    @property
    def is_refuted(self) -> bool:
        """Whether the trials have shown, by other means than their results, that it is useless."""
        return False

    @property
    def calibration(self) -> Calibration | None:
        """None unless the source is fitted to the plant."""
        return None

    @property
    def oracle(self) -> Oracle | None:
        """None unless the source can be run."""
        return None

    def perturbed(self, X: Array, seed: int) -> Array:
        """Map `2 x m x n x d` coordinates to `2 x m x n` values.

        While it has the calls, an `oracle` runs each of the m pairs with other constants, which err
        in opposite ways.
        """
        return self.predict(torch.from_numpy(X)).detach().numpy()

    @classmethod
    def stacked(cls, predictors: Sequence[Self]) -> Stack | None:
        """Return several of this kind as one function, if that is quicker than one by one."""
        return None

    def in_source_units(self, prediction: Tensor) -> Tensor:
        """Return the quantity's values for these standardised predictions."""
        values = self.mean + self.deviation * prediction
        return values if self.knee is None else self.knee.restored(values)


class MixedStack:
    """The `Stack` of predictors of any kinds."""

    def __init__(self, predictors: Sequence[Predictor]) -> None:
        self._stacks: list[tuple[Stack | None, list[Predictor]]] = []
        kinds: dict[type[Predictor], list[int]] = defaultdict(list)
        for place, predictor in enumerate(predictors):
            kinds[type(predictor)].append(place)
        for kind, places in kinds.items():
            own = [predictors[place] for place in places]
            self._stacks.append((kind.stacked(own), own))
        self._order = torch.tensor([p for places in kinds.values() for p in places]).argsort()

    def __call__(self, X: Tensor) -> Tensor:
        """Return each one's `predict`."""
        return self._joined(
            [
                stack(X) if stack else torch.stack([p.predict(X) for p in own], dim=-1)
                for stack, own in self._stacks
            ]
        )

    def extrapolation(self, X: Tensor) -> Tensor:
        """Return each one's `extrapolation`."""
        return self._joined(
            [
                stack.extrapolation(X)
                if stack
                else torch.stack([p.extrapolation(X) for p in own], dim=-1)
                for stack, own in self._stacks
            ]
        )

    def _joined(self, parts: list[Tensor]) -> Tensor:
        return parts[0] if len(parts) == 1 else torch.cat(parts, dim=-1)[..., self._order]
