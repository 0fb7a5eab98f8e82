"""Bring a table's values to the level and scale of the real results."""

import numpy as np
from scipy.stats import siegelslopes, theilslopes

from ax_priorbo.analysis.view import View
from ax_priorbo.engine.outcomes.units import share_units

_ENOUGH = 4  # distinct values for a slope


def level_and_gain(view: View, simulation: str) -> tuple[float, float]:
    """Return a and b in `real = a + b * simulated`. b is 1 unless the results speak against that.

    The fit is by medians, or a local mismatch would tilt it and seem to be everywhere.
    """
    simulated, real = view.simulated(view.settings)[simulation].to_numpy(), view.results.to_numpy()
    gain = 1.0
    if len(np.unique(simulated)) >= _ENOUGH and np.ptp(real) > 0:
        slopes = theilslopes(real, simulated)
        if not slopes.low_slope <= 1 <= slopes.high_slope:
            gain = siegelslopes(real, simulated).slope
    elif simulated.any() and not share_units(real, *view.simulated_range(simulation)):
        gain = np.abs(real).mean() / np.abs(simulated).mean()  # as with kW for MW
    return float(np.median(real - gain * simulated)), float(gain)
