"""The figures by which a response to a step is judged."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import trapezoid

from ax_priorbo.arrays import Array
from ax_priorbo.sources.denoising import BEYOND_CHANCE, denoised, is_ever_positive, noise_of
from ax_priorbo.sources.trace import Trace

_RISE = 0.1, 0.9  # shares of the step
_MOST_NOISE = 0.25  # of the step; what is rougher than this is a diverging loop
_STEADY, _LONGEST_RAMP = 0.02, 0.1  # for a reference: of its range, and of its samples
_LONGER, _LONG_ENOUGH = 1.25, 0.1  # for the last stay in the band: than others, and of the run
_ROUNDING = 1e-9  # of the step


def step_metrics(
    trace: pd.DataFrame | Mapping[str, Any],
    signal: str,
    reference: float | str,
    *,
    band: float = 0.02,
) -> dict[str, float | tuple[float, float]]:
    """Measure a response to one step, up or down. Noise is no overshoot, and does not unsettle it.

    Args:
        trace: A frame or a dict with `time` and signals.
        signal: The name of the response.
        reference: The name of the setpoint, which shows the step's time and levels. Or the level
            to reach, if the step is at the first sample and starts from the response's value there.
        band: The share of the step within which the response counts as settled.

    Returns:
        `overshoot` in percent of the step; `rise_time` from 10 to 90 % of it, and `settling_time`,
        in seconds; and the error's integrals `iae`, `ise` and `itae`. A time that the trace does
        not reach is `(duration, math.inf)`, which a study reads as "at least this bad".

    Examples:
        >>> time = np.linspace(0, 10, 1001)
        >>> metrics = step_metrics({"time": time, "speed": 1 - np.exp(-time)}, "speed", 1.0)
        >>> round(metrics["rise_time"], 1), round(metrics["settling_time"], 1)
        (2.2, 3.9)
    """
    if not isinstance(band, Real) or not 0 < band < 1:
        raise ValueError(f"band is a share of the step, such as 0.05 for 5 %, but is {band!r}.")
    recorded = Trace.of(trace)
    time, values = _samples(recorded, signal)
    start, origin, target = _step(recorded, reference)
    start = time[0] if start is None else start
    if (time > start).sum() < 2:
        raise ValueError(f"{signal!r} has under two samples after the step. Record for longer.")
    values = np.append(np.interp(start, time, values), values[time > start])
    time = np.append(0.0, time[time > start] - start)
    if not (size := abs(target - (values[0] if origin is None else origin))):
        raise ValueError(
            f"There is no step: {signal!r} starts at its reference, {target:g}. Give the level "
            "after the step as `reference`, or the name of a setpoint that changes."
        )
    with np.errstate(over="ignore", invalid="ignore"):  # a diverging loop
        noise = min(_MOST_NOISE * size, noise_of(time, values))
        smooth, errors = denoised(values, noise)
        error = np.abs(smooth - target)
        integrands = {"iae": error, "ise": error**2, "itae": time * error}
        integrals = {name: float(trapezoid(y, time)) for name, y in integrands.items()}
        origin = smooth[0] if origin is None else origin
        progress = (smooth - origin) / (target - origin)
        # A parabola overshoots a knee by itself, which a plain mean never does.
        overshoots = is_ever_positive(np.sign(target - origin) * (values - target), noise)
    doubt = BEYOND_CHANCE * errors / abs(target - origin) + _ROUNDING
    low, high = (_first_reached(time, progress, doubt, level) for level in _RISE)
    times = {"rise_time": high - low, "settling_time": _settled(time, progress - 1, doubt, band)}
    bound = float(recorded.time[-1] - start), math.inf
    return {
        "overshoot": 100 * float(progress[overshoots & (progress - doubt > 1)].max(initial=1) - 1),
        **{name: bound if math.isnan(value) else value for name, value in times.items()},
        **integrals,
    }


def _samples(trace: Trace, name: str) -> tuple[Array, Array]:
    """Return a signal's times and values, without its gaps."""
    if not isinstance(name, str) or name not in trace.signals:
        raise ValueError(f"The trace has no signal {name!r}. Name one of {list(trace.signals)}.")
    if not (known := np.isfinite(trace.signals[name])).any():
        raise ValueError(f"The trace has no value of {name!r}. Check that it was recorded.")
    return trace.time[known], trace.signals[name][known]


def _step(trace: Trace, reference: object) -> tuple[float | None, float | None, float]:
    """Return the step's time and its two levels; None for what the reference does not show."""
    if isinstance(reference, Real) and math.isfinite(reference):
        return None, None, float(reference)
    if not isinstance(reference, str):
        raise ValueError(
            "reference must be a finite number or the name of a signal in the trace, but is "
            f"{reference!r:.60}."
        )
    time, values = _samples(trace, reference)
    slack = max(BEYOND_CHANCE * noise_of(time, values), _STEADY * np.ptp(values))
    if np.ptp(values) <= 2 * slack:
        return None, None, float(np.median(values))
    middle = (values.min() + values.max()) / 2
    at = int(np.argmax((values > middle) != (values[0] > middle)))
    before, after = float(np.median(values[:at])), float(np.median(values[at:]))
    astray = np.abs(values - np.where(np.arange(len(values)) < at, before, after)) > slack
    if astray.mean() > _LONGEST_RAMP or abs(after - before) <= slack:
        raise ValueError(
            f"The reference {reference!r} does not hold one level and then another. Cut the trace "
            "to one step, or give the final level as a number."
        )
    while at > 1 and astray[at - 1]:  # back to the foot of a ramp
        at -= 1
    return float(time[at]), before, after


def _first_reached(time: Array, progress: Array, doubt: Array, level: float) -> float:
    """Return when the response first rises through a level, and not by chance; or NaN."""
    beyond = progress - doubt >= level
    if not beyond.any() and progress[-1] < level:
        return math.nan
    below = np.flatnonzero(progress[: beyond.argmax() if beyond.any() else None] < level)
    return _crossing(time, progress, int(below[-1]), level) if len(below) else 0.0


def _settled(time: Array, error: Array, doubt: Array, band: float) -> float:
    """Return when the error enters the band, never again to be clearly outside; or NaN."""
    if not len(outside := np.flatnonzero(~(np.abs(error) - doubt <= band))):
        outside = np.zeros(1, dtype=int)
    last, side = int(outside[-1]), np.sign(error[outside[-1]])
    if not (within := side * error[last:] <= band).any():
        return math.nan
    # An oscillation may be just passing through the band when the trace ends.
    stays = np.diff(time[outside])[np.diff(outside) > 1]
    if time[-1] - time[last] < min(_LONGER * stays.max(initial=0), _LONG_ENOUGH * time[-1]):
        return math.nan
    entry = last + int(within.argmax())
    return _crossing(time, error, entry - 1, side * band) if entry else 0.0


def _crossing(time: Array, values: Array, before: int, level: float) -> float:
    """Return when a straight line from this sample to the next passes the level."""
    share = (level - values[before]) / (values[before + 1] - values[before])
    return float(time[before] + share * (time[before + 1] - time[before]))
