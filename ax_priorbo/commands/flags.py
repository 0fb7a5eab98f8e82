"""The values of `init`'s and `inspect`'s flags, in the form that a study file has them."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RANGE = re.compile(rf"(.+)=({_NUMBER}):({_NUMBER})")


def ranges_of(texts: Sequence[str]) -> dict[str, list[Any] | None]:
    """Read such texts as `kp=0.1:5`, and names that come without a range."""
    found = [(text, _RANGE.fullmatch(text)) for text in texts]
    return dict((m[1], [_value(m[2]), _value(m[3])]) if m else (text, None) for text, m in found)


def baseline_entry(texts: Sequence[str]) -> dict[str, Any]:
    """Read such texts as `kp=1.5`."""
    entry = {}
    for text in texts:
        name, sign, value = (part.strip() for part in text.partition("="))
        if not sign or name in entry:
            raise ValueError(f"--baseline takes each NAME=VALUE once, as in kp=1.5, not {text!r}.")
        entry[name] = _value(value)
    return entry


def step_arguments(texts: Sequence[str]) -> dict[str, Any]:
    """Read a signal, and its reference: a number, or another signal."""
    return {"signal": texts[0], "reference": _value(texts[1])}


def _value(text: str) -> float | str:
    for kind in (int, float):
        with suppress(ValueError):
            if math.isfinite(number := kind(text)):
                return number
    return text
