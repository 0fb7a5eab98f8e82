"""A servo axis with ten gains, three specs, and working gains to start from.

`plant` is the real axis. `model` is its owner's simulator, which has six uncertain constants, and
lacks cogging, a second mode and noise. The baseline's RMS error is 4.34 mrad. The best known within
the specs is 0.36, and 0.70 on the second unit.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ax_priorbo.plants.servo_loop import MOST_CURRENT, MOVE_STEPS, STEP, STEPS, Axis, Gains, move

BOUNDS = {
    "kpp": (10.0, 300.0),
    "kvp": (0.03, 1.5),
    "kvi": (5.0, 300.0),
    "vff": (0.5, 1.1),
    "aff": (0.0, 1.6),
    "notch": (60.0, 400.0),
    "width": (0.1, 1.5),
    "depth": (0.02, 1.0),
    "lowpass": (150.0, 1800.0),
    "friction_ff": (0.0, 0.2),
}
ON_LOG_SCALE = ("kpp", "kvp", "kvi", "notch", "width", "depth", "lowpass")
BASELINE = Gains(80.0, 0.33, 30.0, 0.95, 0.9, 260.0, 0.5, 0.4, 1000.0, 0.05)._asdict()
SPECS = {"overshoot": 8.0, "settling": 160.0, "peak": 2.0}
"""The most that each may be: in mrad, in ms until the error stays within 3 mrad, and in A."""

CONSTANTS = {
    "load": (4e-4, 9e-4),
    "resonance": (110.0, 200.0),
    "damping": (0.01, 0.08),
    "delay": (2e-4, 1e-3),
    "viscous": (2e-4, 3e-3),
    "coulomb": (0.005, 0.08),
}
"""What the owner knows of the axis."""

UNIT_1 = Axis(7.4e-4, 128.0, 0.025, 7e-4, 1.5e-3, 0.045, cogging=0.012, second_mode=0.25)
UNIT_2 = Axis(8.288e-4, 119.04, 0.025, 7e-4, 1.8e-3, 0.0585, cogging=0.0096, second_mode=0.25)

_SETTLED = 3.0  # mrad
_ENCODER_NOISE, _SENSOR_NOISE = 8e-6, 2e-5  # rad, at the motor and at the load
_FRICTION_SCATTER = 0.05  # from run to run


def model(**values: float) -> dict[str, Any]:
    """Simulate a run. It takes the gains and the `CONSTANTS` by name."""
    return run(values, Axis(*(float(values[name]) for name in CONSTANTS)))


def plant(
    gains: Mapping[str, Any], rng: np.random.Generator, unit: Axis = UNIT_1
) -> dict[str, Any]:
    """Run the real axis, whose sensors are noisy and whose friction varies."""
    return run(gains, unit, rng)


def run(
    gains: Mapping[str, Any],
    axis: Axis,
    rng: np.random.Generator | None = None,
    loop: Callable[..., None] = move,
) -> dict[str, Any]:
    """Return `rms`, the metrics of the `SPECS`, and a `trace` of the error and the current.

    Args:
        gains: By name.
        axis: The mechanics.
        rng: The source of noise. Without one, there is none.
        loop: `move`, or a compiled copy of it.
    """
    encoder, sensor, error, current = np.zeros((4, STEPS))
    if rng is not None:
        axis = axis._replace(coulomb=axis.coulomb * rng.normal(1, _FRICTION_SCATTER))
        encoder, sensor = rng.normal(0, _ENCODER_NOISE, STEPS), rng.normal(0, _SENSOR_NOISE, STEPS)
    # A memoryview gives Python's floats, whose arithmetic is several times quicker than NumPy's.
    loop(Gains(*(float(gains[n]) for n in BOUNDS)), axis, encoder.data, error.data, current.data)
    return _result(1e3 * (error + sensor), current)


def meets_specs(result: Mapping[str, Any]) -> bool:
    """Whether a run is within all three."""
    return all(result[metric] <= most for metric, most in SPECS.items())


def is_unstable(result: Mapping[str, Any]) -> bool:
    """Whether a run drove the amplifier to its limit."""
    return bool(result["peak"] >= MOST_CURRENT)


def _result(error: NDArray[np.float64], current: NDArray[np.float64]) -> dict[str, Any]:
    unsettled = np.flatnonzero(np.abs(error[MOVE_STEPS:]) > _SETTLED)
    settled_at = MOVE_STEPS + (int(unsettled[-1]) + 1 if len(unsettled) else 0)
    return {
        "rms": float(np.sqrt(error @ error / STEPS)),
        "overshoot": max(0.0, -float(error[MOVE_STEPS:].min())),
        "settling": 1e3 * STEP * settled_at,
        "peak": float(np.abs(current).max()),
        "trace": {"time": STEP * np.arange(STEPS), "error": error, "current": current},
    }
