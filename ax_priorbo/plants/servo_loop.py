"""A motor and its load on a springy shaft, under cascade control at 4 kHz."""

from math import exp, pi, sin, tan, tanh
from typing import Any, NamedTuple

STEP = 2.5e-4  # seconds
STEPS, MOVE_STEPS = 1200, 400  # of a run, and of its move of 1 rad
MOST_CURRENT = 6.0  # amperes

_SUBSTEPS = 4
_ROTOR, _NOMINAL_INERTIA = 2e-4, 8e-4  # kg m²; the feedforward assumes the second
_TORQUE_CONSTANT = 0.5  # N m / A
_AMPLIFIER_LAG = 2e-4  # seconds
_COGS = 24.0  # in a turn
_MODE, _MODE_DAMPING = 2 * pi * 520, 0.03  # of the encoder's mount


class Gains(NamedTuple):
    """The controller.

    Attributes:
        kpp: Of the position loop, in 1/s.
        kvp: Of the speed loop, in A s/rad, and `kvi` its integral's rate in 1/s.
        vff: The share of the planned speed that is fed forward, and `aff` of the acceleration.
        notch: Its frequency in Hz, with its `width` as a damping ratio and its gain `depth`.
        lowpass: The corner of the current's filter, in Hz.
        friction_ff: The current that is fed forward against friction, in A.
    """

    kpp: float
    kvp: float
    kvi: float
    vff: float
    aff: float
    notch: float
    width: float
    depth: float
    lowpass: float
    friction_ff: float


class Axis(NamedTuple):
    """The mechanics.

    Attributes:
        load: Its inertia, in kg m².
        resonance: Of the shaft in Hz, with its `damping` ratio.
        delay: From the controller to the amplifier, in seconds.
        viscous: Friction in N m s. `coulomb` friction and `cogging` are in N m.
        second_mode: How strongly the torque shakes the encoder's mount.
    """

    load: float
    resonance: float
    damping: float
    delay: float
    viscous: float
    coulomb: float
    cogging: float = 0.0
    second_mode: float = 0.0


def move(gains: Gains, axis: Axis, noise: Any, error: Any, current: Any) -> None:
    """Fill two buffers with the load's `error` and the commanded `current`, for an encoder's noise.

    It is one function of plain floats, which is quickest in Python, and which Numba can compile.
    """
    kpp, kvp, kvi, vff, aff, notch, width, depth, lowpass, friction_ff = gains
    load, resonance, damping, delay, viscous, coulomb, cogging, second_mode = axis

    # The notch as a biquad, by Tustin's rule with its frequency kept exact.
    t = tan(pi * notch * STEP)
    scale = 1 / (1 + 2 * width * t + t * t)
    b0 = scale * (1 + 2 * width * depth * t + t * t)
    b2 = scale * (1 - 2 * width * depth * t + t * t)
    b1, a2 = scale * 2 * (t * t - 1), scale * (1 - 2 * width * t + t * t)
    smoothing = 1 - exp(-2 * pi * lowpass * STEP)
    late = int(delay / STEP)
    later = delay / STEP - late

    # All that is constant is multiplied out here, as changes of speed in one substep.
    h, duration = STEP / _SUBSTEPS, MOVE_STEPS * STEP
    on_rotor, on_load, charging = h / _ROTOR, h / load, h / _AMPLIFIER_LAG
    omega, reduced = 2 * pi * resonance, _ROTOR * load / (_ROTOR + load)
    spring, damper = reduced * omega * omega, 2 * damping * reduced * omega
    shake = second_mode * on_rotor
    mode_damper, mode_spring = 2 * h * _MODE_DAMPING * _MODE, h * _MODE**2
    substeps = range(_SUBSTEPS)

    angle = speed = load_angle = load_speed = mount = mount_speed = torque = 0.0
    integral = last_reading = memory1 = memory2 = filtered = 0.0
    for n in range(STEPS):
        target, planned_speed, feedforward = 1.0, 0.0, 0.0
        if n < MOVE_STEPS:  # the path of least jerk
            s = n / MOVE_STEPS
            target = s * s * s * (10 + s * (6 * s - 15))
            planned_speed = 30 * (s - s * s) ** 2 / duration
            acceleration = 60 * (s - s * s) * (1 - 2 * s) / duration**2
            feedforward = aff * acceleration * _NOMINAL_INERTIA / _TORQUE_CONSTANT
            feedforward += friction_ff * tanh(2 * planned_speed)

        reading = angle + mount + noise[n]
        lag = kpp * (target - reading) + vff * planned_speed - (reading - last_reading) / STEP
        last_reading = reading
        demand = kvp * (lag + integral) + feedforward
        if -MOST_CURRENT < demand < MOST_CURRENT:  # against wind-up
            integral += STEP * kvi * lag
        notched = b0 * demand + memory1
        memory1, memory2 = b1 * (demand - notched) + memory2, b2 * demand - a2 * notched
        filtered += smoothing * (notched - filtered)
        if -MOST_CURRENT < filtered < MOST_CURRENT:
            current[n] = filtered
        else:
            current[n] = MOST_CURRENT if filtered > 0 else -MOST_CURRENT

        wanted = (1 - later) * current[n - late] if n >= late else 0.0
        if n > late:
            wanted += later * current[n - late - 1]
        wanted *= _TORQUE_CONSTANT
        for _ in substeps:
            shaft = spring * (angle - load_angle) + damper * (speed - load_speed)
            torque += charging * (wanted - torque)
            net = torque - shaft - viscous * speed - coulomb * tanh(20.0 * speed)
            if cogging:
                net -= cogging * sin(_COGS * angle)
            speed += on_rotor * net
            load_speed += on_load * shaft
            angle += h * speed
            load_angle += h * load_speed
            if shake:
                mount_speed += shake * torque - mode_damper * mount_speed - mode_spring * mount
                mount += h * mount_speed
        error[n] = target - load_angle
