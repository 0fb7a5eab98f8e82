"""A runner for `Client.run_trials` that calls a function."""

from collections.abc import Mapping
from concurrent.futures import Executor, Future
from typing import Any, NoReturn, Self

from ax import Client
from ax.api.protocols.metric import IMetric
from ax.api.protocols.runner import IRunner
from ax.api.types import TParameterization
from ax.core.base_trial import BaseTrial
from ax.core.metric import Metric
from ax.core.trial_status import TrialStatus
from ax.exceptions.core import UnsupportedError, UserInputError
from ax.utils.common.logger import get_logger

from ax_priorbo.engine.record.formulas import Formula
from ax_priorbo.execution.call import Function
from ax_priorbo.execution.returned import split_trace
from ax_priorbo.runners.execution import metrics_in, plant_of, pool_of
from ax_priorbo.sources.recording import recording
from ax_priorbo.strategy.bounds import OUTCOME_KEY
from ax_priorbo.strategy.experiment import keep_trace
from ax_priorbo.strategy.formulas import ATTACHED_KEY, FORMULA_KEY, formulas_in, text_of

logger = get_logger(__name__)


class ExecutorRunner(IRunner):
    """Lets `client.run_trials` call a function for each trial, in parallel.

    Use it as a context manager: on entry it becomes the client's runner and the source of all its
    metrics, and on exit its own processes end. A call that raises, or whose worker dies, marks
    its trial as failed.

    Args:
        client: With its experiment and optimisation configured.
        function: Takes the parameters by name, and returns the metrics as `complete_trial` takes
            them; or a number, if there is one objective. Under `"trace"` it may add what
            `attach_trace` takes.
        executor: Where to call it. The default is a pool with a process for each core.
    """

    def __init__(
        self, client: Client, function: Function, *, executor: Executor | None = None
    ) -> None:
        if not callable(function):
            raise UserInputError(f"`function` must be callable, not {type(function).__name__}.")
        self._client, self._function, self._pool = client, function, pool_of(executor)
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
        inputs = {name for formula in self._formulas().values() for name, _ in formula.inputs}
        if untracked := sorted(inputs - experiment.metrics.keys()):  # Ax fetches only its own
            self._client.configure_tracking_metrics(untracked)
        self._client.configure_metrics([*map(ReportedMetric.like, experiment.metrics.values())])
        self._client.configure_runner(self)
        return self

    def __exit__(self, *ending: object) -> None:
        if any(isinstance(part, KeyboardInterrupt) for part in ending):
            for future in self._futures.values():
                future.cancel()
        self._pool.close(wait=True)  # a real run must be free to leave its equipment in order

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

    def poll_available_capacity(self) -> int:
        """Return -1, for no limit; or 0 while the last results of a broken executor are read."""
        self._end_if_broken()
        return -1 if self._pool.breakdown is None else 0

    def run_trial(self, trial_index: int, parameterization: TParameterization) -> dict[str, Any]:
        """Start the trial."""
        if self._function is _not_saved:
            _not_saved()
        if trial_index not in self._futures:  # after any error, Ax starts a whole batch again
            future = self._pool.submit(self._function, parameterization)
            self._end_if_broken()  # the trial stays a candidate, for the next runner
            self._futures[trial_index] = future
        return {}

    def poll_trial(self, trial_index: int, trial_metadata: Mapping[str, Any]) -> TrialStatus:
        """Return the trial's status. A result goes into its metadata, where the metrics read it."""
        future, trial = self._futures[trial_index], self._client._experiment.trials[trial_index]
        if not future.done():
            return TrialStatus.RUNNING
        if (error := self._pool.error_of(future)) is not None:
            logger.warning(f"Trial {trial_index} failed: {error!r}. {self._pool.breakdown or ''}")
            trial.update_run_metadata({"error": repr(error)})
            return TrialStatus.FAILED
        if (trace := split_trace(future.result())[1]) is not None:
            _attach(trial, trace)
        outcome = metrics_in(future.result(), self._client)
        reported = {*outcome}
        for name, formula in self._formulas().items():  # or Ax would miss its objective
            if value := formula.of({key: outcome[n] for n, key in formula.inputs if n in outcome}):
                outcome.setdefault(name, value)
        derived = (
            {ATTACHED_KEY: sorted(outcome.keys() - reported)} if outcome.keys() - reported else {}
        )
        trial.update_run_metadata({OUTCOME_KEY: outcome, **derived})
        return TrialStatus.COMPLETED

    def _formulas(self) -> dict[str, Formula]:
        return formulas_in(self._client._experiment, plant_of(self._client).formulas)

    def _end_if_broken(self) -> None:
        """Leave `run_trials` if no trial can start, but only once every started one is read."""
        if self._pool.breakdown is None:
            return
        trials = self._client._experiment.trials
        if all(trials[index].status.is_terminal for index in self._futures):
            raise UnsupportedError(
                f"{self._pool.breakdown} The finished trials are kept; go on in a new "
                "ExecutorRunner."
            )


class ReportedMetric(IMetric):
    """Reads what `ExecutorRunner` left in a trial's metadata."""

    def __init__(
        self,
        name: str,
        lower_is_better: bool | None = None,
        properties: dict[str, Any] | None = None,
        signature_override: str | None = None,
    ) -> None:
        # Ax saves and clones a metric by these arguments, of which IMetric takes only the name.
        Metric.__init__(self, name, lower_is_better, properties, signature_override)

    @classmethod
    def like(cls, metric: Metric) -> Self:
        """Return one that differs from `metric` only in where its values come from."""
        # A subclass may compute its signature, by which Ax finds the earlier results.
        signature = None if metric.signature == metric.name else metric.signature
        properties = metric.properties | ({FORMULA_KEY: text} if (text := text_of(metric)) else {})
        reported = cls(metric.name, metric.lower_is_better, properties, signature)
        if metric.db_id is not None:  # so that a database updates its row
            reported.db_id = metric.db_id
        return reported

    @classmethod
    def is_available_while_running(cls) -> bool:
        """A function reports only at its end."""
        return False

    def fetch(
        self, trial_index: int, trial_metadata: Mapping[str, Any]
    ) -> tuple[int, tuple[float, float]]:
        """Return the mean and SEM, at step 0."""
        outcome = trial_metadata[OUTCOME_KEY]
        if self.name not in outcome:
            raise KeyError(f"The function returned {list(outcome)}, but not {self.name!r}.")
        mean, sem = outcome[self.name]
        return 0, (mean, sem)


def _attach(trial: BaseTrial, trace: Any) -> None:
    """Ax saves the trial next, since its status changes."""
    try:
        keep_trace(trial, recording(trace))
    except Exception as error:  # whatever is wrong with the trace, the run's metrics are dear
        logger.warning(f"Trial {trial.index} keeps its metrics, but not its trace. {error}")
        trial.update_run_metadata({"trace_error": str(error)})


def _not_saved() -> NoReturn:
    raise UnsupportedError(
        "A saved study does not keep its function. Call run_trials inside "
        "`with ExecutorRunner(client, function):` again."
    )
