"""What the harness asks of a method, and that for any Ax `Client` and for our engine."""

import math
from collections.abc import Iterable
from typing import Protocol

from ax import Client
from ax.api.types import TParameterization

from ax_priorbo.engine.options import Options
from ax_priorbo.engine.record.objectives import Limit, OptimizationConfig, Quantity
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.engine.record.trials import Notes, Reading, Status, Trial
from ax_priorbo.engine.study import Study
from ax_priorbo.strategy.search_space import space_of
from benchmarks.problems.problem import Problem


class Tuner(Protocol):
    """Suggests one setting at a time. It also observes the shared starts."""

    def suggest(self) -> TParameterization:
        """Return the next setting."""

    def observe(self, setting: TParameterization, value: float, **limited: float) -> None:
        """Take in the objective, which is NaN if the trial failed, and any limited metric."""


def new_client(problem: Problem, seed: int) -> Client:
    """Return a client with the problem's experiment, and no strategy yet."""
    client = Client(random_seed=seed)
    client.configure_experiment(parameters=problem.parameters)
    limits = ["{} <= {}".format(*problem.limit)] if problem.limit else None
    client.configure_optimization(objective=problem.objective, outcome_constraints=limits)
    return client


def as_the_engine_takes(problem: Problem) -> tuple[SearchSpace, OptimizationConfig]:
    """Return what `prior_strategy` would read from the problem's experiment."""
    limits = [problem.limit] if problem.limit else []
    return space_of(new_client(problem, 0)._experiment.search_space), OptimizationConfig(
        (Quantity.metric(problem.metric, 1.0 if problem.maximises else -1.0),),
        tuple(Limit(Quantity.metric(m, -1.0), most, f"{m} <= {most}") for m, most in limits),
    )


class AxTuner:
    """Ax's standard loop, after the settings in `first` that have not been tried by then."""

    def __init__(
        self, client: Client, metric: str, first: Iterable[TParameterization] = ()
    ) -> None:
        self._client, self._metric, self._first = client, metric, list(first)
        self._running: dict[int, TParameterization] = {}

    def suggest(self) -> TParameterization:
        """Return the next setting."""
        if self._first:
            return self._first.pop(0)
        ((index, setting),) = self._client.get_next_trials(max_trials=1).items()
        self._running[index] = setting
        return setting

    def observe(self, setting: TParameterization, value: float, **limited: float) -> None:
        """End the running trial, or attach one."""
        self._first = [other for other in self._first if other != setting]
        index, suggested = self._running.popitem() if self._running else (None, None)
        if index is not None and suggested != setting:
            # Another setting ran in its place. Ax would shun an abandoned one's surroundings.
            self._client.mark_trial_failed(index)
        if index is None or suggested != setting:
            index = self._client.attach_trial(setting)
        if math.isnan(value):
            self._client.mark_trial_failed(index)
        else:
            self._client.complete_trial(index, raw_data={self._metric: value, **limited})


class EngineTuner:
    """Our engine without Ax's bookkeeping. It suggests just what it would through a `Client`."""

    def __init__(self, problem: Problem, options: Options, seed: int) -> None:
        self._space, self._config = as_the_engine_takes(problem)
        self._metric, self._options, self._seed = problem.metric, options, seed
        self._trials: list[Trial] = []
        self._notes: Notes = {}
        self._study: Study | None = None

    def suggest(self) -> TParameterization:
        """Return the next setting."""
        self._study = Study(
            self._options, self._space, self._config, self._trials, earlier=self._study
        )
        suggestion = self._study.suggest(self._seed)
        self._notes = suggestion.notes
        return suggestion.settings[0]

    def observe(self, setting: TParameterization, value: float, **limited: float) -> None:
        """Add a completed trial, or a failed one."""
        status = Status.FAILED if math.isnan(value) else Status.COMPLETED
        values = limited if math.isnan(value) else {self._metric: value, **limited}
        readings = tuple(Reading(metric, mean) for metric, mean in values.items())
        self._trials.append(Trial(len(self._trials), setting, status, readings, self._notes))
        self._notes = {}
