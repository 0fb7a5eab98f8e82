"""Tell a recorded signal from its noise."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ax_priorbo.arrays import Array

BEYOND_CHANCE = 4.5  # standard errors, which no sample among many thousands should reach

_POINTS = 7  # in a difference, which so ignores polynomials up to the fifth degree
_STRIDES, _FEWEST_DIFFERENCES, _MOST_DIFFERENCES = 6, 8, 1000
_MEDIAN_OF_NORMAL = 0.6745  # of its absolute value
_BLOCKS, _FEWEST_BLOCKS, _MOST_COLOUR = (4, 8, 16, 32), 44, 12.0  # 44 allow all strides
_WINDOWS = [2**k + 1 for k in range(2, 11)]
_AGREEMENT = 2.5  # standard errors on each side of a fit


def noise_of(time: Array, values: Array) -> float:
    """Return the deviation of white noise that would disturb an average as much as theirs does."""
    white = _white(time, values)
    # A filtered sensor's noise is small between neighbours, but does not average out so soon.
    noise = white
    for size in _BLOCKS:
        if (count := len(time) // size) >= _FEWEST_BLOCKS:
            times, means = (x[: count * size].reshape(count, -1).mean(1) for x in (time, values))
            noise = max(noise, size**0.5 * _white(times, means))
    return min(noise, _MOST_COLOUR * white)


def is_ever_positive(values: Array, noise: float) -> bool:
    """Whether the mean of some stretch is above 0, and not by chance."""
    sums = np.append(0, np.cumsum(values))
    return any(
        (sums[width:] - sums[:-width] > BEYOND_CHANCE * noise * width**0.5).any()
        for width in (1, *_WINDOWS)
    )


def denoised(values: Array, noise: float) -> tuple[Array, Array]:
    """Return the signal and its standard errors.

    At each sample, local parabolas widen as long as their confidence intervals intersect. So a
    level is averaged at length, and a peak is kept. The last is already biased, so the one before
    it counts.
    """
    signal, errors = values.copy(), np.full(len(values), noise)
    low, high = values - BEYOND_CHANCE * noise, values + BEYOND_CHANCE * noise
    narrower = np.stack([signal, errors])
    for window in _WINDOWS:
        if window > len(values) or not noise:
            break
        fit, leverage = _parabolas(values, window)
        error = noise * np.sqrt(leverage)
        low, high = low.clip(fit - _AGREEMENT * error), high.clip(None, fit + _AGREEMENT * error)
        agrees = low <= high
        signal[agrees], errors[agrees] = narrower[:, agrees]
        narrower = np.stack([fit, error])
    return signal, errors


def _white(time: Array, values: Array) -> float:
    """A fast oscillation looks like noise, except at the stride that is nearest to its period."""
    strides = range(1, min(_STRIDES, (len(time) - _FEWEST_DIFFERENCES) // (_POINTS - 1)) + 1)
    return min((_roughness(time, values, stride) for stride in strides), default=0.0)


def _roughness(time: Array, values: Array, stride: int) -> float:
    """Return the deviation of white noise that has such divided differences."""
    skip = len(time) // _MOST_DIFFERENCES + 1
    times, samples = (
        sliding_window_view(x, stride * (_POINTS - 1) + 1)[::skip, ::stride] for x in (time, values)
    )
    gaps = (times[:, :, None] - times[:, None]) / np.ptp(times, axis=1)[:, None, None]
    weights = 1 / (gaps + np.eye(_POINTS)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    differences = (weights * (samples - samples[:, :1])).sum(axis=1)
    margin = 1 + 2 / len(differences) ** 0.5  # the least of several medians is low by about this
    return float(margin * np.median(np.abs(differences))) / _MEDIAN_OF_NORMAL


def _parabolas(values: Array, window: int) -> tuple[Array, Array]:
    """Return Savitzky and Golay's fit, and its variance for noise of variance 1."""
    basis, half = np.linalg.qr(np.vander(np.linspace(-1, 1, window), 3))[0], window // 2
    first, last = (basis @ (basis.T @ end) for end in (values[:window], values[-window:]))
    middle, leverage = np.convolve(values, basis @ basis[half], "valid"), (basis**2).sum(axis=1)
    return (
        np.concatenate([first[:half], middle, last[-half:]]),
        np.insert(leverage, half, np.full(len(middle) - 1, leverage[half])),
    )
