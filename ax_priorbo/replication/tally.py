"""The runs of a study, and their sample statistics by setting."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ax_priorbo.arrays import Array, Counts, Mask
from ax_priorbo.models.reported_sems import SemCheck


class Run(NamedTuple):
    """One trial that has not failed.

    Attributes:
        trial: Its number; later trials have higher ones.
        setting: The number of its setting.
        value: Its result, or NaN while that is pending.
        variance: The square of its reported SEM, or NaN.
        round: The trial that proposed the new setting on whose account this one ran.
    """

    trial: int
    setting: int
    value: float = math.nan
    variance: float = math.nan
    round: int | None = None

    @property
    def is_pending(self) -> bool:
        """Whether the result is still to come."""
        return math.isnan(self.value)


@dataclass(frozen=True)
class Tally:
    """Three arrays with an entry for each setting.

    Attributes:
        counts: How many results it has.
        means: Their mean; minus infinity if it has none or is out of the contest.
        variances: Of a single run; NaN if unknown.
    """

    counts: Counts
    means: Array
    variances: Array

    def __post_init__(self) -> None:
        for name, kind in (("counts", np.int64), ("means", np.float64), ("variances", np.float64)):
            object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=kind))
        shapes = [self.counts.shape, self.means.shape, self.variances.shape]
        if len(set(shapes)) > 1 or self.counts.ndim != 1:
            raise ValueError(f"Expected three vectors of one length, got the shapes {shapes}.")
        if np.isnan(self.means).any() or (self.variances < 0).any() or (self.counts < 0).any():
            raise ValueError("No mean may be NaN, and no count or variance negative.")

    @classmethod
    def of(cls, runs: Iterable[Run], contending: Mask) -> "Tally":
        """Sum up the results.

        A variance is the mean of those reported, raised if replicates contradict them, or else the
        sample's. A setting with a single run and no SEM gets the pooled sample variance.
        """
        results = [(run.setting, run.value, run.variance) for run in runs if not run.is_pending]
        numbers, values, reported = np.reshape(results, (-1, 3)).T
        settings = numbers.astype(np.int64)
        reported = SemCheck.of(settings, values, reported).believed(reported)

        def total(weights: Array | Mask) -> Array:
            return np.bincount(settings, weights, minlength=len(contending)).astype(np.float64)

        counts, with_sem = total(np.ones_like(values)), total(~np.isnan(reported))
        degrees = np.maximum(counts - 1, 0)
        with np.errstate(invalid="ignore"):
            means = total(values) / counts
            # Equal runs must not get a variance from the rounding of their mean.
            apart = values - means[settings]
            squares = total(np.where(np.abs(apart) > 1e-14 * np.abs(values), apart**2, 0.0))
            sample = np.where(degrees > 0, squares / degrees, squares.sum() / degrees.sum())
            variances = np.where(with_sem > 0, total(np.nan_to_num(reported)) / with_sem, sample)
        means = np.where(contending & (counts > 0), means, -np.inf)
        return cls(counts.astype(np.int64), means, variances)

    @property
    def contending(self) -> Mask:
        """Which settings could be picked."""
        return np.isfinite(self.means) & (self.counts > 0)

    @property
    def best(self) -> int:
        """The setting with the best mean: Moosbauer's incumbent (definition 2.1)."""
        return int(np.where(self.contending, self.means, -np.inf).argmax())

    @property
    def champion(self) -> int:
        """The best of the settings with the most runs. A race is won by matching its runs."""
        return int(np.lexsort((-self.means, -self.counts * self.contending))[0])
