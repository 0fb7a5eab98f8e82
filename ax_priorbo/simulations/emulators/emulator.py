"""Trained emulators, and their evaluation as one differentiable function."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ax_priorbo.simulations.emulators import network
from ax_priorbo.simulations.emulators.coverage import Coverage, extrapolation
from ax_priorbo.simulations.emulators.expansion import Expansion, ExpansionStack
from ax_priorbo.simulations.emulators.tails import Knee
from ax_priorbo.simulations.query import Array, Input, probes

_AT_ONCE = 4096  # predictions; more would outgrow the processor's cache
_NEGLIGIBLE_EXTRAPOLATION = 0.2
_OVERHANG = 0.1  # of a parameter's range
_LEAST_STRETCH = 0.01
_RUGGED = 0.6  # a held-out R² below which the rows say more than the emulator does


@dataclass(frozen=True, eq=False, kw_only=True)
class Emulator:
    """Predicts one quantity of a table, in `deviation`s from its `mean`.

    Attributes:
        widths: For each input, its number of unordered categories, or 0.
        weights: The network's, flat; empty if it is a GP instead.
        expansion: That GP's mean, or None.
        knee: If there is one, all that is said of the quantity holds for its softened values.
        centre: Of each feature, as is `scale`; both kinds see them standardised.
        shift: The prediction is `(output - shift) / stretch`.
        reach: The `2 x features` box, standardised, outside which the prediction stays level.
        extent: The `2 x d` box of the rows.
        coverage: Where the rows are; None if that is everywhere in the study's space.
        held_out_r2: Share of the quantity's variance explained on rows kept out of training.
        error: The root mean square error on those rows, in the table's units.
        lowest: The `k x d` rows with the lowest predictions, or values if it is rugged;
            `highest` likewise.
        knows_cliffs: False for one that was saved before tables were searched for a cliff.
    """

    widths: tuple[int, ...]
    weights: NDArray[np.float32]
    expansion: Expansion | None
    knee: Knee | None
    centre: Array
    scale: Array
    reach: Array
    extent: Array
    coverage: Coverage | None
    mean: float
    deviation: float
    held_out_r2: float
    error: float
    lowest: Array
    highest: Array
    shift: float = 0.0
    stretch: float = 1.0
    knows_cliffs: bool = False

    @property
    def is_rugged(self) -> bool:
        """Whether it misses much of what its rows show."""
        return self.held_out_r2 < _RUGGED

    def in_table_units(self, prediction: Tensor) -> Tensor:
        """Return the quantity's values for these standardised predictions."""
        values = self.mean + self.deviation * prediction
        return values if self.knee is None else self.knee.restored(values)

    def within(self, inputs: Sequence[Input]) -> Self:
        """Return the same function, fitted to the space of one study.

        If the table is wider than that space, it is standardised by its values inside.
        """
        X, stack = probes(inputs), EmulatorStack([self])
        if not X.isfinite().all():
            return self
        fitted = (
            self
            if stack.extrapolation(X).max() > _NEGLIGIBLE_EXTRAPOLATION
            else replace(self, coverage=None)
        )
        low, high = np.array([spec.bounds for spec in inputs]).T
        overhang = np.maximum(low - self.extent[0], self.extent[1] - high) > _OVERHANG * (
            high - low
        )
        if not (overhang & (self.extent[1] > self.extent[0])).any():
            return fitted
        values = stack(X)
        shift = float(values.mean())
        stretch = max(float(values.std()), self.error / self.deviation, _LEAST_STRETCH)
        return replace(
            fitted,
            shift=shift,
            stretch=stretch,
            mean=self.mean + self.deviation * shift,
            deviation=self.deviation * stretch,
        )


def features(X: Tensor, widths: Sequence[int]) -> Tensor:
    """Expand the unordered columns of `... x d` coordinates into one-hot columns."""
    if not any(widths):
        return X
    columns = [
        (x.round() == torch.arange(width)).to(X) if width else x
        for x, width in zip(X.split(1, dim=-1), widths, strict=True)
    ]
    return torch.cat(columns, dim=-1)


class EmulatorStack(torch.nn.Module):
    """Emulators with the same inputs, as a map from `... x d` coordinates to `... x J` values."""

    def __init__(self, emulators: Sequence[Emulator]) -> None:
        super().__init__()

        def stacked(field: str, among: Sequence[Emulator] = emulators) -> Tensor:
            return torch.from_numpy(np.stack([getattr(e, field) for e in among])).double()

        # Those with networks come first here, and `_places` restores the order.
        order = sorted(range(len(emulators)), key=lambda i: emulators[i].expansion is not None)
        grouped, self._places = [emulators[i] for i in order], torch.tensor(order).argsort()
        self._widths, self._coverages = emulators[0].widths, [e.coverage for e in emulators]
        self._centre, self._scale = (stacked(f, grouped)[:, None] for f in ("centre", "scale"))
        self._low, self._high = stacked("reach", grouped).split(1, dim=1)
        self._shift, self._stretch = stacked("shift"), stacked("stretch")
        expansions = [e.expansion for e in grouped if e.expansion is not None]
        self._expansions = ExpansionStack(expansions) if expansions else None
        self._neural = len(emulators) - len(expansions)
        if self._neural:
            weights = stacked("weights", grouped[: self._neural])
            layers = network.layers(weights, self._centre.shape[-1])
            self._layers = [(matrix.contiguous(), bias) for matrix, bias in layers]

    def forward(self, X: Tensor) -> Tensor:
        """Return each emulator's standardised prediction."""
        rows = features(X.reshape(-1, X.shape[-1]), self._widths)
        chunks = rows.split(max(_AT_ONCE // len(self._places), 1))
        return torch.cat([*map(self._predict, chunks)]).reshape(*X.shape[:-1], len(self._places))

    def _predict(self, rows: Tensor) -> Tensor:
        standardised = ((rows - self._centre) / self._scale).clamp(self._low, self._high)
        parts = []
        if self._neural:
            parts.append(network.evaluate(self._layers, standardised[: self._neural]))
        if self._expansions is not None:
            parts.append(self._expansions(standardised[self._neural :]))
        return (torch.cat(parts)[self._places].T - self._shift) / self._stretch

    def extrapolation(self, X: Tensor) -> Tensor:
        """Return how far each prediction is an extrapolation, from 0 to 1."""
        rows = features(X.reshape(-1, X.shape[-1]), self._widths)
        return extrapolation(rows, self._coverages).reshape(*X.shape[:-1], len(self._coverages))
