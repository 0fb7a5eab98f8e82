"""One metric's results and simulations, in the form that the models take."""

from dataclasses import dataclass
from functools import cached_property, partial

from torch import Tensor

from ax_priorbo.models import LocalGainGP, MismatchGP, fit_map
from ax_priorbo.models.kernels.base import Prior
from ax_priorbo.models.noise import Observations, UnknownNoise
from ax_priorbo.strategy.fallback import or_else
from ax_priorbo.strategy.units import Cube, Guides, Scale

_AT_THE_PRIORS = "this step uses the hyperparameters' priors"


@dataclass(frozen=True)
class Evidence:
    """The real results, on the unit cube and standardised by `scale`, and the simulations.

    Attributes:
        noisy: Whether the study replicates, which says that its plant is noisy.
        cautious: Whether the quantity has a safety limit, so that it must not be taken to vary
            less than its simulations do.
    """

    observations: Observations
    cube: Cube
    scale: Scale
    guides: Guides | None
    noisy: bool
    cautious: bool = False

    @property
    def X(self) -> Tensor:
        """The `n x d` settings."""
        return self.observations.X

    @property
    def Y(self) -> Tensor:
        """Their `n x 1` results."""
        return self.observations.means.unsqueeze(-1)

    @property
    def data(self) -> tuple[Tensor, Tensor, Tensor]:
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
        return len(self.guides.emulators) if self.guides else 0

    def simulated(self, X: Tensor) -> Tensor:
        """Return the `... x J` simulated values in the units of `Y`, as Lenz compares them."""
        assert self.guides is not None
        return (self.guides.in_metric_units(X) - self.scale.offset) / self.scale.factor

    @cached_property
    def mismatch(self) -> MismatchGP:
        """The fitted model of every simulation's mismatch."""
        return fit_map(
            MismatchGP(
                *self.data,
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
    def particles(self) -> LocalGainGP:
        """Equally likely GPs. They take no sample variance as known: a low one may be luck."""
        seen = self.observations
        alike = self.noisy and seen.settled.isnan().equal(seen.reported.isnan())
        gp = self.local_gain if alike else self._fitted(seen.reported, rough=True)
        return or_else(
            gp.particles, lambda: gp.copies(gp.representatives(32)), instead=_AT_THE_PRIORS
        )

    def promising_rows(self) -> Tensor:
        """Return each table's best rows or, if the results run against it, its worst; `k x d`."""
        if self.guides is None:
            return self.X[:0]
        return self.guides.best_rows(opposite=(self.Y * self.guides(self.X)).sum(dim=0) < 0)

    def unfitted_local_gain(self) -> LocalGainGP:
        """Return the members of `auto`, for fitting in another way."""
        return self._local_gain(self.observations.settled, rough=self.noisy)

    def _fitted(self, variances: Tensor, rough: bool) -> LocalGainGP:
        unfitted = partial(self._local_gain, variances, rough)
        return or_else(lambda: fit_map(unfitted()), unfitted, instead=_AT_THE_PRIORS)

    def _local_gain(self, variances: Tensor, rough: bool) -> LocalGainGP:
        guides = self.guides
        return LocalGainGP(
            self.X,
            self.Y,
            variances.unsqueeze(-1),
            prior=self._centred(guides) if guides and self.cautious else guides,
            categorical=self.cube.categorical,
            noise=self.noise,
            rough=rough,
            doubt=guides.doubts if guides and guides.is_partial else None,
            cautious=self.cautious,
        )

    def _centred(self, guides: Guides) -> Prior:
        # A safe start lies at the tables' extreme, where the local gain would make even the
        # shortest step uncertain. Here it grows with the way towards the limit instead.
        centre = guides(self.X).mean(dim=0)
        return lambda X: guides(X) - centre
