"""What the harness asks of a method, and that for any Ax `Client`."""

from collections.abc import Iterable
from typing import Protocol

from ax import Client
from ax.api.types import TParameterization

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
