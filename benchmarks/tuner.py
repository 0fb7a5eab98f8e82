"""What the harness asks of a method, and that for any Ax `Client` and for our engine."""

from collections.abc import Iterable
from typing import Protocol

from ax import Client
from ax.api.types import TParameterization

from ax_priorbo.engine.options import Options
from ax_priorbo.engine.record.objectives import OptimizationConfig, Quantity
from ax_priorbo.engine.record.trials import Notes, Reading, Status, Trial
from ax_priorbo.engine.study import Study
from ax_priorbo.strategy.search_space import space_of
from benchmarks.problems.problem import Problem


class Tuner(Protocol):
    """Suggests one setting at a time. It also observes the shared starts."""

    def suggest(self) -> TParameterization:
        """Return the next setting."""

    def observe(self, setting: TParameterization, value: float) -> None:
        """Take in a result."""


def new_client(problem: Problem, seed: int) -> Client:
    """Return a client with the problem's experiment, and no strategy yet."""
    client = Client(random_seed=seed)
    client.configure_experiment(parameters=problem.parameters)
    client.configure_optimization(objective=problem.objective)
    return client


class AxTuner:
    """Ax's standard loop, after the settings in `first` that have not been tried by then."""

    def __init__(
        self, client: Client, metric: str, first: Iterable[TParameterization] = ()
    ) -> None:
        self._client, self._metric, self._first = client, metric, list(first)
        self._running: list[int] = []

    def suggest(self) -> TParameterization:
        """Return the next setting."""
        if self._first:
            return self._first[0]
        ((index, setting),) = self._client.get_next_trials(max_trials=1).items()
        self._running.append(index)
        return setting

    def observe(self, setting: TParameterization, value: float) -> None:
        """Complete the running trial, or attach one."""
        self._first = [other for other in self._first if other != setting]
        index = self._running.pop() if self._running else self._client.attach_trial(setting)
        self._client.complete_trial(index, raw_data={self._metric: value})


class EngineTuner:
    """Our engine without Ax's bookkeeping. It suggests just what it would through a `Client`."""

    def __init__(self, problem: Problem, options: Options, seed: int) -> None:
        self._space = space_of(new_client(problem, seed)._experiment.search_space)
        sign = 1.0 if problem.maximises else -1.0
        self._config = OptimizationConfig((Quantity.metric(problem.metric, sign),))
        self._metric, self._options, self._seed = problem.metric, options, seed
        self._trials: list[Trial] = []
        self._notes: Notes = {}

    def suggest(self) -> TParameterization:
        """Return the next setting."""
        study = Study(self._options, self._space, self._config, self._trials)
        suggestion = study.suggest(self._seed)
        self._notes = suggestion.notes
        return suggestion.settings[0]

    def observe(self, setting: TParameterization, value: float) -> None:
        """Add a completed trial."""
        readings, notes, self._notes = (Reading(self._metric, value),), self._notes, {}
        self._trials.append(Trial(len(self._trials), setting, Status.COMPLETED, readings, notes))
