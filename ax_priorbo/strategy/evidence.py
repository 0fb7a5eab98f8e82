"""One metric's results and simulations, in the form that the models take."""

from dataclasses import dataclass
from functools import cached_property

from torch import Tensor

from ax_priorbo.models import LocalGainGP, MismatchGP, fit_map
from ax_priorbo.models.noise import Observations, UnknownNoise
from ax_priorbo.strategy.units import Cube, Guides, Scale


@dataclass(frozen=True)
class Evidence:
    """The real results, on the unit cube and standardised by `scale`, and the simulations.

    Attributes:
        noisy: Whether the study replicates, which says that its plant is noisy.
    """

    observations: Observations
    cube: Cube
    scale: Scale
    guides: Guides | None
    noisy: bool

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
        return fit_map(self.unfitted_local_gain())

    @cached_property
    def particles(self) -> LocalGainGP:
        """Equally likely GPs. They take no sample variance as known: a low one may be luck."""
        seen = self.observations
        alike = self.noisy and seen.settled.isnan().equal(seen.reported.isnan())
        gp = self.local_gain if alike else fit_map(self._local_gain(seen.reported, rough=True))
        return gp.particles()

    def unfitted_local_gain(self) -> LocalGainGP:
        """Return the members of `auto`, for fitting in another way."""
        return self._local_gain(self.observations.settled, rough=self.noisy)

    def _local_gain(self, variances: Tensor, rough: bool) -> LocalGainGP:
        data, categorical = (self.X, self.Y, variances.unsqueeze(-1)), self.cube.categorical
        return LocalGainGP(
            *data, prior=self.guides, categorical=categorical, noise=self.noise, rough=rough
        )
