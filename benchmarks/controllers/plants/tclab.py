"""Two PID loops on tclab's model of two heaters that warm each other."""

import io
import random
from collections import deque
from contextlib import redirect_stdout
from dataclasses import dataclass

import numpy as np
from tclab import TCLabModel

from ax_priorbo.arrays import Array
from benchmarks.controllers.plants.plant import Plant

STEP, STEPS = 5.0, 160  # seconds
FILTER = 10.0  # of the derivative, in seconds
WEAR = 0.1  # kelvin of mean error that are as bad as a heater's moving 1 % in each step
TARGETS = ((45.0, 30.0), (45.0, 38.0))  # °C, in the first half and the second
_GAINS = {"kp": (1.0, 100.0), "ki": (0.003, 1.0), "kd": (1.0, 1000.0)}
_BOUNDS = {f"{gain}{loop}": ends for loop in (1, 2) for gain, ends in _GAINS.items()}


@dataclass
class _Pid:
    kp: float
    ki: float
    kd: float
    smoothed: float
    integral: float = 0.0

    def output(self, target: float, reading: float) -> float:
        slope = (reading - self.smoothed) / FILTER
        self.smoothed += STEP * slope
        # Clamped against wind-up.
        self.integral = min(max(self.integral + STEP * self.ki * (target - reading), 0.0), 100.0)
        return min(max(self.kp * (target - reading) + self.integral - self.kd * slope, 0.0), 100.0)


@dataclass(frozen=True, kw_only=True)
class Heaters:
    """Heat both up, and then step the second.

    Attributes:
        delay: From a reading to the heaters, in steps.
        exact: Whether the sensors are free of noise and quantisation.
        seed: Of the sensors' noise. It is the same in each run, so a setting has one true cost.
    """

    powers: tuple[float, float] = (200.0, 100.0)
    ambient: float = 21.0
    delay: int = 2
    exact: bool = False
    seed: int = 0

    def __call__(self, gains: Array) -> Array:
        """Return the mean error plus the heaters' wear, and the heaters' peak temperature."""
        return np.array([self.run(row)[:2] for row in gains.tolist()])

    def run(self, gains: list[float]) -> tuple[float, float, Array]:
        """Return those two, and both errors and both heaters' outputs after each step."""
        before = random.getstate()  # tclab draws from the global generator
        try:
            return self._run(gains)
        finally:
            random.setstate(before)

    def _run(self, gains: list[float]) -> tuple[float, float, Array]:
        random.seed(self.seed)
        with redirect_stdout(io.StringIO()):
            lab = TCLabModel(synced=False)
        lab.tlast, lab.maxstep, (lab.P1, lab.P2) = 0.0, 1.0, self.powers
        lab.Ta = lab._T1 = lab._T2 = lab._H1 = lab._H2 = self.ambient
        if self.exact:
            lab.measurement = float
        loops = [_Pid(kp, ki, kd, self.ambient) for kp, ki, kd in (gains[:3], gains[3:])]
        commands, history, peak = deque([[0.0, 0.0]] * self.delay), [], self.ambient
        for step in range(STEPS):
            targets = TARGETS[2 * step // STEPS]
            commands.append([*map(_Pid.output, loops, targets, (lab.T1, lab.T2))])
            lab.U1, lab.U2 = heat = commands.popleft()
            lab.update(STEP * (step + 1))
            history.append([lab._T1 - targets[0], lab._T2 - targets[1], *heat])
            peak = max(peak, lab._H1, lab._H2)
        errors, heats = np.hsplit(np.array(history), 2)
        wear = np.abs(np.diff(heats, axis=0)).mean(axis=0).sum()
        return np.abs(errors).mean(axis=0).sum() + WEAR * wear, peak, np.array(history)


PLANT = Plant(
    name="tclab",
    bounds=_BOUNDS,
    log=_BOUNDS,
    real=Heaters(),
    bracket={
        "strong": Heaters(powers=(240, 125), ambient=23, delay=1, seed=1),
        "weak": Heaters(powers=(170, 85), ambient=19, delay=3, seed=2),
        "even": Heaters(powers=(180, 140), ambient=20, seed=3),
    },
    ideal=Heaters(powers=(200, 200), delay=0, exact=True),
    limit=("heater_temperature", 75.0),
    rows=1000,
    pool=2500,
    search=4000,
)
