"""Put an experiment's questions to the simulations."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ax.core import ChoiceParameter, FixedParameter, RangeParameter, SearchSpace
from ax.exceptions.core import AxWarning, UserInputError

from ax_priorbo.simulations.columns import find, lookalike, missing
from ax_priorbo.simulations.emulators.emulation import answers, emulate
from ax_priorbo.simulations.emulators.emulator import Emulator
from ax_priorbo.simulations.query import Input, Query
from ax_priorbo.simulations.simulation import Simulation
from ax_priorbo.strategy.goal import Goal, Quantity


class TableError(UserInputError, ValueError):
    """A table does not fit the experiment. It is Ax's error, and also what `Simulation` raises."""


def inputs_of(space: SearchSpace) -> tuple[Input, ...]:
    """Say how the tables' columns map onto the coordinates that Ax's transforms produce."""
    parameters = list(space.tunable_parameters.values())
    inputs = {parameter.name: _input(parameter) for parameter in parameters}
    for place, parent in enumerate(parameters):
        if not (isinstance(parent, ChoiceParameter) and parent.is_hierarchical):
            continue
        levels = _coordinates(parent, inputs[parent.name])
        for child in {c for children in parent.dependents.values() for c in children} & {*inputs}:
            present = [child in parent.dependents.get(value, ()) for value in parent.values]
            presence = tuple(zip(levels, present, strict=True))
            inputs[child] = replace(inputs[child], parent=place, presence=presence)
    return tuple(inputs.values())


def query_of(space: SearchSpace, quantity: Quantity, goal: Goal) -> Query:
    """Return what the tables are asked about a quantity."""
    held = [(p.name, p.value) for p in space.parameters.values() if isinstance(p, FixedParameter)]
    terms = tuple((term.name, term.weight) for term in quantity.terms)
    limited = any(limit.quantity.terms == quantity.terms for limit in goal.strict().limits)
    return Query(inputs_of(space), terms, tuple(held), 0.0 if limited else quantity.sign)


def emulators_for(
    simulations: Mapping[str, Simulation], space: SearchSpace, goal: Goal
) -> dict[Quantity, dict[str, Emulator]]:
    """Return, for each quantity of the goal, the emulators of the tables that have its columns."""
    queries = {quantity: query_of(space, quantity, goal) for quantity in goal.quantities}
    able = {
        quantity: {name: s for name, s in simulations.items() if answers(s, query)}
        for quantity, query in queries.items()
    }
    for name, simulation in simulations.items():
        _check_columns(simulation, name, goal, [q for q in queries if name not in able[q]])
    try:
        return {
            quantity: dict(zip(able[quantity], emulate(able[quantity], query), strict=True))
            for quantity, query in queries.items()
        }
    except ValueError as error:
        raise TableError(str(error)) from error


def _check_columns(
    simulation: Simulation, name: str, goal: Goal, lacking: Sequence[Quantity]
) -> None:
    """Refuse a table that serves nothing, and point out a column that was probably meant to."""
    table = simulation._table
    wanted = [term.name for quantity in goal.quantities for term in quantity.terms]
    spare = [column for column in table.columns if column not in wanted]
    for quantity in lacking:
        metric = next(term.name for term in quantity.terms if find(table, term.name) is None)
        if len(lacking) == len(goal.quantities):
            raise TableError(missing(table, name, metric))
        if ({*goal.objectives} <= {*lacking} and quantity == goal.objective) or lookalike(
            metric, spare
        ):
            warnings.warn(
                f"{missing(table, name, metric)} Until then it serves only the other metrics.",
                AxWarning,
                stacklevel=2,
            )


def _input(parameter: object) -> Input:
    assert isinstance(parameter, RangeParameter | ChoiceParameter)  # the others are not tunable
    if isinstance(parameter, RangeParameter):
        ends = [parameter.lower, parameter.upper]
    elif parameter.is_numeric and parameter.is_ordered:
        ends = sorted(_numbers(parameter))
    else:
        labels = tuple(map(str, parameter.values))
        return Input(parameter.name, categories=labels, ordered=parameter.is_ordered)
    low, high = (math.log10(x) if parameter.log_scale else float(x) for x in (ends[0], ends[-1]))
    return Input(parameter.name, log=parameter.log_scale, bounds=(low, high))


def _coordinates(parameter: ChoiceParameter, spec: Input) -> list[float]:
    if spec.categories:
        return [*map(float, range(len(spec.categories)))]
    return [math.log10(value) if spec.log else value for value in _numbers(parameter)]


def _numbers(parameter: ChoiceParameter) -> list[float]:
    return [float(value) for value in parameter.values if value is not None]
