"""One metric's results and simulations, in the form that the models take."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from torch import Tensor

from ax_priorbo.engine.fallback import Fallback
from ax_priorbo.engine.record.objectives import Limit
from ax_priorbo.engine.surrogates.emulated import EmulatedTables
from ax_priorbo.engine.surrogates.transforms import Cube, Scale
from ax_priorbo.models import LocalGainGP, MismatchGP, fit_map
from ax_priorbo.models.changing import ChangingGP
from ax_priorbo.models.fitting.large import fit_contenders, particle_count
from ax_priorbo.models.kernels.base import Prior
from ax_priorbo.models.noise import Observations, UnknownNoise

_SHARE_OF_BOUND = 0.25
_SAME_UNITS = 10.0  # a table's deviations between its mean and the results'
_AT_THE_PRIORS = "this step uses the hyperparameters' priors"


@dataclass(frozen=True, kw_only=True)
class TrainingData:
    """The real results, on the unit cube and standardised by `scale`, and the simulations.

    Attributes:
        noisy: Whether the study replicates, which says that its plant is noisy.
        cautious: Whether the quantity has a safety limit, so that it must not be taken to vary
            less than its simulations do.
        ages: If the plant may drift, how many trials ago each result was taken. None are pooled.
    """

    observations: Observations
    cube: Cube
    scale: Scale
    tables: EmulatedTables | None
    noisy: bool
    cautious: bool
    fallback: Fallback
    ages: Tensor | None = None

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
        return len(self.tables.emulators) if self.tables else 0

    def simulated(self, X: Tensor) -> Tensor:
        """Return the `... x J` simulated values in the units of `Y`, as Lenz compares them."""
        assert self.tables is not None
        return (self.tables.in_metric_units(X) - self.scale.offset) / self.scale.factor

    @cached_property
    def mismatch(self) -> MismatchGP:
        """The fitted model of every simulation's mismatch."""
        return fit_map(
            MismatchGP(
                *self.tensors,
                prior=self.simulated,
                batch_shape=(self.count,),
                categorical=self.cube.categorical,
            )
        )

    @cached_property
    def local_gain(self) -> LocalGainGP:
        """The fitted members of `auto`."""
        return self._fitted(self.observations.settled, rough=self.noisy)

    @cached_property
    def rough_local_gain(self) -> LocalGainGP:
        """Members that allow for kinks, and doubt sample variances and the SEMs of replicates."""
        seen = self.observations
        if (by_sems := seen.noise_by_sems()) is not None:
            exact = seen.reported.where(seen.reported == 0, math.nan)
            return self._fitted(exact, rough=True, noise=by_sems)
        if self.cube.context or self.ages is not None:
            return self.local_gain  # no run repeats, so nothing could tell kinks from noise
        alike = self.noisy and seen.settled.isnan().equal(seen.reported.isnan())
        return self.local_gain if alike else self._fitted(seen.reported, rough=True)

    @cached_property
    def particles(self) -> LocalGainGP:
        """Equally likely GPs from the posterior of `rough_local_gain`."""
        gp = self.rough_local_gain
        count = particle_count(gp)
        return self.fallback(
            lambda: gp.particles(count),
            lambda: gp.copies(gp.representatives(count)),
            instead=_AT_THE_PRIORS,
        )

    def promising_rows(self) -> Tensor:
        """Return each table's best rows or, if the results run against it, its worst; `k x d`."""
        if self.tables is None:
            return self.X[:0]
        return self.tables.best_rows(opposite=(self.Y * self.tables(self.X)).sum(dim=0) < 0)

    def unfitted_local_gain(self) -> LocalGainGP:
        """Return the members of `auto`, for fitting in another way."""
        return self._local_gain(self.observations.settled, rough=self.noisy)

    def _fitted(
        self, variances: Tensor, rough: bool, noise: UnknownNoise | None = None
    ) -> LocalGainGP:
        unfitted = partial(self._local_gain, variances, rough, noise)
        return self.fallback(lambda: fit_contenders(unfitted()), unfitted, instead=_AT_THE_PRIORS)

    def _local_gain(
        self, variances: Tensor, rough: bool, noise: UnknownNoise | None = None
    ) -> LocalGainGP:
        tables, context = self.tables, self.cube.context
        changes = bool(context) or self.ages is not None
        model = partial(ChangingGP, context=context, ages=self.ages) if changes else LocalGainGP
        return model(
            self.X,
            self.Y,
            variances.unsqueeze(-1),
            prior=self._centred(tables) if tables and self.cautious else tables,
            categorical=self.cube.categorical,
            noise=noise or self.noise,
            rough=rough,
            doubt=tables.extrapolation if tables and tables.is_partial else None,
            cautious=self.cautious,
        )

    def _centred(self, tables: EmulatedTables) -> Prior:
        # A safe start lies at the tables' extreme, where the local gain would make even the
        # shortest step uncertain. Here it grows with the way towards the limit instead.
        centre = tables(self.X).mean(dim=0)
        return lambda X: tables(X) - centre


def least_scale(
    limits: Sequence[Limit], results: Observations, tables: EmulatedTables | None
) -> float:
    """Return the least by which a limited quantity is taken to vary over the space.

    Careful steps give results that hardly differ, and their deviation would make every setting
    look safe.
    """
    mean, count = float(results.means.mean()), len(results.means)
    bounds = [limit.bound for limit in limits if not math.isnan(limit.bound)]
    if not bounds:
        return 0.0
    emulators = tables.emulators if tables else []
    alike = [e.deviation for e in emulators if abs(e.mean - mean) < _SAME_UNITS * e.deviation]
    if alike:
        return statistics.median(alike)
    return max(max(abs(bound - mean), _SHARE_OF_BOUND * abs(bound) / count) for bound in bounds)
