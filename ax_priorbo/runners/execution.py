"""Call a user's function on any `concurrent.futures.Executor`, and read what it returns."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from functools import partial
from typing import Any

from ax import Client
from ax.exceptions.core import UnsupportedError, UserInputError
from loky import ProcessPoolExecutor

Function = Callable[..., Mapping[str, Any] | float]
"""Takes the parameters by name. Returns the metrics by name, or else the only objective."""


class Pool:
    """The user's executor or, without one, a process pool that is replaced if a worker dies.

    Unlike the standard library's, loky's processes can run a function defined in a notebook.
    """

    def __init__(self, executor: Executor | None) -> None:
        if executor is not None and not isinstance(executor, Executor):
            raise UserInputError(
                f"`executor` must be a concurrent.futures.Executor, not {type(executor).__name__}. "
                "For Dask, pass its client's get_executor(pure=False)."
            )
        self._given = executor
        self._own: Executor | None = None

    def submit(self, function: Function, setting: Mapping[str, Any]) -> Future[Any]:
        """Start one run."""
        # Bound beforehand, since Dask would take a parameter named `key` or `workers` for its own.
        call = partial(function, **setting)
        if self._given is not None:
            return self._given.submit(call)
        if self._own is not None:
            with suppress(BrokenExecutor):
                return self._own.submit(call)
            self.close()
        self._own = ProcessPoolExecutor()
        return self._own.submit(call)

    def close(self) -> None:
        """End the pool's own processes. The user's executor is the user's to shut down."""
        if self._own is not None:
            self._own.shutdown()
            self._own = None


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
