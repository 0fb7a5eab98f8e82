"""A table's rows as any model learns from them, and that model as a predictor."""

import math
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ax_priorbo.sources.table.emulators.base import TablePredictor, features
from ax_priorbo.sources.table.emulators.coverage import Coverage
from ax_priorbo.sources.table.rows import Rows

P = TypeVar("P", bound=TablePredictor)

FEW_ROWS = 256  # up to which a share of the rows is too few to tell the error
_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.1, 500
_BEST_ROWS = 32
_EXTRAPOLATION = 0.25  # of a column's range, on each side


class Examples:
    """The distinct rows, in a random order that does not depend on the table's.

    Attributes:
        X: Their `n x d` coordinates.
        features: `n x features`, standardised.
        targets: The `n` values, softened and standardised.
        groups: For each feature, the place of its input.
        spare: How many rows a fit can do without.
    """

    def __init__(self, table: Rows) -> None:
        # Repeated settings are averaged, or a held-out row could have its twin in training.
        X, y = table.with_crashes()
        means = pd.Series(y).groupby(list(X.T)).mean()
        means = means.iloc[np.random.default_rng(0).permutation(len(means))]
        self.X, y = means.index.to_frame().to_numpy(copy=True), means.to_numpy()
        self.widths, self.knee = table.widths, table.cliff or table.knee
        y = y if self.knee is None else self.knee.softened(y)
        self.mean, self.deviation = float(y.mean()), float(y.std()) if np.ptp(y) else 1.0
        raw = features(torch.from_numpy(self.X), self.widths).numpy()
        sizes = np.maximum(self.widths, 1)
        self.groups = np.repeat(np.arange(len(sizes)), sizes).tolist()
        indicator = np.repeat(np.array(self.widths) > 0, sizes)
        ranges = np.where(np.array(self.widths) > 0, 1.0, np.ptp(self.X, axis=0))
        telling = np.ptp(self.X, axis=0) > 0
        self.coverage = Coverage.of(raw, np.repeat(telling / np.where(telling, ranges, 1), sizes))
        varies = np.ptp(raw, axis=0) > 0
        self.centre = np.where(varies, raw.mean(axis=0), raw[0])
        self.scale = np.where(varies & ~indicator, raw.std(axis=0), 1.0)
        self.features = torch.from_numpy((raw - self.centre) / self.scale)
        self.targets = torch.from_numpy((y - self.mean) / self.deviation)
        self.spare = min(math.ceil(_HELD_OUT_SHARE * len(y)), _MOST_HELD_OUT)

    def r2(self, errors: Tensor) -> float:
        """Return the R² of these `k` errors at the first `k` rows."""
        variance = float(self.targets[: len(errors)].var(correction=0))
        return 1 - float(errors.square().mean()) / variance if variance else 0.0

    def predictor(self, kind: type[P], errors: Tensor, **model: Any) -> P:
        """Return the predictor with this model, which has `k` held-out errors at the first rows."""
        low, high = (bound.numpy() for bound in self.features.aminmax(dim=0))
        margin = _EXTRAPOLATION * (high - low)
        predictor = kind(
            widths=self.widths,
            **model,
            knee=self.knee,
            centre=self.centre,
            scale=self.scale,
            reach=np.stack([low - margin, high + margin]),
            extent=np.stack([self.X.min(axis=0), self.X.max(axis=0)]),
            coverage=self.coverage,
            error=self.deviation * math.sqrt(errors.square().mean()),
            mean=self.mean,
            deviation=self.deviation,
            held_out_r2=self.r2(errors),
            knows_cliffs=True,
            lowest=self.X[:0],
            highest=self.X[:0],
        )
        predictions = predictor.predict(torch.from_numpy(self.X))
        worth = self.targets if predictor.is_rugged else predictions
        ranked = self.X[worth.argsort(stable=True).numpy()]
        lowest, highest = ranked[:_BEST_ROWS].copy(), ranked[::-1][:_BEST_ROWS].copy()
        return replace(predictor, lowest=lowest, highest=highest)
