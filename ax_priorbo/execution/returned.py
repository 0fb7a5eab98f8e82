"""What a user's function returned: metrics, and perhaps a trace."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

TRACE = "trace"


def mean_and_sem(value: Any) -> tuple[float, float] | None:
    """Read a number, or a (mean, SEM) pair whose SEM may be None. Anything else gives None."""
    try:
        mean, sem = value if isinstance(value, tuple | list) else (value, None)
        return _number(mean), math.nan if sem is None else _number(sem)
    except Exception:  # each kind of array has its own
        return None


def _number(value: Any) -> float:
    return float(value.item() if isinstance(value, np.ndarray) else value)


def split_trace(result: Any) -> tuple[Any, Any]:
    """Return the result without its trace, and the trace or None. A metric may have that name."""
    if not isinstance(result, Mapping) or TRACE not in result or mean_and_sem(result[TRACE]):
        return result, None
    return {name: value for name, value in result.items() if name != TRACE}, result[TRACE]
