"""What the engine has to tell its user. Ax's side raises Ax's own error for each."""


class EngineError(Exception):
    """The base of the others."""


class InvalidInputError(EngineError):
    """An option or a value is wrong."""


class InvalidTableError(InvalidInputError):
    """A simulation table does not fit the study."""


class UnsupportedStudyError(EngineError):
    """The options cannot serve this study."""


class ResultsNeededError(EngineError):
    """More results must come in first."""


class StudyCompleteError(EngineError):
    """The budget or the confidence is reached."""


class SpaceExhaustedError(StudyCompleteError):
    """No untried setting is left, or no safe one."""
