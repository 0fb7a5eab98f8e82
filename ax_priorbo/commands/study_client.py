"""Build Ax's client from a study file."""

from collections.abc import Sequence
from typing import Any

from ax import ChoiceParameterConfig, Client, RangeParameterConfig
from ax.core import (
    ComparisonOp,
    MultiObjectiveOptimizationConfig,
    Objective,
    OptimizationConfig,
    OutcomeConstraint,
)
from ax.core.map_metric import MapMetric
from ax.exceptions.core import AxError

from ax_priorbo.arithmetic import quoted
from ax_priorbo.commands.expressions import Constraint
from ax_priorbo.commands.parameter_entries import ParameterEntry
from ax_priorbo.commands.study_file import StudyFile
from ax_priorbo.engine.errors import InvalidInputError
from ax_priorbo.engine.record.rules import parse
from ax_priorbo.sources.simulator.simulator import Simulator
from ax_priorbo.sources.table.simulation import Simulation
from ax_priorbo.strategy.building import prior_strategy


class _ParsedConstraint(OutcomeConstraint):
    """Ax's own would parse its text again, and refuse a metric such as `yield`."""

    def __init__(self, limit: Constraint) -> None:
        relation = ComparisonOp.LEQ if limit.is_upper else ComparisonOp.GEQ
        self._limit, self.__dict__["_parsed"] = limit, (limit.weights, relation, limit.bound, False)
        super().__init__(limit.text, metric_name_to_signature={n: n for n, _ in limit.weights})

    def clone(self) -> OutcomeConstraint:
        return _ParsedConstraint(self._limit)


def client_of(study: StudyFile, sources: Sequence[Simulation | Simulator] = ()) -> Client:
    """Return a client without trials, with these as its simulations."""
    client, (rules, others) = Client(), _by_reader(study)
    try:
        parameters = [*map(_config, study.parameters)]
        client.configure_experiment(parameters, [*others], study.name)
        signs = {name: weight < 0 for weights in study.objectives for name, weight in weights}
        stated = [name for weights in study.stated for name, _ in weights]
        for name in dict.fromkeys([*stated, *study.metrics]):
            client._experiment.add_metric(MapMetric(name, lower_is_better=signs.get(name)))
        client.set_optimization_config(_optimization_config(study))
    except (AxError, AttributeError, SyntaxError, TypeError, ValueError) as error:  # and SymPy's
        raise ValueError(
            f"{study.path}: check the parameters, objective and constraints. "
            + " ".join([*others.values(), str(error)])
        ) from error
    for entry in study.parameters:
        if entry.step and entry.bounds:  # float error can give Ax's grid a level beyond its bounds
            grid: Any = client._experiment.search_space[entry.name]
            grid.set_values([v for v in grid.values if v < entry.bounds[1] + entry.step / 2])
    strategy = prior_strategy(sources, parameter_constraints=rules, **study.strategy)
    client.set_generation_strategy(strategy)
    return client


def _by_reader(study: StudyFile) -> tuple[list[str], dict[str, str]]:
    """Return the parameter constraints that are arithmetic, and the others with our objection.

    Ax reads a few of those, such as `a <= 2^3`, and study files may rely on that.
    """
    rules, others = [], {}
    for text in study.parameter_constraints:
        try:
            parse(rule := quoted(text, (parameter.name for parameter in study.parameters)))
            rules.append(rule)
        except InvalidInputError as error:
            others[text] = str(error)
    return rules, others


def _config(entry: ParameterEntry) -> RangeParameterConfig | ChoiceParameterConfig:
    if entry.bounds is None:
        return ChoiceParameterConfig(entry.name, [*entry.values], entry.kind, entry.ordered)
    return RangeParameterConfig(entry.name, entry.bounds, entry.kind, entry.step, entry.scaling)


def _optimization_config(study: StudyFile) -> OptimizationConfig:
    names = [name for weights in study.objectives for name, _ in weights]
    objective = Objective(
        study.objective,
        metric_name_to_signature={name: name for name in names},
        _parsed=(names, study.objectives),
    )
    limits: list[OutcomeConstraint] = [*map(_ParsedConstraint, study.limits)]
    if len(study.objectives) == 1:
        return OptimizationConfig(objective=objective, outcome_constraints=limits)
    thresholds = [c for c in limits if len(c.metric_names) == 1 and c.metric_names[0] in names]
    return MultiObjectiveOptimizationConfig(
        objective=objective,
        outcome_constraints=[limit for limit in limits if limit not in thresholds],
        objective_thresholds=thresholds,
    )
