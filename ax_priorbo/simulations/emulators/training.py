"""Train emulators: a Gaussian process for a small table, and a network for a large one."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from tqdm.auto import tqdm

from ax_priorbo.simulations.emulators import network
from ax_priorbo.simulations.emulators.coverage import Coverage
from ax_priorbo.simulations.emulators.emulator import Emulator, EmulatorStack, features
from ax_priorbo.simulations.emulators.expansion import Expansion
from ax_priorbo.simulations.rows import Rows

_FEW_ROWS = 256
_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.1, 500
_GOOD_FIT = 0.9
_CHECK_EVERY = 50
_BEST_ROWS = 32
_EXTRAPOLATION = 0.25  # of a column's range, on each side


class _Job:
    """One table's training, which keeps the fit with the least error on held-out rows."""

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
        self.held_out = min(math.ceil(_HELD_OUT_SHARE * len(y)), _MOST_HELD_OUT)  # the first rows
        self.least_error, self.variance = math.inf, 1.0
        self.weights = torch.empty(0)
        self.expansion: Expansion | None = None

    def dataset(self) -> tuple[Tensor, Tensor]:
        """Return the inputs and targets that the network learns from."""
        return self.features[self.held_out :].float(), self.targets[self.held_out :].float()

    def try_network(self, weights: Tensor) -> None:
        """Keep these flat weights if they do better than all before."""
        X, y = self.features[None, : self.held_out].float(), self.targets[: self.held_out]
        layers = network.layers(weights[None], X.shape[-1])
        error = (network.evaluate(layers, X) - y).square().mean()
        if error < self.least_error:
            self.least_error, self.variance = float(error), float(y.var(correction=0))
            self.weights = weights.clone()

    def try_process(self) -> None:
        """Fit a Gaussian process, and keep it if it beats the network on the held-out rows."""
        expansion, errors = Expansion.of(self.features, self.targets, self.groups)
        rows = slice(self.held_out if len(self.weights) else None)
        if (error := float(errors[rows].square().mean())) < self.least_error:
            self.least_error, self.variance = error, float(self.targets[rows].var(correction=0))
            self.weights, self.expansion = torch.empty(0), expansion

    @property
    def held_out_r2(self) -> float:
        """Of the best fit so far."""
        return 1 - self.least_error / self.variance if self.variance else 0.0

    def emulator(self) -> Emulator:
        """Return the best emulator seen."""
        low, high = (bound.numpy() for bound in self.features.aminmax(dim=0))
        margin = _EXTRAPOLATION * (high - low)
        emulator = Emulator(
            widths=self.widths,
            weights=self.weights.numpy(),
            expansion=self.expansion,
            knee=self.knee,
            centre=self.centre,
            scale=self.scale,
            reach=np.stack([low - margin, high + margin]),
            extent=np.stack([self.X.min(axis=0), self.X.max(axis=0)]),
            coverage=self.coverage,
            error=self.deviation * math.sqrt(self.least_error),
            mean=self.mean,
            deviation=self.deviation,
            held_out_r2=self.held_out_r2,
            knows_cliffs=True,
            lowest=self.X[:0],
            highest=self.X[:0],
        )
        predictions = EmulatorStack([emulator])(torch.from_numpy(self.X))[:, 0]
        worth = self.targets if emulator.is_rugged else predictions
        ranked = self.X[worth.argsort(stable=True).numpy()]
        lowest, highest = ranked[:_BEST_ROWS].copy(), ranked[::-1][:_BEST_ROWS].copy()
        return replace(emulator, lowest=lowest, highest=highest)


@torch.no_grad()
def train_emulators(tables: Sequence[Rows]) -> list[Emulator]:
    """Train an emulator for each table of the same inputs; all the networks train together."""
    jobs = [*map(_Job, tables)]
    if large := [job for job in jobs if len(job.X) > _FEW_ROWS]:
        checks = network.train([job.dataset() for job in large], every=_CHECK_EVERY)
        label, total = f"Emulating {len(large)} tables", network.STEPS // _CHECK_EVERY
        for weights in tqdm(checks, label, total, leave=False, disable=None, delay=2):
            for job, own in zip(large, weights, strict=True):
                job.try_network(own)
    for job in jobs:
        if job.held_out_r2 < _GOOD_FIT:  # networks are slow to learn ripples
            job.try_process()
    return [job.emulator() for job in jobs]
