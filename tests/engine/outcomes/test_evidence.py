import numpy as np
import pytest
from scipy import integrate, stats

from ax_priorbo.engine.outcomes.evidence import _log_density, chance_of_no_signal
from ax_priorbo.engine.outcomes.warp import fitted_width

X = np.random.default_rng(0).random((30, 2))
NOTHING = np.zeros(len(X))


def test_the_density_is_the_normal_one_integrated_over_level_and_amplitude():
    kernels = np.array([np.eye(3), [[1, 0.8, 0.1], [0.8, 1, 0.3], [0.1, 0.3, 1]]])
    values = np.array([[0.3, 0.5, -1.0], [2.0, -1.0, 0.4]])

    def integrated(K, y):
        levels, logs = np.linspace(-12, 12, 2401), np.linspace(-4, 7, 221)
        normal = stats.multivariate_normal(cov=K)
        # The level is counted in amplitudes, whose logarithm has a flat prior.
        inner = [normal.pdf(y / a - levels[:, None]).sum() / a**2 for a in np.exp(logs)]
        return np.log(integrate.trapezoid(inner, logs))

    gaps = _log_density(kernels, values) - [[integrated(K, y) for y in values] for K in kernels]
    assert np.ptp(gaps) < 1e-3


@pytest.mark.parametrize("floor", [0.1, 1.0])
def test_the_width_of_an_exponential_is_its_lowest_value(floor):
    costs = floor * np.exp(4 * X[:, 0] ** 2 + np.sin(3 * X[:, 1]))
    width = fitted_width(X, costs - costs.min(), NOTHING + np.nan, NOTHING, has_cliff=False)
    assert 0.5 < width / costs.min() < 3


def test_a_smooth_function_gets_no_warp_and_noise_is_not_bent():
    smooth, steep = np.sin(3 * X).sum(axis=1), np.exp(6 * X[:, 0])
    assert fitted_width(X, smooth - smooth.min(), NOTHING, NOTHING, has_cliff=False) is None
    assert fitted_width(X, steep - steep.min(), NOTHING + 2, NOTHING, has_cliff=True) >= 20


def test_noise_is_told_from_signal():
    noise = np.random.default_rng(1).normal(size=len(X))
    assert chance_of_no_signal(X, noise, NOTHING) > 0.5
    assert chance_of_no_signal(X, noise + 8 * X[:, 0], NOTHING) < 1e-3
