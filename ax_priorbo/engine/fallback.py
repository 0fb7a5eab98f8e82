"""Keep a study going when a fit or a search breaks down."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from ax_priorbo.engine.errors import EngineError

T = TypeVar("T")


@dataclass(frozen=True)
class Fallback:
    """Tries one way and then another, with a warning of this `category` in between."""

    category: type[Warning] = RuntimeWarning

    def __call__(self, attempt: Callable[[], T], otherwise: Callable[[], T], *, instead: str) -> T:
        """Return the attempt's result or, with a warning that ends in `instead`, the other's."""
        try:
            return attempt()
        except (EngineError, Warning):  # these are meant for the user
            raise
        except Exception as error:  # torch, SciPy and BoTorch each have their own kinds
            message = f"A model failed ({type(error).__name__}: {error}), so {instead}."
            warnings.warn(message, self.category, stacklevel=2)
            return otherwise()
