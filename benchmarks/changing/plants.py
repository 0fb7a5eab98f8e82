"""Plants whose best setting depends on conditions, which a study is told or not."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

from ax_priorbo import Simulation
from ax_priorbo.arrays import Array
from ax_priorbo.plants.heliostat import K_BOUNDS, HeliostatPlant
from benchmarks.controllers.plants import motor

Values = Mapping[str, Any]
Bounds = Mapping[str, tuple[float, float]]
Model = Callable[[Values], Callable[[Values], float]]
"""Takes the conditions, and returns the objective as a function of the setting."""


@dataclass(frozen=True, kw_only=True)
class ChangingPlant:
    """A system to tune.

    Attributes:
        conditions: The bounds of what changes. Under drift there is one, which goes from its
            first bound to its second.
        log: The parameters and conditions that are on a log scale.
        models: Wrong ones, for the tables.
        noise: The relative deviation of a measurement.
        near: The percent short of the optimum that counts as found.
    """

    name: str
    bounds: Bounds
    conditions: Bounds
    log: Collection[str] = ()
    real: Model
    models: Mapping[str, Model] = field(default_factory=dict)
    maximises: bool
    noise: float
    near: float

    def at(self, unit: Array, bounds: Bounds) -> dict[str, float]:
        """Return the values at a point of the unit cube."""
        return {
            name: low * (high / low) ** share if name in self.log else low + (high - low) * share
            for (name, (low, high)), share in zip(bounds.items(), unit.tolist(), strict=True)
        }

    def unit(self, values: Values) -> dict[str, float]:
        """Return the inverse of `at`, by name."""
        shares = {}
        for name, value in values.items():
            low, high, x = (*{**self.bounds, **self.conditions}[name], value)
            if name in self.log:
                low, high, x = map(math.log, (low, high, x))
            shares[name] = (x - low) / (high - low)
        return shares

    def context_of(self, trial: int, rng: np.random.Generator) -> dict[str, float]:
        """Return a trial's conditions: at random, but for the hour, with seven trials a day."""
        unit = rng.random(len(self.conditions))
        if "hour" in self.conditions:
            unit[0] = (trial % 7 + unit[0]) / 7
        return self.at(unit, self.conditions)

    def unseen_contexts(self) -> list[dict[str, float]]:
        """Return eight contexts that cover the conditions evenly."""
        unit = qmc.LatinHypercube(len(self.conditions), scramble=False, rng=0).random(8)
        return [self.at(point, self.conditions) for point in unit]

    def aged(self, share: float) -> Values:
        """Return the conditions after this share of the drift."""
        return self.at(np.array([share]), self.conditions)


def _tower(**errors: float) -> Model:
    plant = HeliostatPlant(zones=("k1", "k2", "k3"), **errors)

    def model(conditions: Values) -> Callable[[Values], float]:
        now = replace(plant, **conditions)
        return lambda k: now(**k)["power"]

    return model


def _heliostat(name: str, conditions: Bounds) -> ChangingPlant:
    # The models are those of the controllers' suite.
    return ChangingPlant(
        name=name,
        bounds=dict.fromkeys(("k1", "k2", "k3"), K_BOUNDS),
        conditions=conditions,
        real=_tower(),
        models={
            "dull": _tower(flux_limit=800e3, reflectivity=0.72, mirror_error=0.0022),
            "bright": _tower(flux_limit=750e3, reflectivity=0.9),
            "sharp": _tower(flux_limit=800e3, mirror_error=0.0017),
        },
        maximises=True,
        noise=0.005,
        near=1.0,
    )


def _motor() -> ChangingPlant:
    def loaded(drive: object) -> Model:
        assert isinstance(drive, motor.Drive)

        def model(conditions: Values) -> Callable[[Values], float]:
            load = conditions["load"]  # a multiple of the usual inertia and torque
            now = replace(drive, inertia=drive.inertia * load, load=drive.load * load)
            names = motor.PLANT.bounds
            return lambda gains: float(now(np.array([[gains[n] for n in names]]))[0, 0])

        return model

    return ChangingPlant(
        name="motor",
        bounds=motor.PLANT.bounds,
        conditions={"load": (0.3, 2.0)},
        log=[*motor.PLANT.bounds, "load"],
        real=loaded(motor.PLANT.real),
        models={name: loaded(drive) for name, drive in motor.PLANT.bracket.items()},
        maximises=False,
        noise=0.02,
        near=10.0,
    )


def _peak(conditions: Values) -> Callable[[Values], float]:
    """A bump on a third of a circle, over a floor that swells and sinks."""
    turn = 2 * math.pi / 3 * conditions["phase"]
    centre = np.array([0.45 + 0.3 * math.cos(turn), 0.35 + 0.3 * math.sin(turn), 0.4])
    floor = 1 + 0.2 * math.sin(3 * turn)
    return lambda x: floor + math.exp(-np.square([x[n] for n in "abc"] - centre).sum() / 0.18)


_PLANTS: dict[str, Callable[[], ChangingPlant]] = {
    "sun": lambda: _heliostat("sun", {"hour": (8.0, 16.0), "irradiance": (600.0, 1000.0)}),
    "soiling": lambda: _heliostat("soiling", {"soiling": (0.0, 0.25)}),
    "motor": _motor,
    "peak": lambda: ChangingPlant(
        name="peak",
        bounds=dict.fromkeys("abc", (0.0, 1.0)),
        conditions={"phase": (0.0, 1.0)},
        real=_peak,
        maximises=True,
        noise=0.01,
        near=1.0,
    ),
}


@cache
def load(name: str) -> ChangingPlant:
    """Return the plant of that name."""
    return _PLANTS[name]()


def table(plant: ChangingPlant, model: str, fixed: Values | None) -> pd.DataFrame:
    """Return 150 rows for each input of a wrong model. `fixed` conditions get no column."""
    bounds = {**plant.bounds, **({} if fixed else plant.conditions)}
    seed = [*plant.models].index(model)
    rows = []
    for point in qmc.LatinHypercube(len(bounds), rng=seed).random(150 * len(bounds)):
        values = plant.at(point, bounds)
        objective = plant.models[model](fixed or {name: values[name] for name in plant.conditions})
        rows.append(values | {"y": objective({name: values[name] for name in plant.bounds})})
    return pd.DataFrame(rows)


@cache
def simulations(name: str, share: float | None) -> list[Simulation]:
    """Return the tables over all conditions, or at this share of each. All seeds have the same."""
    plant = load(name)
    unit = None if share is None else np.full(len(plant.conditions), share)
    fixed = None if unit is None else plant.at(unit, plant.conditions)
    return [Simulation(table(plant, model, fixed), name=model) for model in plant.models]
