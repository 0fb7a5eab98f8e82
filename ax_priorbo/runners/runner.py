"""A runner for `Client.run_trials` that calls a function."""

import math
import warnings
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
from ax.exceptions.core import AxWarning, UnsupportedError, UserInputError
from ax.utils.common.logger import get_logger

from ax_priorbo.engine.record.formulas import Formula
from ax_priorbo.execution.call import Function
from ax_priorbo.execution.returned import split_trace
from ax_priorbo.runners.execution import lack_of, plant_of, pool_of, read_result
from ax_priorbo.sources.recording import recording
from ax_priorbo.strategy.bounds import OUTCOME_KEY
from ax_priorbo.strategy.experiment import keep_trace
from ax_priorbo.strategy.formulas import ATTACHED_KEY, FORMULA_KEY, formulas_in, text_of

logger = get_logger(__name__)

_MOST_UNREADABLE = 3  # results before the first usable one; Ax would wait for five, and not say why


class ExecutorRunner(IRunner):
    """Lets `client.run_trials` call a function for each trial, in parallel.

    Use it as a context manager: on entry it becomes the client's runner and the source of all its
    metrics, and on exit its own processes end. A call that raises, whose worker dies, or whose
    result cannot be read marks its trial as failed.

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
        self._unreadable: list[str] = []
        self._has_result = self._has_warned = False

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
        """Return -1, for no limit; or 0 while the last results before a breakdown are read."""
        self._end_if_broken()
        return -1 if self._breakdown is None else 0

    def run_trial(self, trial_index: int, parameterization: TParameterization) -> dict[str, Any]:
        """Start the trial."""
        if self._function is _not_saved:
            _not_saved()
        if trial_index not in self._futures:  # after any error, Ax starts a whole batch again
            future = self._pool.submit(self._function, parameterization)
            if self._pool.breakdown is not None:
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
        return self._record(trial, future.result())

    def _record(self, trial: BaseTrial, result: Any) -> TrialStatus:
        """Keep all that can be read, and say what cannot."""
        experiment, returned = self._client._experiment, read_result(result, self._client)
        outcome, formulas = dict(returned.metrics), self._formulas()
        for name, formula in formulas.items():  # or Ax would miss its objective
            if value := formula.of({key: outcome[n] for n, key in formula.inputs if n in outcome}):
                outcome.setdefault(name, value)
        derived = sorted(outcome.keys() - returned.metrics.keys())
        notes = {OUTCOME_KEY: outcome} | ({ATTACHED_KEY: derived} if derived else {})
        config = experiment.optimization_config
        needed = set() if config is None else config.metric_names
        if lacking := sorted(needed - outcome.keys()):
            inputs = {n for name in lacking if name in formulas for n, _ in formulas[name].inputs}
            error = lack_of(sorted(inputs - outcome.keys()) or lacking, returned)
            logger.warning(f"Trial {trial.index} failed. {error}")
            trial.update_run_metadata(notes | {"error": error})
            if needed & outcome.keys():
                # A limit that the run broke must be known, and Ax fetches nothing of a failed
                # trial. Of a completed one it fetches what there is, and then abandons it.
                return TrialStatus.COMPLETED
            self._unreadable.append(error)
            return TrialStatus.FAILED
        self._has_result = True
        trial.update_run_metadata(notes)
        if returned.fault:
            logger.warning(f"Trial {trial.index} keeps only {[*outcome]}. {returned.fault}")
        if unknown := sorted(name for name in needed if math.isnan(outcome[name][0])):
            logger.warning(
                f"Trial {trial.index} has no result for {unknown}, as the function returned NaN. "
                "If the run did not fail, return a number."
            )
        if returned.doubt and not self._has_warned:
            self._has_warned = True
            warnings.warn(returned.doubt, AxWarning, stacklevel=2)
        return TrialStatus.COMPLETED

    def _formulas(self) -> dict[str, Formula]:
        return formulas_in(self._client._experiment, plant_of(self._client).formulas)

    @property
    def _breakdown(self) -> str | None:
        """Why no more trials should start, if so."""
        if self._has_result or len(self._unreadable) < _MOST_UNREADABLE:
            return self._pool.breakdown
        return f"None of {len(self._unreadable)} results could be used. {self._unreadable[0]}"

    def _end_if_broken(self) -> None:
        """Leave `run_trials` if no trial can start, but only once every started one is read."""
        if (breakdown := self._breakdown) is None:
            return
        trials = self._client._experiment.trials
        if all(trials[index].status.is_terminal for index in self._futures):
            raise UnsupportedError(  # Ax's orchestrator would swallow a UserInputError
                f"{breakdown} The finished trials are kept; go on in a new ExecutorRunner."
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
