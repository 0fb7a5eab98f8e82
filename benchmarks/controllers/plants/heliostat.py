"""The solar tower with six aiming zones."""

from dataclasses import dataclass

import numpy as np

from ax_priorbo.arrays import Array
from ax_priorbo.plants.heliostat import K_BOUNDS, SIX_PARAMETERS, HeliostatPlant
from benchmarks.controllers.plants.plant import Plant


@dataclass(frozen=True)
class Tower:
    """The field at noon."""

    plant: HeliostatPlant

    def __call__(self, settings: Array) -> Array:
        """Return the power, and the percent of the beam that spills on the receiver's surround."""
        return np.array([self._run(dict(zip(SIX_PARAMETERS, k, strict=True))) for k in settings])

    def _run(self, k: dict[str, float]) -> tuple[float, float]:
        caught = self.plant.intercepted(**k) / self.plant.beam_power.sum()
        return self.plant(**k)["power"], 100 * (1 - caught)


def _tower(**errors: float) -> Tower:
    return Tower(HeliostatPlant(zones=SIX_PARAMETERS, **errors))


PLANT = Plant(
    name="heliostat",
    bounds=dict.fromkeys(SIX_PARAMETERS, K_BOUNDS),
    real=_tower(),
    bracket={
        "dull": _tower(flux_limit=800e3, reflectivity=0.72, mirror_error=0.0022),
        "bright": _tower(flux_limit=750e3, reflectivity=0.9),
        "sharp": _tower(flux_limit=800e3, mirror_error=0.0017),
    },
    ideal=_tower(mirror_error=0.001, reflectivity=0.9),
    metric="power",
    maximises=True,
    limit=("spillage", 18.0),
    noise=(0.005, 0.005),
    rows=600,
    pool=3000,
    search=3000,
)
