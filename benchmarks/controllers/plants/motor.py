"""A cascade of PI loops, for speed and for current, around gym-electric-motor's DC motor."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from benchmarks.controllers.plants.plant import Plant
from benchmarks.measures import Array

_STEP, _STEPS = 2.5e-4, 240  # seconds
_SUPPLY, _MOST_DEMAND, _TRIP = 60.0, 150.0, 210.0  # volts, amperes, amperes
_TARGET = 10.0  # rad/s
_BOUNDS = {
    "speed_kp": (3.0, 300.0),
    "speed_ki": (30.0, 30_000.0),
    "current_kp": (0.002, 0.1),
    "current_ki": (1.0, 100.0),
}


@dataclass(frozen=True, kw_only=True)
class Drive:
    """A step in speed against a load.

    Attributes:
        load: A constant torque, in N m.
        delay: From a measurement to its voltage, in steps.
        smoothing: The time constant of the speed sensor, in seconds.
        substeps: Of the solver, in each step.
    """

    inertia: float = 0.025
    inductance: float = 19e-6
    resistance: float = 16e-3
    load: float = 5.0
    delay: int = 2
    smoothing: float = 1.5e-3
    substeps: int = 3

    def __call__(self, gains: Array) -> Array:
        """Return the cost and the peak current. After a trip, the whole error counts on."""
        return np.array([self._run(*row) for row in gains.tolist()])

    @cached_property
    def _system(self) -> Any:
        # Imported here, so that results can be summarised without the extra `controllers`.
        from gym_electric_motor import physical_systems as parts

        motor = {"j_rotor": self.inertia, "l_a": self.inductance, "r_a": self.resistance}
        load = {"a": self.load, "b": 0.01, "c": 0.0, "j_load": 1e-4}
        return parts.DcMotorSystem(
            supply=parts.IdealVoltageSupply(_SUPPLY),
            converter=parts.ContFourQuadrantConverter(tau=_STEP),
            motor=parts.DcPermanentlyExcitedMotor(motor_parameter=motor),
            load=parts.PolynomialStaticLoad(load_parameter=load),
            ode_solver=parts.EulerSolver(self.substeps),
            tau=_STEP,
        )

    def _run(self, kp: float, ki: float, inner_kp: float, inner_ki: float) -> tuple[float, float]:
        system, voltages = self._system, deque([0.0] * self.delay)
        watched = [system.state_names.index(name) for name in ("omega", "i")]
        system.reset()
        speed = sensed = current = outer = inner = cost = peak = 0.0
        for step in range(_STEPS):
            sensed += (speed - sensed) * _STEP / (_STEP + self.smoothing)
            wanted = kp * (_TARGET - sensed) + outer
            demand = min(max(wanted, -_MOST_DEMAND), _MOST_DEMAND)
            if demand == wanted:  # against wind-up
                outer += _STEP * ki * (_TARGET - sensed)
            voltages.append(inner_kp * (demand - current) + inner)
            inner += _STEP * inner_ki * (demand - current)
            state = system.simulate([min(max(voltages.popleft() / _SUPPLY, -1.0), 1.0)])
            speed, current = (state * system.limits)[watched].tolist()
            peak = max(peak, abs(current))
            if peak > _TRIP:
                cost += _STEPS - step
                break
            cost += abs(1 - speed / _TARGET) + 0.1 * (current / _MOST_DEMAND) ** 2
        return 1e3 * _STEP * cost, peak


PLANT = Plant(
    name="motor",
    bounds=_BOUNDS,
    log=_BOUNDS,
    real=Drive(),
    bracket={
        "light": Drive(inertia=0.018, inductance=24e-6, load=3, delay=1, substeps=1),
        "heavy": Drive(inertia=0.034, inductance=16e-6, load=6, smoothing=1e-3, substeps=1),
        "hot": Drive(resistance=21e-3, delay=3, smoothing=2.5e-3, substeps=1),
    },
    ideal=Drive(load=0, delay=0, smoothing=0, substeps=1),
    limit=("peak_current", 140.0),
    rows=600,
    pool=1200,
    search=1600,
)
