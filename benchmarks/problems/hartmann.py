"""Hartmann6 with good, shifted, deceptive and useless tables (after Lenz, section 4.2)."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from ax_priorbo import Simulation
from ax_priorbo.arrays import Array
from benchmarks.problems.problem import Problem, floats

NAMES = [f"x{i}" for i in range(1, 7)]
OPTIMUM = -3.32237
GLOBAL_BASIN = -3.21  # just below the local optimum
_GLOBAL_MINIMISER = (0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573)
_LOCAL_MINIMISER = (0.405, 0.882, 0.846, 0.574, 0.139, 0.038)
_WIDTHS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def hartmann6(x: Array, depths: Sequence[float] = (1.0, 1.2, 3.0, 3.2)) -> Array:
    """Evaluate the function on `... x 6` points."""
    return -np.exp(-(_WIDTHS * (x[..., None, :] - _CENTRES) ** 2).sum(-1)) @ np.array(depths)


# Each table's function, and the deviation of the noise added to it.
_TABLES: dict[str, tuple[Callable[[Array], Array], float]] = {
    "noisy": (hartmann6, 0.2),
    "near": (lambda x: hartmann6(x - np.array([0.1, 0.2, 0, 0, 0, 0])), 0),
    "far": (lambda x: hartmann6(x - np.array([0.5, 0, 0, 0, 0, 0])), 0),
    "poly": (lambda x: ((x - 0.7) ** 2).sum(-1) + x[:, 0] * x[:, 1] - x[:, 2] ** 3, 0),
    "deceptive": (lambda x: hartmann6(x, depths=(1.0, 1.2, 2.25, 3.2)), 0.05),
}
SCENARIOS = {
    "all": ("noisy", "near", "far", "poly"),
    "shifted": ("near", "far", "poly"),
    "deceptive": ("deceptive",),
    "useless": ("poly",),
    "trapped": ("noisy", "near", "far", "poly"),
}


@lru_cache(maxsize=len(_TABLES))
def _simulation(name: str, seed: int) -> Simulation:
    rng = np.random.default_rng([seed, 1 + list(_TABLES).index(name)])
    function, noise = _TABLES[name]
    x = rng.random((2000, 6))
    table = pd.DataFrame(x, columns=NAMES).assign(h=function(x) + rng.normal(0, noise, len(x)))
    return Simulation(table, name=name)


def problem(scenario: str, seed: int) -> Problem:
    """Each seed has its own five starting points and its own tables."""
    rng = np.random.default_rng(seed)
    starts = rng.random((5, 6))
    if scenario == "trapped":
        starts[0] = np.clip(rng.normal(_LOCAL_MINIMISER, 0.05), 0, 1)
    return Problem(
        parameters=floats(NAMES, (0.0, 1.0)),
        metric="h",
        evaluate=lambda setting: float(hartmann6(np.array([setting[name] for name in NAMES]))),
        simulations=lambda: [_simulation(name, seed) for name in SCENARIOS[scenario]],
        starts=[dict(zip(NAMES, start, strict=True)) for start in starts.tolist()],
        best=OPTIMUM,
        worst=0.0,
        location=_GLOBAL_MINIMISER,
    )
