"""What every function that is learnt from a table has, whatever model is behind it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from ax_priorbo.arrays import Array
from ax_priorbo.sources.predictor import Predictor
from ax_priorbo.sources.query import Input, probes
from ax_priorbo.sources.table.emulators.coverage import Coverage, extrapolation
from ax_priorbo.sources.tails import LEVELS_OFF, Knee, cliff_of

_NEGLIGIBLE_EXTRAPOLATION = 0.2
_OVERHANG = 0.1  # of a parameter's range
_LEAST_STRETCH = 0.01
_EVEN_ROWS, _CROWDED = 256, 4.0  # chance alone changes the width by a factor of up to about 2
_RUGGED = 0.6  # a held-out R² below which the rows say more than the emulator does


@dataclass(frozen=True, eq=False, kw_only=True)
class TablePredictor(Predictor):
    """Predicts one quantity of a table. Its `lowest` and `highest` are rows.

    Attributes:
        widths: For each input, its number of unordered categories, or 0.
        centre: Of each feature, as is `scale`; the model sees them standardised.
        shift: The prediction is `(output - shift) / stretch`.
        reach: The `2 x features` box, standardised, outside which the prediction stays level.
        extent: The `2 x d` box of the rows.
        coverage: Where the rows are; None if that is everywhere in the study's space.
        knows_cliffs: False for one that was saved before tables were searched for a cliff.
    """

    widths: tuple[int, ...]
    centre: Array
    scale: Array
    reach: Array
    extent: Array
    coverage: Coverage | None
    shift: float = 0.0
    stretch: float = 1.0
    knows_cliffs: bool = False

    @property
    def is_rugged(self) -> bool:
        """Whether it misses much of what its rows show."""
        return self.held_out_r2 < _RUGGED

    @property
    def is_partial(self) -> bool:
        """Whether the rows leave a part of the study's space uncovered."""
        return self.coverage is not None

    @cached_property
    def cliff(self) -> Knee | None:
        """The knee at a cliff, with the width that it would have if the rows lay evenly.

        Rows that crowd into the valley make it narrow. That serves the emulator, but would make
        every step from the table's optimum look like a fall.
        """
        if (knee := self.knee) is None or knee.levels_off != LEVELS_OFF:  # or it is at a limit
            return super().cliff
        low, high = torch.from_numpy(self.extent)
        unit = torch.quasirandom.SobolEngine(len(low), True, 0).draw(_EVEN_ROWS, dtype=low.dtype)
        values = self.in_source_units(self.predict(low + (high - low) * unit)).detach().numpy()
        even = cliff_of(values, -float(np.sign(knee.width)), int((high > low).sum()), crashes=True)
        is_crowded = even and even.width / knee.width > _CROWDED
        return knee._replace(width=even.width) if even and is_crowded else knee

    def extrapolation(self, X: Tensor) -> Tensor:
        """Map `... x d` coordinates to `...` values: 0 among the rows, 1 far from them."""
        rows = features(X.reshape(-1, X.shape[-1]), self.widths)
        return extrapolation(rows, [self.coverage]).reshape(X.shape[:-1])

    def within(self, inputs: Sequence[Input]) -> Self:
        """Return the same function, fitted to the space of one study.

        If the table is wider than that space, it is standardised by its values inside.
        """
        X = probes(inputs)
        if not X.isfinite().all():
            return self
        values = self.predict(X)  # a model that fails in this space does so now, not in a search
        fitted = (
            self
            if self.extrapolation(X).max() > _NEGLIGIBLE_EXTRAPOLATION
            else replace(self, coverage=None)
        )
        low, high = np.array([spec.bounds for spec in inputs]).T
        overhang = np.maximum(low - self.extent[0], self.extent[1] - high) > _OVERHANG * (
            high - low
        )
        if not (overhang & (self.extent[1] > self.extent[0])).any():
            return fitted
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
