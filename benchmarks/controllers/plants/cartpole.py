"""State feedback for a pole on a cart. About half of the space drops the pole."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ax_priorbo.arrays import Array
from benchmarks.controllers.plants.plant import Plant

STEP, STEPS = 0.01, 500  # seconds
POLE_MASS, GRAVITY, MOST_FORCE = 0.2, 9.81, 12.0
FALLEN_ANGLE, END_OF_TRACK, FALLEN_RATE = 0.7, 2.0, 8.0
_BOUNDS = {"kx": (0.3, 20.0), "kv": (0.5, 25.0), "ka": (15.0, 150.0), "kw": (2.0, 45.0)}


@dataclass(frozen=True, kw_only=True)
class CartPole:
    """Five seconds of bringing the cart home. `delay` is in steps, and `friction` in newtons."""

    length: float = 0.6
    cart_mass: float = 1.0
    delay: int = 3
    friction: float = 0.4

    def __call__(self, gains: Array) -> Array:
        """Return the quadratic cost and the greatest tilt. A fallen pole costs a flat rate."""
        cost, tilt = np.zeros((2, len(gains)))
        for state, standing, rate in self.steps(gains):
            cost += STEP * np.where(standing, rate, FALLEN_RATE)
            tilt = np.maximum(tilt, np.abs(state[2]))
        return np.column_stack([cost, tilt])

    def steps(self, gains: Array) -> Iterator[tuple[Array, NDArray[np.bool_], Array]]:
        """Yield the `4 x n` states after each step, which poles stand, and the cost's rates."""
        state = np.outer([0.5, 0.0, 0.08, 0.0], np.ones(len(gains)))
        standing = np.full(len(gains), True)
        on_the_way = deque([np.zeros(len(gains))] * self.delay)
        for _ in range(STEPS):
            on_the_way.append((gains.T * state).sum(axis=0).clip(-MOST_FORCE, MOST_FORCE))
            force = on_the_way.popleft()
            rate = state[0] ** 2 + 5 * state[2] ** 2 + 0.01 * force**2
            state = np.where(standing, self._advanced(state, force), state)
            standing &= (np.abs(state[2]) < FALLEN_ANGLE) & (np.abs(state[0]) < END_OF_TRACK)
            yield state, standing, rate

    def _advanced(self, state: Array, force: Array) -> Array:
        """Take one semi-implicit Euler step."""
        position, speed, angle, spin = state
        sin, cos, mass = np.sin(angle), np.cos(angle), self.cart_mass + POLE_MASS
        moment, drag = POLE_MASS * self.length, self.friction * np.tanh(20 * speed)
        drive = (force - drag + moment * spin**2 * sin) / mass
        angular = (GRAVITY * sin - drive * cos) / (4 / 3 * self.length - moment * cos**2 / mass)
        speed = speed + STEP * (drive - moment * angular * cos / mass)
        spin = spin + STEP * angular
        return np.array([position + STEP * speed, speed, angle + STEP * spin, spin])


_IDEAL = CartPole(length=0.4, delay=0, friction=0.0)

PLANT = Plant(
    name="cartpole",
    bounds=_BOUNDS,
    log=_BOUNDS,
    real=CartPole(),
    bracket={
        "ideal": _IDEAL,
        "long": CartPole(length=0.8, cart_mass=1.3, delay=1, friction=0.0),
        "light": CartPole(length=0.5, cart_mass=0.8, delay=2, friction=0.1),
    },
    ideal=_IDEAL,
    limit=("tilt", 0.3),
    noise=(0.02, 0.0),
    rows=1500,
    pool=15_000,
    search=20_000,
)
