"""Syne Tune's two methods that learn from tables. Neither looks at the results."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from ax import RangeParameterConfig
from ax.api.types import TParameterization

from benchmarks.peers.tables import best_first
from benchmarks.problems.problem import Problem


@dataclass(frozen=True)
class _OpenLoop:
    next_config: Callable[[], dict[str, Any]]

    def suggest(self) -> TParameterization:
        return {name: float(value) for name, value in self.next_config().items()}

    def observe(self, setting: TParameterization, value: float, **limited: float) -> None:
        pass


def quantile(problem: Problem, seed: int) -> _OpenLoop:
    """Copula Thompson sampling (Salinas, Shen and Perrone, 2020). It needs `make peers`."""
    from syne_tune.optimizer.schedulers.transfer_learning.quantile_based import (
        quantile_based_searcher,
    )

    space, tasks = _space_and_tasks(problem)
    searcher = quantile_based_searcher.QuantileBasedSurrogateSearcher(
        space, tasks, random_seed=seed
    )
    return _OpenLoop(searcher.suggest)


def zero_shot(problem: Problem, seed: int) -> _OpenLoop:
    """A greedy portfolio (Wistuba, Schilling and Schmidt-Thieme, 2015). It needs `make peers`."""
    from syne_tune.optimizer.schedulers.transfer_learning.zero_shot import ZeroShotTransfer

    space, tasks = _space_and_tasks(problem)
    first, *others = tables = [task.hyperparameters for task in tasks.values()]
    if not all(first.equals(other) for other in others):
        settings = pd.concat(tables) if problem.candidates is None else problem.candidates
        settings = settings.sort_values(problem.names, ignore_index=True)
        tasks = {name: _imputed(task, settings) for name, task in tasks.items()}
    return _OpenLoop(ZeroShotTransfer(space, problem.metric, tasks, random_seed=seed).get_config)


def _imputed(task: Any, settings: pd.DataFrame) -> Any:
    """Return the table at other settings, by the model that `use_surrogates=True` fits.

    That option itself raises an AttributeError in release 0.16.0.
    """
    from syne_tune.blackbox_repository.blackbox_surrogate import BlackboxSurrogate
    from xgboost import XGBRegressor

    model = BlackboxSurrogate.make_model_pipeline(
        configuration_space=task.configuration_space, fidelity_space={}, model=XGBRegressor()
    )
    model.fit(task.hyperparameters, task.objectives_evaluations.ravel())
    values = model.predict(settings).reshape(-1, 1, 1, 1)
    return replace(task, hyperparameters=settings, objectives_evaluations=values)


def _space_and_tasks(problem: Problem) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return them for minimising. It takes no blanks, so a crashed row gets the worst value."""
    from syne_tune import config_space
    from syne_tune.optimizer.schedulers.transfer_learning.transfer_learning_task_evaluation import (
        TransferLearningTaskEvaluations,
    )

    kinds = {
        ("float", False): config_space.uniform,
        ("float", True): config_space.loguniform,
        ("int", False): config_space.randint,
        ("int", True): config_space.lograndint,
    }
    space, tasks = {}, {}
    for p in problem.parameters:
        assert isinstance(p, RangeParameterConfig)
        space[p.name] = kinds[p.parameter_type, p.scaling == "log"](*p.bounds)
    for place, table in enumerate(best_first(problem)):
        rows = table.sort_values(problem.names, ignore_index=True)
        losses = rows.pop(problem.metric) * (-1 if problem.maximises else 1)
        values = losses.fillna(losses.max()).to_numpy().reshape(-1, 1, 1, 1)
        tasks[str(place)] = TransferLearningTaskEvaluations(space, rows, [problem.metric], values)
    return space, tasks
