"""A simulator as tables, for the methods that cannot run it."""

import numpy as np
import pandas as pd
from scipy.stats import qmc

from ax_priorbo import Simulation
from ax_priorbo.arrays import Array
from benchmarks.controllers import cases as controllers
from benchmarks.peers.listed import from_unit_cube
from benchmarks.simulators.cases import Case


def swept(
    case: Case, rows: int, seed: int, shares: Array | float = 0.5, name: str = "model"
) -> Simulation:
    """Return the model at Sobol settings, with its constants at these shares of their ranges."""
    sobol = qmc.Sobol(len(case.problem.names), rng=np.random.default_rng([seed, *name.encode()]))
    constants, table = case.model.at(shares), []
    for point in sobol.random_base2((rows - 1).bit_length())[:rows].tolist():
        setting = from_unit_cube(case.problem, point)
        table.append({**setting, **case.model.function(**setting, **constants)})
        del table[-1]["trace"]
    return Simulation(pd.DataFrame(table), name=name)


def three(case: Case, seed: int) -> list[Simulation]:
    """Return the plant's own tables, or else three that have each constant low, middle and high."""
    if case.rig.tables_of is not None:
        return list(controllers.make(case.rig.tables_of, seed, None).problem.simulations())
    design = qmc.LatinHypercube(len(case.model.constants), scramble=False, rng=seed).random(3)
    return [swept(case, case.rig.rows, seed, at, f"model {i}") for i, at in enumerate(design)]
