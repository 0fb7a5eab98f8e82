"""One call of a user's function, in a form that cannot harm the executor that it is sent to."""

import pickle
import traceback
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial
from importlib import import_module
from typing import Any

import cloudpickle
import numpy as np

Function = Callable[..., Mapping[str, Any] | float]
"""Takes the parameters by name. Returns the metrics by name, or else the only objective."""


def unwarned() -> dict[str, Any]:
    """Return the `np.errstate` without warnings. What the user has set to raise still does."""
    return {kind: "ignore" for kind, action in np.geterr().items() if action == "warn"}


class Call:
    """Calls the function as it is in this process, and under a guard in any other.

    Unguarded, `sys.exit()` ends a Dask worker, whose calls are then run again, and an exception
    that cannot be unpickled breaks a whole process pool. If `quiet`, NumPy does not warn of a
    run that diverges.
    """

    def __init__(
        self, function: Function, setting: Mapping[str, Any], *, quiet: bool = False
    ) -> None:
        # Bound here, since Dask would take a parameter named `key` or `workers` for its own.
        self._call = partial(function, **setting)
        self._errstate = unwarned() if quiet else {}

    def __call__(self) -> Any:
        """Return the function's result."""
        with np.errstate(**self._errstate):
            return self._call()

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (_Guard(), self._call, self._errstate)


class _Guard:
    """Unpickles as a function that needs no ax_priorbo, which takes a worker seconds to import."""

    def __reduce__(self) -> tuple[Any, ...]:
        # Local, so that it is pickled by value.
        def guard(call: Callable[[], Any], errstate: dict[str, Any]) -> Any:
            def travels(value: object, pickler: Any) -> bool:
                try:
                    pickle.loads(pickler.dumps(value))
                except Exception:
                    return False
                return True

            try:
                with import_module("numpy").errstate(**errstate) if errstate else nullcontext():
                    result = call()
            except BaseException as error:
                # A future ignores an exception whose truth value is false.
                if isinstance(error, Exception) and error and travels(error, pickle):
                    raise
                stand_in = RuntimeError(f"The function raised {error!r}.")
                stand_in.add_note(traceback.format_exc())
            else:
                if travels(result, cloudpickle):
                    return result
                stand_in = RuntimeError(
                    f"The function returned {result!r}, which cannot be sent between processes. "
                    "Return plain numbers."
                )
            raise stand_in  # outside the handler, or the original would travel as its context

        return pickle.loads, (cloudpickle.dumps(guard),)
