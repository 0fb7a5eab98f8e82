"""tclab's two heaters, which record errors and outputs. A model may miss the sensors' flaws."""

from functools import partial

import numpy as np
from numba import njit

from ax_priorbo.arrays import Array
from benchmarks.controllers import optima
from benchmarks.controllers.plants.tclab import FILTER, PLANT, STEP, STEPS, TARGETS, WEAR, Heaters
from benchmarks.simulators.rigs.delay import delayed
from benchmarks.simulators.rigs.rig import (
    Model,
    Result,
    Rig,
    Setting,
    ends_before,
    in_order,
    result_of,
)

_REAL, _SIGNALS = Heaters(), ("error1", "error2", "heat1", "heat2")
_CONSTANTS = {  # the powers in tclab's units, and the rest in seconds
    "power1": (140.0, 300.0),
    "power2": (50.0, 180.0),
    "cooling": (12.0, 35.0),
    "coupling": (50.0, 200.0),
    "sensor_lag": (60.0, 190.0),
    "delay": (0.0, 15.0),
}
_AMBIENT, _CAPACITY, _RESOLUTION = _REAL.ambient, 5720.0, 0.3223
# Noise of the right size. A model cannot know the plant's own draws.
_NOISE = np.random.default_rng(0).normal(0, 0.043, (STEPS, 2))


def _real(setting: Setting) -> Result:
    cost, _, history = _REAL.run([setting[name] for name in PLANT.bounds])
    return result_of(cost, history, STEP, _SIGNALS)


@njit
def _loop(gains: Array, constants: Array, exact: bool) -> tuple[float, Array]:
    power1, power2, cooling, coupling, sensor_lag, delay = constants
    heater1 = heater2 = _AMBIENT
    sensors, smoothed, integrals = np.full(2, _AMBIENT), np.full(2, _AMBIENT), np.zeros(2)
    commands, history = np.empty((2, STEPS)), np.empty((STEPS, 4))
    error = wear = 0.0
    for n in range(STEPS):
        targets = TARGETS[2 * n // STEPS]
        for j in range(2):
            kp, ki, kd, reading = gains[3 * j], gains[3 * j + 1], gains[3 * j + 2], sensors[j]
            if not exact:
                reading = _RESOLUTION * np.floor((reading + _NOISE[n, j]) / _RESOLUTION)
            miss, slope = targets[j] - reading, (reading - smoothed[j]) / FILTER
            smoothed[j] += STEP * slope
            integrals[j] = min(max(integrals[j] + STEP * ki * miss, 0.0), 100.0)
            commands[j, n] = min(max(kp * miss + integrals[j] - kd * slope, 0.0), 100.0)
            history[n, 2 + j] = delayed(commands[j], n, delay / STEP)
        for _ in range(int(STEP)):  # of one second each
            sensors[0] += (heater1 - sensors[0]) / sensor_lag
            sensors[1] += (heater2 - sensors[1]) / sensor_lag
            flow = (heater1 - heater2) / coupling
            heater1 += power1 * history[n, 2] / _CAPACITY + (_AMBIENT - heater1) / cooling - flow
            heater2 += power2 * history[n, 3] / _CAPACITY + (_AMBIENT - heater2) / cooling + flow
        for j in range(2):
            history[n, j] = sensors[j] - targets[j]
            error += abs(history[n, j])
            wear += abs(history[n, 2 + j] - history[max(n - 1, 0), 2 + j])
    return error / STEPS + WEAR * wear / (STEPS - 1), history


def _model(exact: bool, /, **values: float) -> Result:
    gains, constants = in_order(values, PLANT.bounds), in_order(values, _CONSTANTS)
    cost, history = _loop(gains, constants, exact)
    return result_of(cost, history, STEP, _SIGNALS)


_MISSING = Model(partial(_model, True), _CONSTANTS)

RIG = Rig(
    parameters=PLANT.parameters,
    real=_real,
    is_unstable=ends_before(STEPS),
    models={
        "complete": Model(partial(_model, False), _CONSTANTS),
        "missing": _MISSING,
        "blind": _MISSING.without("delay"),
    },
    truth=dict(
        zip(_CONSTANTS, (*_REAL.powers, 20.0, 100.0, 140.0, STEP * _REAL.delay), strict=True)
    ),
    best=lambda: optima.recorded("tclab", limited=False)["cost"],
    rows=PLANT.rows,
    tables_of="tclab-bracket",
)
