"""`python -m benchmarks.controllers.optima [PLANT...]`: find the optima, and keep them in a file.

The file is committed, because the peers' recorded figures are relative to it.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution, minimize

from ax_priorbo.arrays import Array
from benchmarks.controllers import plants
from benchmarks.controllers.plants.plant import Plant

_FILE = Path(__file__).with_name("optima.json")
_POPULATION = 10  # for each parameter
_BREACH = 1e6  # worse than any objective


def recorded(name: str, *, limited: bool) -> dict[str, float]:
    """Return the best known setting of a plant, with both its metrics."""
    return json.loads(_FILE.read_text(encoding="utf-8"))[name]["limited" if limited else "free"]


def find(plant: Plant) -> dict[str, Any]:
    """Search without the limit and with it: differential evolution, and then Nelder-Mead."""
    seen: list[Array] = []
    sign, cube = -1 if plant.maximises else 1, [(0, 1)] * len(plant.bounds)

    def ranked(outcomes: Array, bound: float) -> Array:
        return np.where(outcomes[:, 1] <= bound, sign * outcomes[:, 0], _BREACH + outcomes[:, 1])

    def loss(unit: Array, bound: float) -> Array:
        settings = plant.settings(np.atleast_2d(unit.T))
        seen.append(np.hstack([settings, plant.real(settings)]))
        return ranked(seen[-1][:, -2:], bound)

    bounds = {"free": np.inf, "limited": plant.limit[1]}
    for bound in bounds.values():
        rough = differential_evolution(
            loss,
            cube,
            args=(bound,),
            popsize=_POPULATION,
            maxiter=plant.search // (_POPULATION * len(cube)),
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=0,
        )
        minimize(
            lambda unit, bound: loss(unit, bound)[0],
            rough.x,
            args=(bound,),
            method="Nelder-Mead",
            bounds=cube,
            options={"maxfev": 300},
        )
    rows, names = np.vstack(seen), [*plant.bounds, plant.metric, plant.limit[0]]
    return {
        kind: dict(zip(names, rows[ranked(rows[:, -2:], bound).argmin()].tolist(), strict=True))
        for kind, bound in bounds.items()
    }


if __name__ == "__main__":
    optima = json.loads(_FILE.read_text(encoding="utf-8")) if _FILE.exists() else {}
    for name in sys.argv[1:] or plants.NAMES:
        optima[name] = find(plants.load(name))
        print(name, optima[name], flush=True)
        _FILE.write_text(json.dumps(optima, indent=2) + "\n", encoding="utf-8")
