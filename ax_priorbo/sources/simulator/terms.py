"""The loss of a fit, a term for each signal or metric of each trial, and what follows from it.

A term is `power / 2 * log(floor + mean square)`: Student's t, which is what remains of a normal
likelihood whose noise level is unknown. So a run that cannot be reproduced loses its say.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ax_priorbo.arrays import Array

PRIOR_PRECISION = 12.0  # that of a uniform distribution over a range
PRIOR_MISFIT = 0.3
_BAND = 5  # frequencies that are averaged, to steady a periodogram


class Term(NamedTuple):
    """A residual `r` of `n` samples with Jacobian `J`, linearised in the constants at `point`.

    Attributes:
        square: `r'r / n`, with `slope` being `J'r / n` and `curvature` being `J'J / n`.
        samples: `n`, which is 1 for a metric.
        independent: How many independent samples they are worth.
        noise: The part of `square` that is white.
        gross: How far off the simulated amplitude is, from 0 to 1.
        scale: The residual's unit.
        weight: The trial's, which is under 1 if the plant has drifted since.
        calm: A further weight, which is under 1 if the run is too sensitive to be linearised.
    """

    trial: int
    name: str
    point: Array
    square: float
    slope: Array
    curvature: Array
    power: float
    floor: float
    samples: int
    independent: float
    noise: float
    gross: float
    scale: float
    weight: float
    calm: float = 1.0

    def square_at(self, point: Array) -> float:
        """Return the mean square that the linearisation expects at another point."""
        step = point - self.point
        return max(float(self.square + step @ (2 * self.slope + self.curvature @ step)), 0.0)

    def pull(self, point: Array) -> float:
        """Return its weight in the least squares that touch the loss at this point."""
        return self.weight * self.calm * self.power / (self.floor + self.square_at(point))


def spectrum(residual: Array) -> tuple[float, float]:
    """Return how many independent samples a residual is worth, and its white noise's variance.

    No weighted sum of a stationary series varies more than it would in white noise at the height
    of the spectrum's peak, so that sets the count. The spectrum's median is the noise.
    """
    n, square = len(residual), float(np.mean(residual**2))
    if n < 2 * _BAND or square == 0:
        return max(1.0, n / 2), 0.0
    power = np.abs(np.fft.fft(residual)) ** 2 / n
    peak = np.convolve(np.r_[power[-_BAND:], power], np.ones(2 * _BAND), "valid").max() / 2 / _BAND
    # One standard error is added, or half of all pure noise would seem to hold structure.
    noise = np.median(power) / np.log(2) * (1 + 1.5 / np.sqrt(n))
    # A spike, as at a crash, is white too. But noise shows in most steps from sample to sample.
    usual = 4 * float(np.median(np.diff(residual) ** 2))
    return float(n * square / peak), float(min(noise, usual, square))


def calmed(terms: Sequence[Term]) -> list[Term]:
    """Return the terms with less weight on those that change violently with the constants.

    An unstable run falls out of phase at the least change. Its slope is steep and means little, so
    it would hold the constants wherever they are. Over a whole range, a stable run changes by a
    few times its amplitude, and an unstable one by 30 to 3,000 times.
    """
    steepness = [float(np.trace(term.curvature)) for term in terms]
    least: dict[str, float] = {}
    for term, own in zip(terms, steepness, strict=True):
        least[term.name] = min(least.get(term.name, np.inf), own or np.inf)
    # If all trials are steep, the ranges are wide, and no trial is to blame.
    limits = [max(10**2, 3**2 * least[term.name]) for term in terms]
    rows = zip(terms, steepness, limits, strict=True)
    return [term._replace(calm=limit / own if own > limit else 1.0) for term, own, limit in rows]


def loss(terms: Sequence[Term], point: Array) -> float:
    """Return the negative log posterior that the terms expect at a point."""
    data = sum(t.weight * t.calm * t.power * np.log(t.floor + t.square_at(point)) for t in terms)
    return float(data + PRIOR_PRECISION * np.sum((point - 0.5) ** 2)) / 2


def normal_equations(terms: Sequence[Term], point: Array) -> tuple[Array, Array]:
    """Return the loss's gradient, and the Hessian of the least squares that touch it."""
    gradient, hessian = PRIOR_PRECISION * (point - 0.5), PRIOR_PRECISION * np.eye(len(point))
    for term in terms:
        pull = term.pull(point)
        gradient = gradient + pull * (term.slope + term.curvature @ (point - term.point))
        hessian = hessian + pull * term.curvature
    return gradient, hessian


def leverages(terms: Sequence[Term], point: Array) -> Array:
    """Return how many degrees of freedom the constants take from each term."""
    inverse = np.linalg.inv(normal_equations(terms, point)[1])
    return np.array([term.pull(point) * np.sum(inverse * term.curvature) for term in terms])


def covariance(terms: Sequence[Term], point: Array, level: float) -> Array:
    """Return the estimate's sandwich covariance, if metrics are wrong by `level` of their spread.

    The loss gives all signals the same power. Here each has the samples that it is worth.
    """
    inverse = np.linalg.inv(normal_equations(terms, point)[1])
    scatter = PRIOR_PRECISION * np.eye(len(point))
    for term, taken in zip(terms, leverages(terms, point), strict=True):
        square = term.square_at(point)
        if term.samples == 1:
            variance = max(square, level**2)
        else:
            # The fit has removed the slowest part of the residual, which is what misleads it.
            variance = (term.floor + square) / max(term.independent - 2 * taken, 1.0)
        variance /= max(term.weight * term.calm, 1e-12)
        scatter = scatter + term.pull(point) ** 2 * variance * term.curvature
    result = inverse @ scatter @ inverse + _bias(terms, point, level)
    # Nothing is less certain than it was before the trials.
    variances, axes = np.linalg.eigh((result + result.T) / 2)
    return (axes * variances.clip(1e-12, 1 / PRIOR_PRECISION)) @ axes.T


def _bias(terms: Sequence[Term], point: Array, level: float) -> Array:
    """Return the covariance of what the constants may have absorbed of the model's error.

    That error is the same in every trial, so it does not average out. As much of it may be hidden
    in the constants as still shows (Brynjarsdóttir and O'Hagan, 2014).
    """
    precision = PRIOR_PRECISION * np.eye(len(point))
    for term in terms:
        # Two standard deviations change a signal by its error. A metric's error is itself in
        # doubt, so one does.
        shown = max(term.square_at(point) - term.noise, 1e-8) / 4 if term.samples > 1 else level**2
        count = sum(other.weight for other in terms if other.name == term.name)
        precision = precision + term.weight * term.calm / count / shown * term.curvature
    return np.asarray(np.linalg.inv(precision), dtype=float)


def misfits(
    terms: Sequence[Term], point: Array, missed: Sequence[int] = ()
) -> tuple[float, dict[str, float]]:
    """Return the misfit over all, and by name. `missed` are failed trials that simulate well."""
    if not terms:
        return (0.5 if missed else PRIOR_MISFIT), {}
    taken = leverages(terms, point)
    used = taken.sum() / sum(term.independent for term in terms)
    inflation = 1 / max(1 - used, 0.1)  # residuals are smaller than errors at new settings
    # A linearisation overstates a large residual, which in truth levels off.
    squares = np.array([min(t.square, t.square_at(point)) - t.noise for t in terms])
    own = np.sqrt((inflation * squares).clip(0, 1))
    names, trials = np.array([t.name for t in terms]), np.array([t.trial for t in terms])
    weights = np.array([term.weight for term in terms])
    gross = np.array([term.gross for term in terms])
    freedom = np.array([term.samples for term in terms]) - taken

    def tempered(value: float, count: float) -> float:
        """A handful of spare numbers is needed before the prior gives way."""
        return float(value + (PRIOR_MISFIT - value) * np.exp(-max(count, 0) / 4))

    by_name = {}
    for name in dict.fromkeys(term.name for term in terms):
        rows = names == name
        # Not even a complete model keeps in phase with an unstable run. So a trial counts for
        # more than the median only as far as its amplitude is wrong.
        usual = np.quantile(own[rows], 0.5, weights=weights[rows], method="inverted_cdf")
        own[rows] = np.minimum(own[rows], np.maximum(usual, gross[rows]))
        mean = np.average(own[rows], weights=weights[rows])
        by_name[name] = tempered(mean, freedom[rows].sum())
    by_trial = {t.trial: np.sqrt(np.mean(own[trials == t.trial] ** 2)) for t in terms}
    # Only a half, since a trial may fail for reasons that are no business of the model's.
    by_trial |= {trial: max(by_trial.get(trial, 0.0), 0.5) for trial in missed}
    weight = {term.trial: term.weight for term in terms}
    mean = np.average([*by_trial.values()], weights=[weight.get(t, 1.0) for t in by_trial])
    return tempered(mean, freedom.sum()), by_name
