"""Put a study's questions to the simulations."""

import math
import warnings
from collections.abc import Mapping, Sequence

from ax_priorbo.engine.errors import InvalidTableError
from ax_priorbo.engine.record.objectives import OptimizationConfig, Quantity
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.simulations.columns import find, lookalike, missing, unit_conflicts
from ax_priorbo.simulations.emulators.emulation import answers, emulate
from ax_priorbo.simulations.emulators.emulator import Emulator
from ax_priorbo.simulations.query import Query
from ax_priorbo.simulations.simulation import Simulation


def query_of(space: SearchSpace, quantity: Quantity, config: OptimizationConfig) -> Query:
    """Return what the tables are asked about a quantity."""
    terms = tuple((term.name, term.weight) for term in quantity.terms)
    held, limits = tuple(space.fixed.items()), config.limits_on(quantity)
    if not limits:
        return Query(space.inputs, terms, held, quantity.sign)
    if len(limits) > 1 or math.isnan(limits[0].bound):
        return Query(space.inputs, terms, held)
    return Query(space.inputs, terms, held, limits[0].quantity.sign, limits[0].bound)


def emulators_for(
    simulations: Mapping[str, Simulation],
    space: SearchSpace,
    config: OptimizationConfig,
    warning: type[Warning],
) -> dict[Quantity, dict[str, Emulator]]:
    """Return, for each quantity of the study, the emulators of the tables that have its columns."""
    queries = {quantity: query_of(space, quantity, config) for quantity in config.quantities}
    able = {
        quantity: {name: s for name, s in simulations.items() if answers(s, query)}
        for quantity, query in queries.items()
    }
    for name, simulation in simulations.items():
        lacking = [quantity for quantity in queries if name not in able[quantity]]
        _check_columns(simulation, name, space, config, lacking, warning)
    if any(not simulation._answers for simulation in simulations.values()):  # so, only once
        metrics = [term.name for quantity in queries for term in quantity.terms]
        units = {name: simulation.units for name, simulation in simulations.items()}
        for conflict in unit_conflicts(dict.fromkeys([*space.tunable, *metrics]), units):
            warnings.warn(conflict, warning, stacklevel=2)
    try:
        return {
            quantity: dict(zip(able[quantity], emulate(able[quantity], query), strict=True))
            for quantity, query in queries.items()
        }
    except ValueError as error:
        raise InvalidTableError(str(error)) from error


def _check_columns(
    simulation: Simulation,
    name: str,
    space: SearchSpace,
    config: OptimizationConfig,
    lacking: Sequence[Quantity],
    warning: type[Warning],
) -> None:
    """Refuse a table that serves nothing, and point out a column that was probably meant to."""
    table = simulation._table
    wanted = [term.name for quantity in config.quantities for term in quantity.terms]
    spare = [column for column in table.columns if column not in wanted]
    for quantity in lacking:
        metric = next(term.name for term in quantity.terms if find(table, term.name) is None)
        if len(lacking) == len(config.quantities):
            absent = [n for n in dict.fromkeys([*wanted, *space.tunable]) if find(table, n) is None]
            raise InvalidTableError(missing(table, name, *absent))
        if ({*config.objectives} <= {*lacking} and quantity == config.objective) or lookalike(
            metric, spare
        ):
            message = f"{missing(table, name, metric)} Until then it serves only the other metrics."
            warnings.warn(message, warning, stacklevel=2)
