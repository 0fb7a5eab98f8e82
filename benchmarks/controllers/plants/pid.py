"""Our PID loop, on bounds that reach well into instability."""

import math
from dataclasses import dataclass

import numpy as np

from ax_priorbo.arrays import Array
from ax_priorbo.plants.pid import PidPlant
from benchmarks.controllers.plants.plant import Plant

_BOUNDS = {"kp": (0.2, 20.0), "ki": (0.05, 10.0), "kd": (0.02, 5.0)}


@dataclass(frozen=True)
class Loop:
    """A unit step."""

    plant: PidPlant

    def __call__(self, gains: Array) -> Array:
        """Return the integral of the absolute error, and the output's peak."""
        outcomes = [self.plant(*row) for row in gains.tolist()]
        return np.array([[outcome["error"], outcome["peak"]] for outcome in outcomes])


PLANT = Plant(
    name="pid",
    bounds=_BOUNDS,
    log=_BOUNDS,
    real=Loop(PidPlant()),
    bracket={
        "quick": Loop(PidPlant(lags=(0.8, 0.4, 0.15), delay=0.2, saturation=2.5)),
        "two lags": Loop(PidPlant(lags=(1.0, 0.7), delay=0.2)),
        "sluggish": Loop(PidPlant(lags=(1.4, 0.6, 0.3), delay=0.4, saturation=1.5)),
    },
    ideal=Loop(PidPlant(delay=0, saturation=math.inf)),
    metric="error",
    limit=("peak", 1.05),
    rows=600,
    pool=1500,
    search=1500,
)
