"""Tell which of Ax's calls is asking, where Ax itself gives no sign of it.

Ax picks its best point and its front from `Adapter.get_training_data`, which cross-validation reads
too, with the same arguments. Only the stack tells them apart without changing Ax.
"""

import inspect
from collections.abc import Callable
from typing import Any


def called_by(*functions: Callable[..., Any]) -> bool:
    """Whether one of these functions is under way in this thread."""
    codes, frame = [inspect.unwrap(f).__code__ for f in functions], inspect.currentframe()
    while frame is not None and not any(frame.f_code is code for code in codes):
        frame = frame.f_back
    return frame is not None
