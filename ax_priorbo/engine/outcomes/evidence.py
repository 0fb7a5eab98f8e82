"""A small fixed family of GPs, to weigh accounts of the results before any model is fitted."""

from itertools import product

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit, logsumexp

from ax_priorbo.arrays import Array, Counts

# Length-scales as shares of the cube's diagonal; then the variances of the noise and of the
# simulations' gain, both relative to that of the smooth function.
_GPS = tuple(product((0.15, 0.4, 1.0), (1e-3, 0.03, 0.3), (0.0, 10.0)))
_MOST_POINTS = 64


def spread_by_rank(values: Array) -> Counts:
    """Return the places of as many values as the GPs take, from the lowest to the highest."""
    ranks = np.linspace(0, len(values) - 1, min(len(values), _MOST_POINTS))
    return values.argsort(stable=True)[ranks.round().astype(int)]


def log_evidence(X: Array, values: Array, simulated: Array) -> Array:
    """Return the log density of each row of `w x k` values, with a free level and amplitude.

    `X` has the `k x d` points, and `simulated` the simulations' `k` standardised values there.
    """
    squares, linear = cdist(X, X, "sqeuclidean") / X.shape[-1], np.outer(simulated, simulated)
    K = [np.exp(-squares / 2 / a**2) + b * np.eye(len(X)) + c * linear for a, b, c in _GPS]
    return logsumexp(_log_density(np.array(K), values), axis=0, b=1 / len(K))


def chance_of_no_signal(X: Array, values: Array, simulated: Array) -> float:
    """Return the probability that `k` runs differ by noise alone, from even odds."""
    if not np.ptp(values):
        return 0.0
    rows = spread_by_rank(values)
    of_noise = _log_density(np.eye(len(rows))[None], values[None, rows])
    return float(expit(of_noise - log_evidence(X[rows], values[None, rows], simulated[rows]))[0, 0])


def _log_density(K: Array, values: Array) -> Array:
    """Return `g x w` log densities, but for a constant, under `g x k x k` covariances."""
    contrasts = np.diff(np.eye(K.shape[-1]), axis=0)  # which are free of the level
    roots = np.linalg.cholesky(contrasts @ K @ contrasts.T)
    squares = np.square(np.linalg.solve(roots, contrasts @ values.T)).sum(axis=1)
    volumes = np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1, keepdims=True)
    return -len(contrasts) / 2 * np.log(squares) - volumes
