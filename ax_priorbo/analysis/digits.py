"""Write numbers with no more digits than they deserve."""

import math

_LONGEST, _SMALLEST_PLAIN, _LARGEST_PLAIN = 8, 1e-4, 1e9


def spelt(value: object) -> str:
    """Return a parameter's or a metric's value as a person would copy it."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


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
