"""Call a user's simulator, and count the calls."""

import inspect
import math
import reprlib
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from tqdm.auto import tqdm

from ax_priorbo.execution.call import unwarned
from ax_priorbo.execution.pool import Pool
from ax_priorbo.execution.returned import mean_and_sem, split_trace
from ax_priorbo.sources.trace import Trace


class Call(NamedTuple):
    """The parameters and the constants by name; and the trial's trace, while it is fitted."""

    setting: Mapping[str, Any]
    constants: Mapping[str, float]
    recorded: Trace | None = None


class Output(NamedTuple):
    """What a call returned: its finite metrics, and any trace. A failed call has neither."""

    metrics: Mapping[str, float]
    trace: Trace | None = None


class Caller:
    """Runs batches of calls. One that raises, returns NaN or kills its worker costs only itself.

    If the executor breaks, its unfinished calls and all later ones go to processes of our own,
    which `close` ends. Without an executor there is no worker to lose but this process.

    Args:
        function: The user's.
        executor: Where to call it; by default in this process.
        name: The simulator's, for messages.
        objective: The metric that a lone number stands for, if the study has one objective.

    Attributes:
        count: How many calls it has made.
        failures: How many of them gave nothing, and `first_error` the reason for the first.
        takes_recorded: Whether the function has a parameter `recorded`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        executor: Executor | None = None,
        *,
        name: str = "simulator",
        objective: str | None = None,
    ) -> None:
        self._function, self._objective = function, objective
        self._pool = None if executor is None else Pool(executor)
        self._bar: tqdm[Any] | None = None
        self._warned_of: set[str] = set()
        self.name, self.count, self.failures = name, 0, 0
        self.first_error: BaseException | None = None
        self.takes_recorded = _takes(function, "recorded")

    def __call__(self, calls: Sequence[Call]) -> list[Output]:
        """Return an output for each call, in order."""
        self.count += len(calls)
        if self._pool is not None:
            return self._on_pool(self._pool, calls)
        with np.errstate(**unwarned()):
            return [self._here(call) for call in calls]

    @contextmanager
    def progress(self, total: int) -> Iterator[None]:
        """Show one bar for all the batches in a block, if they take over two seconds."""
        if self._bar is not None:  # the outer block's bar goes on
            yield
            return
        self._bar = tqdm(total=total, desc=self.name, leave=False, disable=None, delay=2)
        try:
            with self._bar:
                yield
        finally:
            self._bar = None

    def close(self) -> None:
        """End any processes of our own. Later calls start new ones; the executor is left alone."""
        if self._pool is not None:
            self._pool.close(wait=True)

    def on_failures(self) -> str:
        """Return what to tell the user, once a call has failed."""
        return (
            f"Some calls failed, with {type(self.first_error).__name__}. Those settings are "
            "avoided. Call the function yourself to see why."
        )

    def _here(self, call: Call) -> Output:
        try:
            result = self._function(**self._arguments(call))
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # a script's `sys.exit()` must not end the study
            return self._output(None, error)
        return self._output(result, None)

    def _on_pool(self, pool: Pool, calls: Sequence[Call]) -> list[Output]:
        futures: list[Future[Any]] = []
        outputs = []

        def start(call: Call) -> Future[Any]:
            return pool.submit(self._function, self._arguments(call), quiet=True)

        try:
            for call in calls:  # one by one, so that an interruption finds them all to cancel
                futures.append(start(call))
            for place in range(len(calls)):
                if pool.error_of(futures[place]) is not None and pool.breakdown:
                    self._leave_executor(pool)
                    # Nothing tells the call that broke it from the others, so all get a new try.
                    for later in range(place, len(calls)):
                        if pool.error_of(futures[later]) is not None:
                            futures[later] = start(calls[later])
                error = pool.error_of(futures[place])
                result = futures[place].result() if error is None else None
                outputs.append(self._output(result, error))
        except BaseException:
            for future in futures:
                future.cancel()
            pool.close(wait=False)
            raise
        return outputs

    def _leave_executor(self, pool: Pool) -> None:
        pool.leave_executor()
        warnings.warn(
            f"The executor of {self.name!r} takes no more calls: a worker died, or it was shut "
            "down. The calls go on in new processes on this machine, where one that dies is "
            "replaced. To run them elsewhere, give the simulator a new executor.",
            stacklevel=2,
        )

    def _arguments(self, call: Call) -> dict[str, Any]:
        if not self.takes_recorded:
            return {**call.setting, **call.constants}
        # A new frame each time, since the function may change it.
        recorded = None if call.recorded is None else call.recorded.frame()
        return {"recorded": recorded, **call.setting, **call.constants}

    def _output(self, result: Any, error: BaseException | None) -> Output:
        if self._bar is not None:
            self._bar.update()
        if error is None:
            try:
                return self._read(result)
            except Exception as unreadable:
                error = unreadable
        self.failures += 1
        if self.first_error is None:
            self.first_error = error
        return Output({})

    def _read(self, result: Any) -> Output:
        """A diverged run may have a trace and no metrics, and still tells the fit something."""
        result, given = split_trace(result)
        named = result if isinstance(result, Mapping) else {self._objective: result}
        metrics = {
            name: pair[0]
            for name, value in named.items()
            if isinstance(name, str) and (pair := mean_and_sem(value)) and math.isfinite(pair[0])
        }
        for name in (name for name in metrics if isinstance(named[name], list)):
            self._warn_once(
                f"two numbers for {name!r}",
                "Only the first is used. Return a dict with one number for each metric.",
            )
        if given is not None:
            try:
                return Output(metrics, Trace.of(given))
            except Exception as error:
                if not metrics:
                    raise
                self._warn_once("a trace that is left out", str(error))
        if not metrics:
            lone = "" if self._objective is None else f", or one for {self._objective!r} alone"
            raise ValueError(
                f"The function returned {reprlib.repr(result)}. Return a dict with a finite number "
                f"for each metric{lone}."
            )
        return Output(metrics)

    def _warn_once(self, returned: str, remedy: str) -> None:
        if returned not in self._warned_of:
            self._warned_of.add(returned)
            warnings.warn(f"{self.name!r} returned {returned}. {remedy}", stacklevel=2)


def _takes(function: Callable[..., Any], name: str) -> bool:
    try:
        parameter = inspect.signature(function).parameters[name]
    except (KeyError, TypeError, ValueError):  # compiled functions often have no signature
        return False
    return parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
