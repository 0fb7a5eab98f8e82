"""The simulations of one quantity, as functions on the unit cube."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from ax_priorbo.engine.surrogates.transforms import Cube
from ax_priorbo.simulations.emulators.emulator import Emulator, EmulatorStack


class EmulatedTables(torch.nn.Module):
    """The emulators on the unit cube, each standardised by its table, with higher being better."""

    def __init__(self, named: Mapping[str, Emulator], cube: Cube, sign: float) -> None:
        super().__init__()
        self.names = list(named)
        self.emulators = emulators = list(named.values())
        self.is_partial = any(emulator.coverage is not None for emulator in emulators)
        self.cliffs = [e.knee if e.knee and e.knee.is_cliff else None for e in emulators]
        self.has_cliffs = 2 * sum(map(bool, self.cliffs)) >= len(emulators)
        self._stack, self._cube, self._sign = EmulatorStack(emulators), cube, sign
        self._deviations = cube.origin.new_tensor([emulator.deviation for emulator in emulators])

    def forward(self, X: Tensor) -> Tensor:
        """Map `... x d` points to `... x J` values."""
        return self._sign * self._stack(self._cube.from_unit(X))

    def extrapolation(self, X: Tensor) -> Tensor:
        """Map `... x d` points to `... x J` values: 0 among a table's rows, 1 far from them."""
        return self._stack.extrapolation(self._cube.from_unit(X))

    def in_metric_units(self, X: Tensor) -> Tensor:
        """Map `... x d` points to `... x J` values as the tables would give them."""
        return self._restored(self._sign * self(X))

    def softened(self, X: Tensor) -> Tensor:
        """Like `in_metric_units`, but with the values beyond a table's knee drawn in."""
        means = X.new_tensor([emulator.mean for emulator in self.emulators])
        return means + self._deviations * self._sign * self(X)

    def widths_from_best(self, X: Tensor) -> Tensor:
        """Map `... x d` points to each table's widths from its best; 0 if it has no cliff."""
        at, width = X.new_tensor([knee[:2] if knee else (0, torch.inf) for knee in self.cliffs]).T
        return ((self.softened(X) - at) / width).clamp_min(0)

    def spans(self) -> Tensor:
        """Return how far each emulator ranges over its table, in the metric's units."""
        lowest, highest = self._extremes()
        # A flat emulator must not have its rounding errors magnified into structure.
        return (highest - lowest).maximum(self._deviations)

    def worst_values(self) -> Tensor:
        """Return each emulator's worst value over its table, in the metric's units."""
        return self._extremes()[int(self._sign < 0)]

    def _extremes(self) -> Tensor:
        ends = np.stack([[e.lowest[0], e.highest[0]] for e in self.emulators], axis=1)
        return self._restored(self._stack(torch.from_numpy(ends))).diagonal(dim1=-2, dim2=-1)

    def _restored(self, standardised: Tensor) -> Tensor:
        pairs = zip(self.emulators, standardised.unbind(dim=-1), strict=True)
        return torch.stack([emulator.in_table_units(column) for emulator, column in pairs], dim=-1)

    def best_rows(self, opposite: Tensor | None = None) -> Tensor:
        """Return the most promising rows of every table, `k x d`; some may be off the cube.

        `opposite` marks the tables whose worst rows are wanted instead.
        """
        return torch.cat(self.ranked_rows(opposite))

    def ranked_rows(self, opposite: Tensor | None = None) -> list[Tensor]:
        """Return `best_rows` table by table, each with its best first."""
        flipped = [False] * len(self.emulators) if opposite is None else opposite.tolist()
        pairs = zip(self.emulators, flipped, strict=True)
        rows = [e.highest if (self._sign > 0) != flip else e.lowest for e, flip in pairs]
        return [(torch.from_numpy(own) - self._cube.origin) / self._cube.width for own in rows]
