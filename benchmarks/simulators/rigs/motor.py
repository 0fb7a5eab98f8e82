"""The DC motor, which records its speed and its current. A model may miss the sensor's filter."""

import numpy as np
from numba import njit

from ax_priorbo.arrays import Array
from benchmarks.controllers import optima
from benchmarks.controllers.plants.motor import (
    MOST_DEMAND,
    PLANT,
    STEP,
    STEPS,
    SUPPLY,
    TARGET,
    TRIP,
    Drive,
)
from benchmarks.simulators.rigs.delay import delayed
from benchmarks.simulators.rigs.rig import (
    Model,
    Result,
    Rig,
    Setting,
    ends_before,
    graded,
    in_order,
    result_of,
)

_REAL, _SIGNALS = Drive(), ("speed", "current")
_CONSTANTS = {
    "inertia": (0.015, 0.045),
    "inductance": (10e-6, 35e-6),
    "resistance": (0.008, 0.03),
    "load": (0.0, 8.0),
    "delay": (0.0, 8e-4),
    "smoothing": (0.0, 4e-3),
}
_FLUX, _VISCOUS, _LOAD_INERTIA = 0.165, 0.01, 1e-4  # from the data sheet, in SI units
_STICKING, _SUBSTEPS = 1e-3, 3  # the load stops a slow rotor in this many seconds


def _real(setting: Setting) -> Result:
    cost, _, history = _REAL.run(*(setting[name] for name in PLANT.bounds))
    return result_of(cost, history, STEP, _SIGNALS)


@njit
def _loop(gains: Array, constants: Array) -> tuple[float, Array]:
    kp, ki, inner_kp, inner_ki = gains
    rotor, inductance, resistance, load, delay, smoothing = constants
    inertia, h = rotor + _LOAD_INERTIA, STEP / _SUBSTEPS
    commands, history = np.empty(STEPS), np.empty((STEPS, 2))
    speed = sensed = current = outer = inner = cost = 0.0
    for n in range(STEPS):
        sensed += (speed - sensed) * STEP / (STEP + smoothing)
        wanted = kp * (TARGET - sensed) + outer
        demand = min(max(wanted, -MOST_DEMAND), MOST_DEMAND)
        if demand == wanted:
            outer += STEP * ki * (TARGET - sensed)
        commands[n] = min(max(inner_kp * (demand - current) + inner, -SUPPLY), SUPPLY)
        inner += STEP * inner_ki * (demand - current)
        voltage = delayed(commands, n, delay / STEP)
        for _ in range(_SUBSTEPS):
            drag = _VISCOUS * speed + min(max(inertia * speed / _STICKING, -load), load)
            torque = _FLUX * current - drag
            current += h * (voltage - resistance * current - _FLUX * speed) / inductance
            speed += h * torque / inertia
        history[n, 0], history[n, 1] = speed, current
        if abs(current) > TRIP:
            return 1e3 * STEP * (cost + STEPS - n), history[: n + 1]
        cost += abs(1 - speed / TARGET) + 0.1 * (current / MOST_DEMAND) ** 2
    return 1e3 * STEP * cost, history


def _model(**values: float) -> Result:
    gains, constants = in_order(values, PLANT.bounds), in_order(values, _CONSTANTS)
    cost, history = _loop(gains, constants)
    return result_of(cost, history, STEP, _SIGNALS)


RIG = Rig(
    parameters=PLANT.parameters,
    real=_real,
    is_unstable=ends_before(STEPS),
    models=graded(Model(_model, _CONSTANTS), "smoothing"),
    truth={**vars(_REAL), "delay": STEP * _REAL.delay},
    best=lambda: optima.recorded("motor", limited=False)["cost"],
    rows=PLANT.rows,
    tables_of="motor-bracket",
)
