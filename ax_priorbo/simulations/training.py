"""Train emulators, with the length of training chosen on held-out rows."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from tqdm.auto import tqdm

from ax_priorbo.simulations import network
from ax_priorbo.simulations.coverage import Coverage
from ax_priorbo.simulations.emulator import Emulator, features
from ax_priorbo.simulations.rows import Rows

_FOLDS = 5
_ENOUGH_HELD_OUT, _MOST_HELD_OUT = 40, 1000
_CHECK_EVERY = 50
_BEST_ROWS = 32
_EXTRAPOLATION = 0.25  # of a column's range, on each side


class _Job:
    """One table's training.

    The emulator learns from every row. Twins of it each learn without one fold, and their error
    on those folds says at which step to keep the emulator and how good it is there.
    """

    def __init__(self, table: Rows) -> None:
        # Repeated settings are averaged, or a held-out row could have its twin in training.
        means = pd.Series(table.y).groupby(list(table.X.T)).mean()
        self.X, y = means.index.to_frame().to_numpy(copy=True), means.to_numpy()
        self.widths = table.widths
        self.mean, self.deviation = float(y.mean()), float(y.std()) if np.ptp(y) else 1.0
        raw = features(torch.from_numpy(self.X), self.widths).numpy()
        sizes = np.maximum(self.widths, 1)
        indicator = np.repeat(np.array(self.widths) > 0, sizes)
        ranges = np.where(np.array(self.widths) > 0, 1.0, np.ptp(self.X, axis=0))
        telling = np.ptp(self.X, axis=0) > 0
        self.coverage = Coverage.of(raw, np.repeat(telling / np.where(telling, ranges, 1), sizes))
        varies = np.ptp(raw, axis=0) > 0
        self.centre = np.where(varies, raw.mean(axis=0), raw[0])
        self.scale = np.where(varies & ~indicator, raw.std(axis=0), 1.0)
        self.features = torch.from_numpy((raw - self.centre) / self.scale).float()
        self.targets = torch.from_numpy((y - self.mean) / self.deviation).float()

        order = np.random.default_rng(0).permutation(len(y))
        count = min(_FOLDS, len(y), math.ceil(_ENOUGH_HELD_OUT * _FOLDS / len(y)))
        self.folds = [order[i::_FOLDS][:_MOST_HELD_OUT] for i in range(count)]
        kept = [np.setdiff1d(order, fold) for fold in self.folds]
        self.datasets = [(self.features[rows], self.targets[rows]) for rows in (order, *kept)]
        self.batch = 128 if len(y) >= 1000 else 64 if len(y) >= 250 else 32
        self.least_error, self.weights = math.inf, torch.empty(0)

    def check(self, weights: Tensor) -> None:
        """Keep the emulator, `weights[0]`, if its twins do better than ever before."""
        errors = [
            self._predict(twin, self.features[fold]) - self.targets[fold]
            for twin, fold in zip(weights[1:], self.folds, strict=True)
        ]
        error = float(torch.cat(errors).square().mean())
        if error < self.least_error:
            self.least_error, self.weights = error, weights[0].clone()

    def emulator(self) -> Emulator:
        """Return the best emulator seen."""
        held_out_variance = float(self.targets[np.concatenate(self.folds)].var(correction=0))
        predictions = [self._predict(self.weights, rows) for rows in self.features.split(50_000)]
        ranked = self.X[torch.cat(predictions).argsort(stable=True).numpy()]
        low, high = (bound.double().numpy() for bound in self.features.aminmax(dim=0))
        margin = _EXTRAPOLATION * (high - low)
        return Emulator(
            widths=self.widths,
            weights=self.weights.numpy(),
            centre=self.centre,
            scale=self.scale,
            reach=np.stack([low - margin, high + margin]),
            extent=np.stack([self.X.min(axis=0), self.X.max(axis=0)]),
            coverage=self.coverage,
            error=self.deviation * math.sqrt(self.least_error),
            mean=self.mean,
            deviation=self.deviation,
            held_out_r2=1 - self.least_error / held_out_variance if held_out_variance else 0.0,
            lowest=ranked[:_BEST_ROWS].copy(),
            highest=ranked[::-1][:_BEST_ROWS].copy(),
        )

    @staticmethod
    def _predict(weights: Tensor, X: Tensor) -> Tensor:
        return network.evaluate(network.layers(weights[None], X.shape[-1]), X[None])[0]


def train_emulators(tables: Sequence[Rows]) -> list[Emulator]:
    """Train an emulator for each table of the same inputs; tables of like size train together."""
    jobs = [*map(_Job, tables)]
    for batch in {job.batch for job in jobs}:
        group = [job for job in jobs if job.batch == batch]
        datasets = [dataset for job in group for dataset in job.datasets]
        sizes = [len(job.datasets) for job in group]
        checks = network.train(datasets, batch=batch, every=_CHECK_EVERY)
        label, total = f"Emulating {len(group)} tables", network.STEPS // _CHECK_EVERY
        for weights in tqdm(checks, label, total, leave=False, disable=None, delay=2):
            for job, own in zip(group, weights.split(sizes), strict=True):
                job.check(own)
    return [job.emulator() for job in jobs]
