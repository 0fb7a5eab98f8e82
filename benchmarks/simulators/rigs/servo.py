"""The example servo, compiled. Its owner's model is the one that is "missing" effects."""

from functools import partial

from numba import njit

from ax_priorbo.plants import servo
from ax_priorbo.plants.servo_loop import Axis, move
from benchmarks.simulators import optima
from benchmarks.simulators.rigs.rig import Model, Result, Rig, parameters_of

_run = partial(servo.run, loop=njit(move))


def _model(**values: float) -> Result:
    return _run(values, Axis(*(float(values.get(name, 0.0)) for name in Axis._fields)))


_MISSING = Model(_model, servo.CONSTANTS)
_COMPLETE = partial(_model, cogging=servo.UNIT_1.cogging, second_mode=servo.UNIT_1.second_mode)

RIG = Rig(
    parameters=parameters_of(servo.BOUNDS, servo.ON_LOG_SCALE),
    metric="rms",
    real=lambda setting: _run(setting, servo.UNIT_1),
    noisy=lambda setting, rng: _run(setting, servo.UNIT_1, rng),
    is_unstable=servo.is_unstable,
    models={
        "complete": Model(_COMPLETE, servo.CONSTANTS),
        "missing": _MISSING,
        "blind": _MISSING.without("delay"),
    },
    truth=servo.UNIT_1._asdict(),
    best=lambda: optima.recorded("servo")["rms"],
    specs=servo.SPECS,
    baseline=servo.BASELINE,
    rows=4000,
)
