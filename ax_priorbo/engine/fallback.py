"""Keep a study going when the numerics of a fit or a search break down."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import torch
from botorch.exceptions import errors as botorch_errors
from linear_operator.utils.errors import NanError, NotPSDError

from ax_priorbo.engine.errors import ResultsNeededError

T = TypeVar("T")

NUMERICAL_FAILURES = (
    botorch_errors.CandidateGenerationError,
    botorch_errors.ModelFittingError,
    botorch_errors.OptimizationGradientError,
    FloatingPointError,
    NanError,
    NotPSDError,
    np.linalg.LinAlgError,
    torch.linalg.LinAlgError,
)


@dataclass(frozen=True)
class Fallback:
    """Tries one way and then another, with a warning of this `category` in between.

    Attributes:
        safe: Whether the study has `safety`.
    """

    category: type[Warning] = RuntimeWarning
    safe: bool = False

    def __call__(self, attempt: Callable[[], T], otherwise: Callable[[], T], *, instead: str) -> T:
        """Return the attempt's result or, with a warning that ends in `instead`, the other's."""
        try:
            return attempt()
        except NUMERICAL_FAILURES as error:
            warnings.warn(f"{_failed(error)}, so {instead}.", self.category, stacklevel=2)
            return otherwise()

    def fitted(self, fit: Callable[[], T], unfitted: Callable[[], T]) -> T:
        """Return a fitted model or, unless safety would rest on it, one at its priors."""
        if not self.safe:
            return self(fit, unfitted, instead="this step uses the hyperparameters' priors")
        try:
            return fit()
        except NUMERICAL_FAILURES as error:
            raise ResultsNeededError(
                f"{_failed(error)}, and `safety` does not rest on one that is not fitted. Check "
                "the latest results, or attach and complete a trial that you know to be safe."
            ) from error


def _failed(error: Exception) -> str:
    return f"A model failed ({type(error).__name__}: {error})"
