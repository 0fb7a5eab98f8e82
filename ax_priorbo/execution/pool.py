"""Call a user's function on any `concurrent.futures.Executor`."""

from collections.abc import Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any

from ax_priorbo.execution.call import Call, Function
from ax_priorbo.execution.workers import Workers


class Pool:
    """The user's executor or, without one, processes of our own.

    Attributes:
        breakdown: Why the user's executor takes no more calls, and what to do; None while it does.
    """

    def __init__(self, executor: Executor | None) -> None:
        if executor is not None and not isinstance(executor, Executor):
            raise TypeError(
                f"`executor` must be a concurrent.futures.Executor, not {type(executor).__name__}. "
                "For Dask, pass its client's get_executor(pure=False)."
            )
        self._given = executor
        self._own: Workers | None = None
        self._size: int | None = None
        self.breakdown: str | None = None

    def submit(
        self, function: Function, setting: Mapping[str, Any], *, quiet: bool = False
    ) -> Future[Any]:
        """Start one run. If the executor refuses it, the future holds the error."""
        call = Call(function, setting, quiet=quiet)
        if self._given is None:
            self._own = self._own or Workers(self._size)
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

    def leave_executor(self) -> None:
        """Use processes of our own from now on, and no more of them than the executor had."""
        self._size = getattr(self._given, "_max_workers", None)  # licences or memory may limit it
        self._given = self.breakdown = None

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
