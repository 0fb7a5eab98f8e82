"""One call of a user's function, in a form that cannot harm the executor that it is sent to."""

import pickle
import traceback
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import cloudpickle

Function = Callable[..., Mapping[str, Any] | float]
"""Takes the parameters by name. Returns the metrics by name, or else the only objective."""


class Call:
    """Calls the function as it is in this process, and under a guard in any other.

    Unguarded, `sys.exit()` ends a Dask worker, whose calls are then run again, and an exception
    that cannot be unpickled breaks a whole process pool.
    """

    def __init__(self, function: Function, setting: Mapping[str, Any]) -> None:
        # Bound here, since Dask would take a parameter named `key` or `workers` for its own.
        self._call = partial(function, **setting)

    def __call__(self) -> Any:
        """Return the function's result."""
        return self._call()

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (_Guard(), self._call)


class _Guard:
    """Unpickles as a function that needs no ax_priorbo, which takes a worker seconds to import."""

    def __reduce__(self) -> tuple[Any, ...]:
        def guard(call: Callable[[], Any]) -> Any:  # local, so that it is pickled by value
            def travels(value: object, pickler: Any) -> bool:
                try:
                    pickle.loads(pickler.dumps(value))
                except Exception:
                    return False
                return True

            try:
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
