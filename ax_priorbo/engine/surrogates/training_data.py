"""One quantity's results and simulations, in the form that the models take."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ax_priorbo.arrays import Array
from ax_priorbo.engine.outcomes.crashes import crashes_among
from ax_priorbo.engine.outcomes.evidence import chance_of_no_signal
from ax_priorbo.engine.outcomes.outliers import ordinary_range
from ax_priorbo.engine.outcomes.scale import Scale
from ax_priorbo.engine.outcomes.units import are_all_crashes, share_units
from ax_priorbo.engine.outcomes.warp import USUAL_SPREAD, fitted_width, least_width
from ax_priorbo.engine.record.cube import Cube
from ax_priorbo.engine.record.simulated import Simulated
from ax_priorbo.models.local_gain import Calibrated
from ax_priorbo.models.noise import Observations, UnknownNoise
from ax_priorbo.sources.outliers import worst_ordinary
from ax_priorbo.sources.predictor import Predictor
from ax_priorbo.sources.tails import LEVELS_OFF, Knee

# Without simulations, one result cannot tell a wide margin from a narrow one. Taking the quantity
# to vary by so many margins makes the first steps short; with 1, they broke a near limit.
_FIRST_MARGINS = 5.0


class Runs(NamedTuple):
    """A quantity's results in its own units: `n x d` points, `n x 1` values and variances."""

    X: Tensor
    Y: Tensor
    Yvar: Tensor | None


@dataclass(frozen=True, kw_only=True)
class TrainingData:
    """The real results on the unit cube, and the simulations.

    Attributes:
        sign: 1 if higher is better or safer, and -1 if lower is.
        bounds: Of the quantity's limits on its bad side.
        adaptive: Whether any warp is allowed. The papers' models get one only for penalties.
        aggregate: Whether each setting's runs are pooled.
        noisy: Whether the study replicates, which says that its plant is noisy.
        cautious: Whether the quantity has a safety limit, so that it must not be taken to vary
            less than its simulations do.
        ages: If the plant may drift, how many trials ago each result was taken.
        least_scale: For a safety limit, takes the place of the sources' deviation.
        has_bad_side: If not, as for a value that has a target, it is never warped.
        given_scale: Takes the place of the one that the results suggest.
    """

    runs: Runs
    cube: Cube
    sign: float
    sources: Simulated | None
    bounds: Sequence[float]
    adaptive: bool
    aggregate: bool
    noisy: bool
    cautious: bool
    ages: Tensor | None
    least_scale: float | None = None
    has_bad_side: bool = True
    given_scale: Scale | None = None

    @cached_property
    def scale(self) -> Scale:
        """The map between the quantity's units and those of the models."""
        if self.given_scale is not None:
            return self.given_scale
        X, Y, Yvar = self._believed
        warp = self._warp(Observations.of(X, Y, Yvar)) if self.has_bad_side else None
        seen = Observations.of(X, *Scale(0.0, 1.0, warp).warped(Y, Yvar))
        usual = self.sources.deviation if self.sources else 0.0
        return Scale.of(seen, self.sign, warp, usual, self._least_scale(seen))

    @cached_property
    def observations(self) -> Observations:
        """The results, standardised."""
        (X, Y, Yvar), scale = self._believed, self.scale
        return Observations.of(
            X,
            *scale.warped(Y, Yvar),
            categorical=self.cube.categorical,
            aggregate=self.aggregate,
            steady=self.ages is None,
        ).rescaled(scale.offset, scale.factor)

    @property
    def changes(self) -> bool:
        """Whether the plant has a context or may drift."""
        return bool(self.cube.context) or self.ages is not None

    @property
    def X(self) -> Tensor:
        """The `n x d` settings."""
        return self.observations.X

    @property
    def Y(self) -> Tensor:
        """Their `n x 1` results."""
        return self.observations.means.unsqueeze(-1)

    @property
    def tensors(self) -> tuple[Tensor, Tensor, Tensor]:
        """The first three arguments of a model, with every variance that replicates tell."""
        return self.X, self.Y, self.observations.estimated.unsqueeze(-1)

    @property
    def noise(self) -> UnknownNoise | None:
        """For models that fit the noise level to replicates and neighbours together."""
        known_noisy = self.noisy or self.observations.degrees.any()
        return self.observations.unknown_noise() if known_noisy else None

    @property
    def count(self) -> int:
        """How many simulations there are."""
        return len(self.sources.names) if self.sources else 0

    @property
    def is_flat(self) -> bool:
        """Whether several settings have run, and every result is the same."""
        return len(self.runs.Y.unique()) == 1 < len(self.runs.X.unique(dim=0))

    @property
    def has_only_crashes(self) -> bool:
        """Whether the sources have cliffs, and no result seems to come from their good side."""
        if self.sources is None or not self.sources.has_cliffs:
            return False
        if self.is_flat or not len(self.runs.Y):
            return True
        if not (knees := self._cliffs):
            return False
        floor = statistics.median(knee.at for knee in knees)
        simulated = self.sources.in_metric_units(self.runs.X).detach().median(dim=-1).values
        real, said = (self.sign * (floor - y.flatten()).numpy() for y in (self.runs.Y, simulated))
        return are_all_crashes(real, said, max(abs(knee.width) for knee in knees))

    def crashes(self, *, limit_jumps: bool) -> Tensor:
        """Return which of the `n` runs lie beyond a jump: a limit's breaches, if it jumps."""
        losses = -self.sign * self.runs.Y.flatten()
        if self.bounds:
            return (losses > min(-self.sign * bound for bound in self.bounds)) & limit_jumps
        if not (len(losses) and self.sources and self.sources.has_cliffs):
            return torch.zeros(len(losses), dtype=torch.bool)
        said, is_lone = self.sources.in_widths(self.runs.X), self.sources.is_lone_model
        return torch.from_numpy(crashes_among(losses.numpy(), said, is_lone=is_lone))

    @property
    def chance_of_no_signal(self) -> float:
        """The probability that the runs of a noisy plant without SEMs differ by noise alone."""
        rows = self.observations.rows
        if self.noise is None or not rows.variances.isnan().all():
            return 0.0
        X = self.X[rows.groups]
        return chance_of_no_signal(X.numpy(), rows.values.numpy(), self._consensus(X))

    def simulated(self, X: Tensor) -> Tensor:
        """Return the `... x J` simulated values in the units of `Y`, as Lenz compares them."""
        assert self.sources is not None
        return (self.sources.in_metric_units(X) - self.scale.offset) / self.scale.factor

    def calibrated(self, zeros: Tensor) -> list[Calibrated]:
        """Return the sources that are fitted to the plant, given what each is measured from.

        A trace says little of a safety limit that the model may compute wrongly. There a source
        begins with the slack of a table, and loses it only result by result.
        """
        found, least = [], 1 / len(self.X) if self.cautious else 0.0
        for place, p in enumerate(self.sources.predictors if self.sources else ()):
            if said := p.calibration:
                unit = p.deviation / abs(self.scale.factor)
                in_results = partial(self._in_results, p, zeros[place])
                found.append(
                    Calibrated(place, in_results, unit, max(said.slack, least), said.discount)
                )
        return found

    def _in_results(self, predictor: Predictor, zero: Tensor, values: Tensor) -> Tensor:
        y, scale = predictor.in_source_units(self.sign * (values + zero)), self.scale
        warp = scale.warp or predictor.knee  # a cliff that no result has met yet is drawn in too
        return ((y if warp is None else warp.drawn_in(y)) - scale.offset) / scale.factor

    def starts(self) -> Tensor:
        """Return each source's best points or, if the results run against it, its worst."""
        if self.sources is None:
            return self.X[:0]
        return self.sources.starts(opposite=(self.Y * self.sources(self.X)).sum(dim=0) < 0)

    def given(self, runs: Runs) -> "TrainingData":
        """Return the data of other runs, on the same scale."""
        return replace(self, runs=runs, given_scale=self.scale)

    @cached_property
    def _believed(self) -> Runs:
        """The runs, in which only the side of a limit matters where it is met by absurdly much."""
        X, Y, Yvar = self.runs
        if not self.bounds:
            return self.runs
        losses, bound = -self.sign * Y, min(-self.sign * bound for bound in self.bounds)
        low, high = ordinary_range(losses.flatten().numpy(), settings := len(X.unique(dim=0)))
        if Yvar is not None and len(Y.unique()) <= 2 < settings:  # pass or fail, which has no noise
            Yvar = Yvar.nan_to_num(0.0)
        return Runs(X, -self.sign * losses.clamp_min(min(low, bound) - (high - low)), Yvar)

    @cached_property
    def in_same_units(self) -> list[bool]:
        """Whether each source shares the results' units."""
        extremes = [] if self.sources is None else self.sources.extremes.T.tolist()
        return [share_units(self.runs.Y.numpy(), *ends) for ends in extremes]

    @property
    def _cliffs(self) -> list[Knee]:
        """Those of the sources that are in the results' units, if the sources have cliffs."""
        knees = self.sources.cliffs if self.sources and self.sources.has_cliffs else []
        return [
            knee for knee, same in zip(knees, self.in_same_units, strict=False) if knee and same
        ]

    def _warp(self, seen: Observations) -> Knee | None:
        sources, losses = self.sources, -self.sign * seen.means.numpy()
        if self.bounds and (knees := self._cliffs):
            return knees[0]._replace(width=statistics.median(knee.width for knee in knees))
        ordinary = min(ordinary_range(losses, len(losses))[1], worst_ordinary(losses))
        has_cliff = bool(sources and sources.has_cliffs)
        # The evidence for a warp assumes a steady plant, and would take a drift for a cliff.
        may_infer = self.adaptive and (self.ages is None or has_cliff)
        if not may_infer and ordinary == losses.max():
            return None
        at = max([float(losses.min()), *(-self.sign * bound for bound in self.bounds)])
        noise = (seen.reported * seen.runs).where(seen.degrees == 0, seen.squares / seen.degrees)
        points = seen.X.numpy(), losses - at, noise.sqrt().numpy(), self._consensus(seen.X)
        width = fitted_width(*points, has_cliff=has_cliff)
        if width and sources and has_cliff:
            width = max(width, least_width(losses, sources.in_widths(seen.X)))
        if sources and has_cliff and not np.ptp(losses):  # then the scale is theirs too
            width = sources.deviation / USUAL_SPREAD
        return Knee(-self.sign * at, -self.sign * width, LEVELS_OFF) if width else None

    @torch.no_grad()
    def _consensus(self, X: Tensor) -> Array:
        return self.sources(X).mean(dim=-1).numpy() if self.sources else np.zeros(len(X))

    def _least_scale(self, seen: Observations) -> float:
        """Careful steps give results that hardly differ, which would make everything look safe."""
        if not self.cautious:
            return 0.0
        if self.least_scale:
            return self.least_scale
        predictors = self.sources.predictors if self.sources else []
        pairs = zip(predictors, self.in_same_units, strict=True)
        if alike := [predictor.deviation for predictor, same in pairs if same]:
            return statistics.median(alike)
        margin = max(abs(bound - float(seen.means.mean())) for bound in self.bounds)
        return margin * max(_FIRST_MARGINS / len(seen.means), 1.0)
