"""A sine gait under PD control, for gymnasium's half-cheetah in MuJoCo."""

from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from typing import Any

import mujoco
import numpy as np

from ax_priorbo.arrays import Array
from benchmarks.controllers.plants.plant import Plant

_STEP, _STEPS = 0.02, 125  # seconds; the physics takes two steps in each
_DAMPING, _FALLEN = 0.03, 1.2  # s/rad, rad


@dataclass(frozen=True, kw_only=True)
class Cheetah:
    """A run from rest. Masses, friction and gearing are multiples of gymnasium's.

    Attributes:
        delay: From the joints' angles to the torques, in steps.
    """

    mass: float = 1.0
    friction: float = 1.0
    gearing: float = 1.0
    delay: int = 1

    def __call__(self, gaits: Array) -> Array:
        """Return the furthest distance in metres before any fall, and the greatest pitch."""
        return np.array([self._run(*gait) for gait in gaits.tolist()])

    @cached_property
    def _physics(self) -> tuple[Any, Any]:
        path = files("gymnasium") / "envs" / "mujoco" / "assets" / "half_cheetah.xml"
        # MuJoCo warns of this attribute, and the next line does its work.
        model = mujoco.MjModel.from_xml_string(path.read_text().replace('settotalmass="14"', ""))
        mujoco.mj_setTotalmass(model, 14 * self.mass)
        model.geom_friction[:] *= self.friction
        model.actuator_gear[:] *= self.gearing
        data = mujoco.MjData(model)
        mujoco.mj_setConst(model, data)
        return model, data

    def _run(
        self,
        frequency: float,
        back_swing: float,
        front_swing: float,
        knee_lag: float,
        ankle_lag: float,
        front_lag: float,
        lean: float,
        kp: float,
    ) -> tuple[float, float]:
        model, data = self._physics
        mujoco.mj_resetData(model, data)
        lags = np.add.outer([0, front_lag], [0, knee_lag, ankle_lag]).ravel()
        cycles = frequency * _STEP * np.arange(_STEPS)[:, None] - lags
        targets = np.repeat([back_swing, front_swing], 3) * np.sin(2 * np.pi * cycles)
        targets[:, [0, 3]] += lean
        position, joints, speeds = data.qpos, data.qpos[3:], data.qvel[3:]
        torques, distance, pitch = [np.zeros(6)] * self.delay, 0.0, 0.0
        for step, target in enumerate(targets):
            torques.append(kp * (target - joints) - _DAMPING * speeds)
            data.ctrl[:] = torques[step]
            mujoco.mj_step(model, data, 2)
            distance, pitch = max(distance, position[0]), max(pitch, abs(position[2]))
            if pitch > _FALLEN:
                break
        return distance, pitch


PLANT = Plant(
    name="cheetah",
    bounds={
        "frequency": (1.0, 5.0),
        "back_swing": (0.1, 1.0),
        "front_swing": (0.1, 1.0),
        "knee_lag": (-0.5, 0.5),
        "ankle_lag": (-0.5, 0.5),
        "front_lag": (0.0, 1.0),
        "lean": (-0.4, 0.4),
        "kp": (0.5, 3.0),
    },
    log=["kp"],
    real=Cheetah(),
    bracket={
        "light": Cheetah(mass=0.8, friction=1.3),
        "heavy": Cheetah(mass=1.2, friction=0.8, gearing=1.1),
        "weak": Cheetah(gearing=0.8, delay=0),
    },
    ideal=Cheetah(mass=0.85, friction=2.5, delay=0),
    metric="distance",
    maximises=True,
    limit=("pitch", 0.2),
    rows=1000,
    pool=2500,
    search=24_000,
)
