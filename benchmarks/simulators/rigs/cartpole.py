"""The cart-pole, which records its position and its angle. A model may miss the friction."""

import math
from itertools import takewhile

import numpy as np
from numba import njit

from ax_priorbo.arrays import Array
from benchmarks.controllers import optima
from benchmarks.controllers.plants import motor as drive
from benchmarks.controllers.plants.cartpole import (
    END_OF_TRACK,
    FALLEN_ANGLE,
    FALLEN_RATE,
    GRAVITY,
    MOST_FORCE,
    PLANT,
    POLE_MASS,
    STEP,
    STEPS,
    CartPole,
)
from benchmarks.simulators.rigs import motor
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

_REAL, _SIGNALS = CartPole(), ("position", "angle")
_CONSTANTS = {
    "length": (0.3, 0.75),
    "cart_mass": (0.6, 1.8),
    "pole_mass": (0.1, 0.4),
    "delay": (0.0, 0.045),
    "friction": (0.0, 1.2),
}


def _real(setting: Setting) -> Result:
    gains = np.array([[setting[name] for name in PLANT.bounds]], float)
    standing = takewhile(lambda step: step[1][0], _REAL.steps(gains))
    history = np.array([state[::2, 0] for state, _, _ in standing])
    return result_of(_REAL(gains)[0, 0], history, STEP, _SIGNALS)


@njit
def _loop(gains: Array, constants: Array) -> tuple[float, Array]:
    kx, kv, ka, kw = gains
    length, cart_mass, pole_mass, delay, friction = constants
    mass, moment = cart_mass + pole_mass, pole_mass * length
    commands, history = np.empty(STEPS), np.empty((STEPS, 2))
    position, speed, angle, spin, cost = 0.5, 0.0, 0.08, 0.0, 0.0
    for n in range(STEPS):
        wanted = kx * position + kv * speed + ka * angle + kw * spin
        commands[n] = min(max(wanted, -MOST_FORCE), MOST_FORCE)
        force = delayed(commands, n, delay / STEP)
        rate = position**2 + 5 * angle**2 + 0.01 * force**2
        sin, cos = math.sin(angle), math.cos(angle)
        push = (force - friction * math.tanh(20 * speed) + moment * spin**2 * sin) / mass
        angular = (GRAVITY * sin - push * cos) / (4 / 3 * length - moment * cos**2 / mass)
        speed += STEP * (push - moment * angular * cos / mass)
        spin += STEP * angular
        position += STEP * speed
        angle += STEP * spin
        if abs(angle) >= FALLEN_ANGLE or abs(position) >= END_OF_TRACK:
            return cost + STEP * FALLEN_RATE * (STEPS - n), history[:n]
        cost += STEP * rate
        history[n, 0], history[n, 1] = position, angle
    return cost, history


def _model(**values: float) -> Result:
    gains, constants = in_order(values, PLANT.bounds), in_order(values, _CONSTANTS)
    cost, history = _loop(gains, constants)
    return result_of(cost, history, STEP, _SIGNALS)


def _useless(**values: float) -> Result:
    """Run the motor, scaled so that neither its bounds, its units nor its clock give it away."""
    shares = [math.log(values[n] / low, high / low) for n, (low, high) in PLANT.bounds.items()]
    gains = dict(zip(drive.PLANT.bounds, drive.PLANT.settings(np.array([shares]))[0], strict=True))
    result = motor.RIG.models["complete"].function(**values, **gains)
    speed, current = result["trace"]["speed"], result["trace"]["current"]
    history = np.column_stack([0.5 * (1 - speed / drive.TARGET), 0.1 * current / drive.MOST_DEMAND])
    return result_of(result["cost"] / 16, history, STEP * STEPS / drive.STEPS, _SIGNALS)


RIG = Rig(
    parameters=PLANT.parameters,
    real=_real,
    is_unstable=ends_before(STEPS),
    models={
        **graded(Model(_model, _CONSTANTS), "friction"),
        "useless": Model(_useless, motor.RIG.models["complete"].constants),
    },
    truth={**vars(_REAL), "pole_mass": POLE_MASS, "delay": STEP * _REAL.delay},
    best=lambda: optima.recorded("cartpole", limited=False)["cost"],
    rows=PLANT.rows,
    tables_of="cartpole-bracket",
)
