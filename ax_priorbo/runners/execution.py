"""Call a user's function on any `concurrent.futures.Executor`, and read what it returns."""

import math
from collections.abc import Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any

from ax import Client
from ax.exceptions.core import UnsupportedError, UserInputError

from ax_priorbo.runners.call import Call, Function
from ax_priorbo.runners.workers import Workers


class Pool:
    """The user's executor or, without one, processes of our own.

    Attributes:
        breakdown: Why the user's executor takes no more calls, and what to do; None while it does.
    """

    def __init__(self, executor: Executor | None) -> None:
        if executor is not None and not isinstance(executor, Executor):
            raise UserInputError(
                f"`executor` must be a concurrent.futures.Executor, not {type(executor).__name__}. "
                "For Dask, pass its client's get_executor(pure=False)."
            )
        self._given = executor
        self._own: Workers | None = None
        self.breakdown: str | None = None

    def submit(self, function: Function, setting: Mapping[str, Any]) -> Future[Any]:
        """Start one run. If the executor refuses it, the future holds the error."""
        call = Call(function, setting)
        if self._given is None:
            self._own = self._own or Workers()
            return self._own.submit(call)
        try:
            return self._given.submit(call)
        except Exception as error:  # each kind of executor has its own
            self._note_breakdown(error)
            refused: Future[Any] = Future()
            refused.set_exception(error)
            return refused

    def error_of(self, future: Future[Any]) -> BaseException | None:
        """Wait for a run, and return why it has no result, if so.

        The error is never raised here, so that a worker's `SystemExit` or `KeyboardInterrupt`
        cannot pass for this process's own.
        """
        try:
            error = future.exception()
        except CancelledError:
            return CancelledError("The call was cancelled.")
        if isinstance(error, BrokenExecutor) and self._given is not None:
            self._check_executor(self._given)
        return error

    def close(self, *, wait: bool) -> None:
        """End our own processes, after their calls or at once. The user's executor is left."""
        own, self._own = self._own, None
        if own is not None:
            own.close(wait=wait)

    def _check_executor(self, executor: Executor) -> None:
        # The error may have come from a pool inside the function, or from one that mends itself.
        if self.breakdown is None:
            try:
                executor.submit(int).cancel()
            except Exception as error:
                self._note_breakdown(error)

    def _note_breakdown(self, error: Exception) -> None:
        self.breakdown = self.breakdown or (
            f"The executor takes no more calls ({error!r}). Pass a new one, or leave `executor` "
            "out: the default replaces a worker that dies."
        )


def metrics_in(result: Any, client: Client) -> dict[str, tuple[float, float]]:
    """Return a function's result as means and SEMs, by metric."""
    config = client._experiment.optimization_config
    names = [] if config is None else config.objective.metric_names
    if not isinstance(result, Mapping) and len(names) == 1:
        result = {names[0]: result}
    try:
        pairs = {k: v if isinstance(v, tuple | list) else (v, math.nan) for k, v in result.items()}
        return {name: (float(mean), float(sem)) for name, (mean, sem) in pairs.items()}
    except (AttributeError, TypeError, ValueError) as error:
        raise UnsupportedError(  # Ax's orchestrator would swallow a UserInputError
            f"The function returned {result!r}. Return a dict with a number, or a (mean, SEM) "
            "pair, for each metric."
        ) from error
