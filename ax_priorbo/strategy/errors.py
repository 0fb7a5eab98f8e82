"""Raise Ax's own errors for those of the engine, since Ax and its users act on their kind."""

from collections.abc import Iterator
from contextlib import contextmanager

from ax.exceptions.core import (
    DataRequiredError,
    OptimizationComplete,
    SearchSpaceExhausted,
    UnsupportedError,
    UserInputError,
)

from ax_priorbo.engine import errors


class TableError(UserInputError, ValueError):
    """A table does not fit the experiment. It is Ax's error, and also what `Simulation` raises."""


_IN_AX: dict[type[errors.EngineError], type[Exception]] = {
    errors.InvalidInputError: UserInputError,
    errors.InvalidSourceError: TableError,
    errors.UnsupportedStudyError: UnsupportedError,
    errors.ResultsNeededError: DataRequiredError,
    errors.StudyCompleteError: OptimizationComplete,
    errors.SpaceExhaustedError: SearchSpaceExhausted,
}


@contextmanager
def ax_errors() -> Iterator[None]:
    """Translate the engine's errors in a block or, as a decorator, in a function."""
    try:
        yield
    except errors.EngineError as error:
        raise _IN_AX[type(error)](str(error)).with_traceback(error.__traceback__) from None
