"""What the engine has to tell its user. Ax's side raises Ax's own error for each."""

from collections.abc import Iterator
from contextlib import contextmanager


class EngineError(Exception):
    """The base of the others."""


class InvalidInputError(EngineError):
    """An option or a value is wrong."""


class InvalidSourceError(InvalidInputError):
    """A simulation does not fit the study."""


class UnsupportedStudyError(EngineError):
    """The options cannot serve this study."""


class ResultsNeededError(EngineError):
    """More results must come in first."""


class StudyCompleteError(EngineError):
    """The budget or the confidence is reached."""


class SpaceExhaustedError(StudyCompleteError):
    """No untried setting is left, or no safe one."""


@contextmanager
def as_invalid_source() -> Iterator[None]:
    """Sources do not know the engine's errors, and raise a `ValueError` for the user."""
    try:
        yield
    except ValueError as error:
        raise InvalidSourceError(str(error)) from error
