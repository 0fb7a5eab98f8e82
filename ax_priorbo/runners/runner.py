"""A runner for `Client.run_trials` that calls a function."""

from collections.abc import Mapping
from concurrent.futures import Executor, Future
from typing import Any, NoReturn, Self

from ax import Client
from ax.api.protocols.metric import IMetric
from ax.api.protocols.runner import IRunner
from ax.api.types import TParameterization
from ax.core.trial_status import TrialStatus
from ax.exceptions.core import UnsupportedError, UserInputError
from ax.utils.common.logger import get_logger

from ax_priorbo.runners.execution import Function, Pool, metrics_in

logger = get_logger(__name__)

_OUTCOME = "outcome"


class ExecutorRunner(IRunner):
    """Lets `client.run_trials` call a function for each trial, in parallel.

    Use it as a context manager: on entry it becomes the client's runner and the source of all its
    metrics, and on exit its own processes end. A call that raises marks its trial as failed.

    Args:
        client: With its experiment and optimisation configured.
        function: Takes the parameters by name, and returns the metrics as `complete_trial` takes
            them; or a number, if there is one objective.
        executor: Where to call it. The default is a pool with a process for each core.
    """

    def __init__(
        self, client: Client, function: Function, *, executor: Executor | None = None
    ) -> None:
        if not callable(function):
            raise UserInputError(f"`function` must be callable, not {type(function).__name__}.")
        self._client, self._function, self._pool = client, function, Pool(executor)
        self._futures: dict[int, Future[Any]] = {}

    def __enter__(self) -> Self:
        experiment = self._client._experiment
        if experiment.optimization_config is None:
            raise UserInputError("There is no objective. Call client.configure_optimization first.")
        if strangers := sorted(experiment.running_trial_indices - self._futures.keys()):
            raise UserInputError(
                f"Trials {strangers} are running, but not on this runner, so it would wait for "
                "ever. Complete them, or call client.mark_trial_abandoned."
            )
        self._client.configure_metrics([*map(ReportedMetric, experiment.metrics)])
        self._client.configure_runner(self)
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.close()

    def __eq__(self, other: object) -> bool:
        return self is other  # Ax's own comparison would descend into the client

    @classmethod
    def serialize_init_args(cls, obj: Any) -> dict[str, Any]:
        """Return nothing, since a function cannot be saved."""
        return {}

    @classmethod
    def deserialize_init_args(cls, *_: Any, **__: Any) -> dict[str, Any]:
        """Return stand-ins. Ax's SQL storage loses trials unless the same class comes back."""
        return {"client": Client(), "function": _not_saved}

    def run_trial(self, trial_index: int, parameterization: TParameterization) -> dict[str, Any]:
        """Start the trial."""
        if self._function is _not_saved:
            _not_saved()
        self._futures[trial_index] = self._pool.submit(self._function, parameterization)
        return {}

    def poll_trial(self, trial_index: int, trial_metadata: Mapping[str, Any]) -> TrialStatus:
        """Return the trial's status. A result goes into its metadata, where the metrics read it."""
        future, trial = self._futures[trial_index], self._client._experiment.trials[trial_index]
        if not future.done():
            return TrialStatus.RUNNING
        try:
            result = future.result()
        except Exception as error:  # the user's function may raise anything
            logger.warning(f"Trial {trial_index} failed: {error!r}")
            trial.update_run_metadata({"error": repr(error)})
            return TrialStatus.FAILED
        trial.update_run_metadata({_OUTCOME: metrics_in(result, self._client)})
        return TrialStatus.COMPLETED


class ReportedMetric(IMetric):
    """Reads what `ExecutorRunner` left in a trial's metadata."""

    @classmethod
    def is_available_while_running(cls) -> bool:
        """A function reports only at its end."""
        return False

    def fetch(
        self, trial_index: int, trial_metadata: Mapping[str, Any]
    ) -> tuple[int, tuple[float, float]]:
        """Return the mean and SEM, at step 0."""
        outcome = trial_metadata[_OUTCOME]
        if self.name not in outcome:
            raise KeyError(f"The function returned {list(outcome)}, but not {self.name!r}.")
        mean, sem = outcome[self.name]
        return 0, (mean, sem)


def _not_saved() -> NoReturn:
    raise UnsupportedError(
        "A saved study does not keep its function. Call run_trials inside "
        "`with ExecutorRunner(client, function):` again."
    )
