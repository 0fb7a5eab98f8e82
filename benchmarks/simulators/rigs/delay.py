"""A delay that need not be a whole number of steps, so that it can be fitted."""

from numba import njit

from ax_priorbo.arrays import Array


@njit(inline="always")
def delayed(commands: Array, now: int, steps: float) -> float:
    """Return the command of so many steps ago. Those before the run are zero."""
    whole = int(steps)
    newer = commands[now - whole] if now >= whole else 0.0
    older = commands[now - whole - 1] if now > whole else 0.0
    return newer + (steps - whole) * (older - newer)
