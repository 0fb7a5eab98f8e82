"""Keep a study going when a fit or a search breaks down."""

import warnings
from collections.abc import Callable
from typing import TypeVar

from ax.exceptions.core import AxError, AxOptimizationWarning

T = TypeVar("T")


def or_else(attempt: Callable[[], T], fallback: Callable[[], T], *, instead: str) -> T:
    """Return the attempt's result or, with a warning that ends in `instead`, the fallback's."""
    try:
        return attempt()
    except (AxError, Warning):  # these are meant for the user
        raise
    except Exception as error:  # torch, SciPy and BoTorch each have their own kinds
        message = f"A model failed ({type(error).__name__}: {error}), so {instead}."
        warnings.warn(message, AxOptimizationWarning, stacklevel=2)
        return fallback()
