"""A cascade of PI loops, for speed and for current, around gym-electric-motor's DC motor."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ax_priorbo.arrays import Array
from benchmarks.controllers.plants.plant import Plant

STEP, STEPS = 2.5e-4, 240  # seconds
SUPPLY, MOST_DEMAND, TRIP = 60.0, 150.0, 210.0  # volts, amperes, amperes
TARGET = 10.0  # rad/s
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
        return np.array([self.run(*row)[:2] for row in gains.tolist()])

    @cached_property
    def _system(self) -> Any:
        # Imported here, so that results can be summarised without the extra `controllers`.
        from gym_electric_motor import physical_systems as parts

        motor = {"j_rotor": self.inertia, "l_a": self.inductance, "r_a": self.resistance}
        load = {"a": self.load, "b": 0.01, "c": 0.0, "j_load": 1e-4}
        return parts.DcMotorSystem(
            supply=parts.IdealVoltageSupply(SUPPLY),
            converter=parts.ContFourQuadrantConverter(tau=STEP),
            motor=parts.DcPermanentlyExcitedMotor(motor_parameter=motor),
            load=parts.PolynomialStaticLoad(load_parameter=load),
            ode_solver=parts.EulerSolver(self.substeps),
            tau=STEP,
        )

    def run(
        self, kp: float, ki: float, inner_kp: float, inner_ki: float
    ) -> tuple[float, float, Array]:
        """Return the cost, the peak current, and the speed and the current after each step."""
        system, voltages = self._system, deque([0.0] * self.delay)
        watched = [system.state_names.index(name) for name in ("omega", "i")]
        system.reset()
        speed = sensed = current = outer = inner = cost = peak = 0.0
        history = []
        for step in range(STEPS):
            sensed += (speed - sensed) * STEP / (STEP + self.smoothing)
            wanted = kp * (TARGET - sensed) + outer
            demand = min(max(wanted, -MOST_DEMAND), MOST_DEMAND)
            if demand == wanted:  # against wind-up
                outer += STEP * ki * (TARGET - sensed)
            voltages.append(inner_kp * (demand - current) + inner)
            inner += STEP * inner_ki * (demand - current)
            state = system.simulate([min(max(voltages.popleft() / SUPPLY, -1.0), 1.0)])
            speed, current = (state * system.limits)[watched].tolist()
            history.append((speed, current))
            peak = max(peak, abs(current))
            if peak > TRIP:
                cost += STEPS - step
                break
            cost += abs(1 - speed / TARGET) + 0.1 * (current / MOST_DEMAND) ** 2
        return 1e3 * STEP * cost, peak, np.array(history)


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
