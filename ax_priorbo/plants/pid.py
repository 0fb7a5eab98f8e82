"""A PID loop around a third-order lag, built with python-control (the extra `tutorials`)."""

from dataclasses import dataclass
from functools import cached_property

import control
import numpy as np

from ax_priorbo.arrays import Array

BOUNDS = {"kp": (0.3, 4.0), "ki": (0.1, 1.5), "kd": (0.0, 1.0)}
STEP, DURATION = 0.02, 15.0  # seconds
_FILTER = 0.05  # of the derivative, in seconds


@dataclass(frozen=True, kw_only=True)
class PidPlant:
    """The loop's answer to a unit step. Call it with `kp`, `ki` and `kd`.

    Attributes:
        lags: The process's time constants, in seconds. Its static gain is 1.
        delay: Between the controller and the process, in seconds.
        saturation: The actuator's greatest output. The integrator goes on winding up meanwhile.
    """

    lags: tuple[float, ...] = (1.0, 0.5, 0.2)
    delay: float = 0.3
    saturation: float = 2.0

    @cached_property
    def process(self) -> control.StateSpace:
        """The linear part, sampled with a zero-order hold."""
        lags = control.series(*(control.tf(1, [lag, 1]) for lag in self.lags))
        return control.ss(lags).sample(STEP)

    def response(self, kp: float, ki: float, kd: float) -> Array:
        """Return the output at each time step. The derivative acts on the output alone."""
        A, B, C = self.process.A, self.process.B[:, 0], self.process.C[0]
        state, integral, smoothed = np.zeros(len(A)), 0.0, 0.0
        commands, outputs = [0.0] * round(self.delay / STEP), []
        for step in range(round(DURATION / STEP)):
            outputs.append(output := float(C @ state))
            slope = (output - smoothed) / _FILTER
            command = kp * (1 - output) + ki * integral - kd * slope
            commands.append(min(max(command, -self.saturation), self.saturation))
            state = A @ state + B * commands[step]
            integral, smoothed = integral + STEP * (1 - output), smoothed + STEP * slope
        return np.array(outputs)

    def __call__(self, kp: float, ki: float, kd: float) -> dict[str, float]:
        """Return `error`, the integral of the absolute error, and the output's `peak`."""
        outputs = self.response(kp, ki, kd)
        return {"error": float(STEP * np.abs(1 - outputs).sum()), "peak": float(outputs.max())}
