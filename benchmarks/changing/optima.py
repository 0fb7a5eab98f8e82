"""`python -m benchmarks.changing.optima`: find the optima, and keep them in a committed file."""

import json
import statistics
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import differential_evolution, minimize

from benchmarks.changing import plants
from benchmarks.changing.plants import ChangingPlant, Values

WITH_CONTEXT, DRIFTING = ("sun", "motor"), ("soiling", "peak")
_FILE = Path(__file__).with_name("optima.json")
_AGES = np.linspace(0, 1, 21)


@cache
def recorded(name: str) -> dict[str, list[float]]:
    """Return `best` and `tables` in each unseen context, or `aged` along the drift."""
    return json.loads(_FILE.read_text(encoding="utf-8"))[name]


def best_aged(plant: ChangingPlant, share: float) -> float:
    """Return the optimum after this share of the drift."""
    return float(CubicSpline(_AGES, recorded(plant.name)["aged"])(share))


def _best(plant: ChangingPlant, objective: Callable[[Values], float], *starts: Values) -> Values:
    """Search by differential evolution, and polish its result and the `starts` by Nelder-Mead."""

    def loss(unit: np.ndarray) -> float:
        return (-1 if plant.maximises else 1) * objective(plant.at(unit, plant.bounds))

    cube = [(0, 1)] * len(plant.bounds)
    rough = differential_evolution(loss, cube, popsize=6, maxiter=18, tol=0, polish=False, rng=0)
    polished = partial(minimize, loss, method="Nelder-Mead", bounds=cube, options={"maxfev": 200})
    ends = map(polished, [rough.x, *([*plant.unit(start).values()] for start in starts)])
    return plant.at(polished(min(ends, key=lambda end: end.fun).x).x, plant.bounds)


def _in_context(plant: ChangingPlant, context: Values) -> tuple[float, float]:
    """Return the real objective at its optimum, and at that of the wrong models' mean."""
    real, models = plant.real(context), [model(context) for model in plant.models.values()]
    by_tables = _best(plant, lambda x: statistics.fmean(model(x) for model in models))
    return real(_best(plant, real, by_tables)), real(by_tables)


if __name__ == "__main__":
    found: dict[str, dict[str, list[float]]] = {}
    for plant in map(plants.load, DRIFTING):
        aged = [plant.real(plant.aged(share)) for share in _AGES]
        found[plant.name] = {"aged": [real(_best(plant, real)) for real in aged]}
    for plant in map(plants.load, WITH_CONTEXT):
        pairs = [_in_context(plant, context) for context in plant.unseen_contexts()]
        found[plant.name] = dict(zip(("best", "tables"), np.transpose(pairs).tolist(), strict=True))
    _FILE.write_text(json.dumps(found, indent=1) + "\n", encoding="utf-8")
