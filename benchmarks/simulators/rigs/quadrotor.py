"""rotorpy's Crazyflie and its geometric controller, on a hop forwards and up. It is set aside.

The model is a rigid body in a plane, with a linear lag for its rotors and no aerodynamics.
"""

import math

import numpy as np
from numba import njit
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.crazyflie_params import quad_params as nominal
from rotorpy.vehicles.multirotor import Multirotor

from ax_priorbo.arrays import Array
from benchmarks.simulators import optima
from benchmarks.simulators.rigs.delay import delayed
from benchmarks.simulators.rigs.rig import (
    Model,
    Result,
    Rig,
    Setting,
    ends_before,
    in_order,
    parameters_of,
    result_of,
)

_STEP, _STEPS, _SUBSTEPS = 0.02, 100, 4  # seconds
_FORWARDS, _UP = 0.5, 0.3  # metres
_LOST_TILT, _LOST_DISTANCE = 1.4, 2.0  # a lost flight costs that distance until its end
_SMOOTHNESS = 0.02  # metres of mean error that are as bad as pitching at 1 rad/s
_MASS, _GRAVITY = 0.033, 9.81  # with a load of 3 g that the controller does not know of
_BOUNDS = {
    "kp_xy": (1.0, 40.0),
    "kd_xy": (0.5, 15.0),
    "kp_z": (3.0, 150.0),
    "kd_z": (1.0, 30.0),
    "kp_att": (20.0, 600.0),
    "kd_att": (4.0, 80.0),
}
_CONSTANTS = {
    "mass": (0.025, 0.045),
    "inertia": (1e-5, 2.5e-5),
    "lag": (0.02, 0.1),
    "delay": (0.0, 0.03),
}
_SIGNALS = ("x", "z", "pitch")
_NOMINAL_MASS, _NOMINAL_INERTIA = nominal["mass"], nominal["Iyy"]
_ARM = float(nominal["rotor_pos"]["r1"][0])
_MOST_THRUST = 2 * nominal["k_eta"] * nominal["rotor_speed_max"] ** 2  # of a pair of rotors


@njit
def _rate(x: float, z: float, pitch: float, spin: float) -> float:
    """Return what a step costs, which is infinite if the flight is lost."""
    distance = math.hypot(x - _FORWARDS, z - _UP)
    flies = abs(pitch) < _LOST_TILT and distance < _LOST_DISTANCE
    return distance + _SMOOTHNESS * abs(spin) if flies else math.inf


def _flight(cost: float, history: Array) -> Result:
    lost = _LOST_DISTANCE * (_STEPS - len(history))
    return result_of((cost + lost) / _STEPS, history, _STEP, _SIGNALS)


def _real(setting: Setting) -> Result:
    vehicle, controller = Multirotor({**nominal, "mass": _MASS}), SE3Control(nominal)
    controller.kp_pos = np.array([setting["kp_xy"], setting["kp_xy"], setting["kp_z"]])
    controller.kd_pos = np.array([setting["kd_xy"], setting["kd_xy"], setting["kd_z"]])
    controller.kp_att, controller.kd_att = setting["kp_att"], setting["kd_att"]
    still, hover = np.zeros(3), np.full(4, math.sqrt(_MASS * _GRAVITY / 4 / nominal["k_eta"]))
    goal = {"x": [_FORWARDS, 0, _UP], "x_dot": still, "x_ddot": still, "yaw": 0, "yaw_dot": 0}
    state = dict.fromkeys(("x", "v", "w", "wind"), still) | {
        "q": np.eye(4)[3],
        "rotor_speeds": hover,
    }
    on_the_way, history, cost = {"cmd_motor_speeds": hover}, [], 0.0
    for n in range(_STEPS):  # a command takes one step to arrive
        command, on_the_way = on_the_way, controller.update(n * _STEP, state, goal)
        state = vehicle.step(state, command, _STEP)
        row = state["x"][0], state["x"][2], 2 * math.atan2(state["q"][1], state["q"][3])
        if math.isinf(rate := _rate(*row, state["w"][1])):
            break
        history.append(row)
        cost += rate
    return _flight(cost, np.array(history))


@njit
def _loop(gains: Array, constants: Array) -> tuple[float, Array]:
    kp_xy, kd_xy, kp_z, kd_z, kp_att, kd_att = gains
    mass, inertia, lag, delay = constants
    h, hover = _STEP / _SUBSTEPS, mass * _GRAVITY / 2
    commands, history = np.empty((2, _STEPS)), np.empty((_STEPS, 3))  # thrusts are above hover
    x = z = vx = vz = pitch = spin = front = back = cost = 0.0
    for n in range(_STEPS):
        ax, az = kp_xy * (_FORWARDS - x) - kd_xy * vx, kp_z * (_UP - z) - kd_z * vz + _GRAVITY
        thrust = _NOMINAL_MASS * (ax * math.sin(pitch) + az * math.cos(pitch))
        moment = _NOMINAL_INERTIA * (kp_att * math.sin(math.atan2(ax, az) - pitch) - kd_att * spin)
        commands[0, n] = min(max((thrust - moment / _ARM) / 2, 0.0), _MOST_THRUST) - hover
        commands[1, n] = min(max((thrust + moment / _ARM) / 2, 0.0), _MOST_THRUST) - hover
        for _ in range(_SUBSTEPS):
            front += h * (delayed(commands[0], n, delay / _STEP) - front) / lag
            back += h * (delayed(commands[1], n, delay / _STEP) - back) / lag
            lift = _GRAVITY + (front + back) / mass
            vx += h * lift * math.sin(pitch)
            vz += h * (lift * math.cos(pitch) - _GRAVITY)
            spin += h * _ARM * (back - front) / inertia
            x, z, pitch = x + h * vx, z + h * vz, pitch + h * spin
        rate = _rate(x, z, pitch, spin)
        if math.isinf(rate):
            return cost, history[:n]
        history[n, 0], history[n, 1], history[n, 2] = x, z, pitch
        cost += rate
    return cost, history


def _model(**values: float) -> Result:
    gains, constants = in_order(values, _BOUNDS), in_order(values, _CONSTANTS)
    return _flight(*_loop(gains, constants))


RIG = Rig(
    parameters=parameters_of(_BOUNDS, _BOUNDS),
    real=_real,
    is_unstable=ends_before(_STEPS),
    models={"missing": Model(_model, _CONSTANTS)},
    truth={"mass": _MASS, "inertia": nominal["Iyy"], "lag": nominal["tau_m"], "delay": _STEP},
    best=lambda: optima.recorded("quadrotor")["cost"],
    rows=1000,
)
