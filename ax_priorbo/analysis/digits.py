"""Write numbers with no more digits than they deserve."""

import math
from collections.abc import Mapping
from typing import Any

from ax_priorbo.engine.record.parameters import Range
from ax_priorbo.engine.record.space import SearchSpace

_LONGEST, _SMALLEST_PLAIN, _LARGEST_PLAIN = 8, 1e-4, 1e9
_USUAL_DIGITS, _ALL_DIGITS = 6, 17


def spelt(value: object, digits: int = _USUAL_DIGITS) -> str:
    """Return a parameter's or a metric's value as a person would copy it."""
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def spelt_setting(space: SearchSpace, setting: Mapping[str, Any]) -> dict[str, str]:
    """Return each value `spelt`, with more digits if the setting could not otherwise run."""
    tidy = space.tidy(setting)
    floats = [name for name, value in tidy.items() if isinstance(value, float)]
    for digits in range(_USUAL_DIGITS, _ALL_DIGITS + 1):
        texts = {name: spelt(value, digits) for name, value in tidy.items()}
        if may_run(space, tidy | {name: float(texts[name]) for name in floats}):
            return texts
    return {name: spelt(value) for name, value in tidy.items()}


def may_run(space: SearchSpace, values: Mapping[str, Any]) -> bool:
    """Whether the space allows these values, without the tolerance that Ax has at a bound."""
    if not ((setting := space.read(values)) and space.allows(setting)):
        return False
    ranges = (p for p in space.parameters if isinstance(p, Range) and p.name in values)
    return all(p.lower <= values[p.name] <= p.upper for p in ranges)


def rounded(value: float, width: float, digits: int = 2) -> str:
    """Return the value down to the decimal place that gives `width` so many digits."""
    if not (math.isfinite(value) and 0 < width < math.inf):
        return spelt(float(value))
    size = math.floor(math.log10(abs(value) or width))
    # However uncertain a value is, it keeps two digits, unless it is next to nothing.
    place = math.floor(math.log10(width)) - digits + 1
    place = max(min(place, size - 1) if size >= place else place, size - _LONGEST + 1)
    short = round(value, -place) + 0.0
    if short and not _SMALLEST_PLAIN <= abs(short) < _LARGEST_PLAIN:
        return f"{short:.{max(size - place, 0)}e}"
    return f"{short:.{max(-place, 0)}f}" if short else "0"


def percent(probability: float) -> str:
    """Return a probability, rounded down and never as a certainty."""
    return "over 99 %" if probability > 0.99 else f"{math.floor(100 * probability)} %"
