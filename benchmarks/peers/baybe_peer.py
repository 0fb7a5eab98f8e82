"""BayBE's transfer learning: a default campaign with a task for each table."""

import pandas as pd
from ax import RangeParameterConfig
from ax.api.types import TParameterization

from benchmarks.peers.tables import for_multi_task
from benchmarks.problems.problem import Problem

_REAL = "real"


class Baybe:
    """It needs `make peers`."""

    def __init__(self, problem: Problem, seed: int) -> None:
        from baybe import Campaign, active_settings
        from baybe import parameters as kinds
        from baybe.searchspace import SearchSpace
        from baybe.targets import NumericalTarget

        active_settings.random_seed = seed
        tables = for_multi_task(problem, seed)
        tasks = [f"table {place}" for place in range(len(tables))]
        parameters = [
            kinds.NumericalContinuousParameter(p.name, p.bounds)
            if isinstance(p, RangeParameterConfig)
            else (kinds.NumericalDiscreteParameter if p.is_ordered else kinds.CategoricalParameter)(
                p.name, p.values
            )
            for p in problem.parameters
        ]
        parameters.append(kinds.TaskParameter("task", [_REAL, *tasks], active_values=[_REAL]))
        target = NumericalTarget(problem.metric, minimize=not problem.maximises)
        self._campaign = Campaign(SearchSpace.from_product(parameters), target.to_objective())
        if self._campaign.searchspace.continuous.is_empty:  # or it could repeat a shared start
            self._campaign.allow_recommending_already_measured = False
        rows = [table.assign(task=task) for table, task in zip(tables, tasks, strict=True)]
        self._campaign.add_measurements(pd.concat(rows, ignore_index=True))
        self._problem = problem

    def suggest(self) -> TParameterization:
        """Return the campaign's recommendation."""
        return self._campaign.recommend(1)[self._problem.names].to_dict("records")[0]

    def observe(self, setting: TParameterization, value: float, **limited: float) -> None:
        """Add a measurement of the real task."""
        row = {**setting, self._problem.metric: value, "task": _REAL}
        self._campaign.add_measurements(pd.DataFrame([row]))
